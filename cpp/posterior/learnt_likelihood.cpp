#include "posterior/learnt_likelihood.hpp"

#include <map>

#include "base/statistics.hpp"
#include "posterior/summaries.hpp"

namespace pfcore {
namespace {

/// The share of an integer parameter's jitter kept in a fit, so that components have a width.
constexpr double kJitter = 0.1;

/// With fewer ties than this, a model of all the simulations' outputs is more precise.
bool enough_ties(double ties, Index near) {
  return ties >= std::max(30.0, 0.15 * static_cast<double>(near));
}

/// Which rows can be modelled by a density. That leaves out failures; and outputs that many of the
/// `near` rows share, as when all are at a floor, unless they are the observed ones.
Mask usable_rows(const Matrix& outputs, const Vector& observed, const std::vector<int>& near) {
  Mask usable = outputs.array().isFinite().rowwise().all();
  std::map<std::vector<double>, double> counts;
  for (const int i : near) {
    if (usable[i]) ++counts[{outputs.row(i).begin(), outputs.row(i).end()}];
  }
  double others = 0;
  for (const auto& [row, count] : counts) others += count;
  for (const auto& [row, count] : counts) {
    const Vector shared = vector_of(row);
    // Counts tie everywhere, and a density of their jittered values does well.
    const bool alone = static_cast<double>(counts.size()) > 0.8 * (others - count) + 30;
    if (alone && shared != observed && enough_ties(count, static_cast<Index>(others)))
      usable = usable && ((outputs.rowwise() - shared.transpose()).array() != 0).rowwise().any();
  }
  return usable;
}

}  // namespace

LearntLikelihood::LearntLikelihood(const Simulated& simulated, const Vector& observed,
                                   const Matrix& cloud, Mask whole, bool thorough, Random random,
                                   ThreadPool& pool)
    : cloud_(cloud), whole_(std::move(whole)), region_(fit_proposal(cloud, random.fork(0))) {
  // The region's edge is this many nats below the 1% quantile of the cloud's log density.
  constexpr double kMargin = 2;
  // The cap on simulations inside the region, and again on those outside. A rough fit needs few.
  const Index most = thorough ? 30'000 : 1500;
  const Index dim = cloud.cols();
  const Vector nearness = region_.log_density(Points(simulated.parameters));
  edge_ = quantile(region_.log_density(Points(cloud)), 0.01) - kMargin;

  // The region is widened until it holds enough simulations for a fit.
  const Index wanted = 20 * (dim + 2);
  const std::vector<int> order = ranking(-nearness);
  const Mask usable =
      usable_rows(simulated.outputs, observed,
                  {order.begin(), order.begin() + (nearness.array() >= edge_).count()});
  std::vector<int> tried;
  std::vector<int> good;
  Index near = 0;
  for (const int i : order) {
    const bool inside = near < wanted || nearness[i] >= edge_;
    if (inside) edge_ = std::min(edge_, nearness[i]);
    // The likelihood does not end at the edge, so failures just beyond it matter too.
    if (nearness[i] >= edge_ - kMargin) tried.push_back(i);
    if (!usable[i]) continue;
    good.push_back(i);
    near += inside ? 1 : 0;
  }
  const Vector succeeded = usable(tried).cast<double>();
  if (near > 0 && succeeded.minCoeff() == 0)
    success_.emplace(shrink_jitter(rows_of(simulated.parameters, tried), kJitter), succeeded);
  if (near < 2 * (dim + Ensemble::kFolds)) return;
  const auto close = static_cast<Index>(succeeded.sum());
  random.shuffle(good.begin(), good.begin() + near);
  random.shuffle(good.begin() + close, good.end());
  if (near > most) good.resize(near = most);
  good.resize(std::min(static_cast<Index>(good.size()), near + most));
  const std::vector<int> noisy(good.begin(),
                               good.begin() + (simulated.quiet.size() > 0 ? near : 0));
  fit_outputs({rows_of(simulated.parameters, good), rows_of(simulated.outputs, good),
               rows_of(simulated.quiet, noisy)},
              observed, near, std::min(close, static_cast<Index>(good.size())), thorough, random,
              pool);
}

void LearntLikelihood::fit_outputs(const Simulated& successes, const Vector& observed, Index near,
                                   Index close, bool thorough, Random random, ThreadPool& pool) {
  constexpr Index kMostForEnvelopes = 1000;
  const Index count = successes.outputs.rows();
  const Matrix parameters = shrink_jitter(successes.parameters, kJitter);
  Matrix outputs(1 + count + successes.quiet.rows(), observed.size());
  outputs.topRows(1 + count) << observed.transpose(), successes.outputs;
  if (successes.quiet.size() > 0) outputs.bottomRows(near) = successes.quiet;
  const std::vector<Summaries> ways =
      summaries_of(parameters, std::move(outputs), near, random.fork(1), pool);
  if (ways.empty()) return;
  const auto tied = [&](const Summaries& each) {
    return enough_ties(each.ties.head(near).sum(), near);
  };
  // Distances between raw outputs would mean little, so the others guide the search.
  const Summaries* guide = ways.data();
  if (!tied(ways[0])) {
    std::vector<Ensemble> parts;
    parts.reserve(ways.size());
    for (const Summaries& each : ways) {
      parts.emplace_back(Training{parameters, each.rows.bottomRows(count), thorough},
                         each.rows.row(0), near, whole_, each.only, random.fork(2), pool);
    }
    const Vector& weights = blend_.emplace(std::move(parts), pool).weights();
    if (ways.size() > 1 && !ways[1].only && weights[1] >= weights[0]) guide = &ways[1];
    lost_ = weights.dot(vector_of(ways, [](const Summaries& each) { return each.lost; }));
  }
  const Matrix offsets = guide->rows.bottomRows(count).rowwise() - guide->rows.row(0);
  nearest_ = ranking(offsets.topRows(near).rowwise().squaredNorm());
  if (!thorough) scouts_ = Scouts(successes.parameters, offsets, near);
  if (tied(*guide)) {
    blend_.reset();
    tie_.emplace(parameters.topRows(close), guide->ties.head(close));
    ties_ = static_cast<Index>(guide->ties.head(close).sum());
  } else if (thorough && blend_) {
    blend_->fit_other_folds(random.fork(3), pool);
    const Index rows = std::min(near, kMostForEnvelopes);
    envelopes_.emplace(shrink_jitter(parameters.topRows(rows), 0), successes.outputs.topRows(rows),
                       observed, choice_axis(parameters.topRows(rows), whole_), pool);
  }
}

LearntLikelihood::LearntLikelihood(Reader& reader)
    : cloud_(reader.matrix()),
      whole_(reader.vector().array() > 0),
      region_(StudentMixture::read(reader, cloud_.cols())),
      edge_(reader.number()) {
  if (reader.count(1) > 0) success_.emplace(reader);
  if (reader.count(1) > 0) tie_.emplace(reader);
  if (reader.count(1) > 0) envelopes_.emplace(reader);
  if (reader.count(1) > 0) blend_.emplace(reader);
}

void LearntLikelihood::write(Writer& writer) const {
  const auto optional = [&](const auto& part) {
    writer.number(part ? 1 : 0);
    if (part) part->write(writer);
  };
  writer.matrix(cloud_);
  writer.matrix(Vector(whole_.cast<double>()));
  region_.write(writer);
  writer.number(edge_);
  optional(success_);
  optional(tie_);
  optional(envelopes_);
  optional(blend_);
}

Matrix LearntLikelihood::shrink_jitter(const Matrix& parameters, double share) const {
  Matrix moved = parameters;
  for (Index k = 0; k < moved.cols(); ++k) {
    if (whole_[k])
      moved.col(k) += (1 - share) * (moved.col(k).array().round().matrix() - moved.col(k));
  }
  return moved;
}

Vector LearntLikelihood::log_density_at(const Matrix& parameters) const {
  return blend_ ? blend_->log_at(shrink_jitter(parameters, 0))
                : Vector(Vector::Zero(parameters.rows()));
}

Vector LearntLikelihood::log_at(const Matrix& parameters) const {
  // Beyond the region a model only extrapolates, and may pass through the observed outputs by
  // chance.
  constexpr double kSteepness = 3;
  Vector logs = log_density_at(parameters);
  logs += kSteepness * (region_.log_density(Points(parameters)).array() - edge_).min(0.0).matrix();
  if (tie_) logs += tie_->log_chances(shrink_jitter(parameters, 0));
  if (envelopes_) logs += envelopes_->log_at(shrink_jitter(parameters, 0));
  if (success_) logs += success_->log_chances(shrink_jitter(parameters, 0));
  return logs;
}

LogDensity LearntLikelihood::target(const LogDensity& log_prior, double power,
                                    ThreadPool& pool) const {
  // The regression terms of this many rows stay in the cache.
  static constexpr Index kBlock = 160;
  return [this, log_prior, power, &pool](const Matrix& points) {
    Vector logs = log_prior(points);
    std::vector<Index> possible;
    for (Index i = 0; i < logs.size(); ++i) {
      if (logs[i] > -kInfinity) possible.push_back(i);
    }
    const auto count = static_cast<Index>(possible.size());
    pool.for_each(static_cast<int>((count + kBlock - 1) / kBlock), [&](int block, int /*worker*/) {
      const std::vector<Index> own(possible.begin() + block * kBlock,
                                   possible.begin() + std::min((block + 1) * kBlock, count));
      logs(own) += power * log_at(rows_of(points, own));
    });
    return logs;
  };
}

SmcDraws LearntLikelihood::draw(const LogDensity& log_prior, double power, Index count,
                                Random random, ThreadPool& pool) const {
  constexpr int kMostTries = 30;
  constexpr double kUnmoved = 0.1;
  // Start from the region's mixture, truncated to the prior's support.
  Matrix points = Matrix::NullaryExpr(
      count, cloud_.cols(), [&](Index i, Index k) { return cloud_(i % cloud_.rows(), k); });
  Matrix drawn(count, cloud_.cols());
  for (Index filled = 0, tries = 0; filled < count && tries < kMostTries; ++tries) {
    for (auto row : drawn.rowwise()) row = region_.draw(random);
    const Vector logs = log_prior(drawn);
    for (Index i = 0; i < count && filled < count; ++i) {
      if (logs[i] > -kInfinity) points.row(filled++) = drawn.row(i);
    }
  }
  return temper(
      std::move(points), [&](const Matrix& rows) { return region_.log_density(Points(rows)); },
      target(log_prior, power, pool), kUnmoved, random.fork(0), pool);
}

Matrix LearntLikelihood::redraw(const LogDensity& log_prior, const Matrix& points, Index count,
                                Random random, ThreadPool& pool) const {
  constexpr double kUnmoved = 0.01;
  return multiply(points, target(log_prior, 1, pool), count, kUnmoved, random, pool).points;
}

Checks LearntLikelihood::checks(ThreadPool& pool) const {
  Checks checks = blend_ ? blend_->checks(nearest_, pool) : Checks();
  checks.shortfall += lost_;
  return checks;
}

}  // namespace pfcore
