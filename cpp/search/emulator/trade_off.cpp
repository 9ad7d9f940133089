#include "search/emulator/trade_off.hpp"

#include "base/linalg.hpp"
#include "base/statistics.hpp"

namespace pfcore {

Belief TradeOff::Output::belief(const Matrix& points, bool joint) const {
  if (emulator) return emulator->belief(points, joint);
  const Vector none = Vector::Zero(points.rows());
  return {none.array() + values[0], none, none, none * none.transpose()};
}

TradeOff::TradeOff(const Context& context, const std::vector<EmulatorMemory*>& memories,
                   Index passes, const Matrix& failures, const Round& next, const Vector& prices)
    : context_(&context),
      sites_(places_of(context, memories[0]->firsts())),
      replicates_(static_cast<double>(next.replicates)),
      spreads_(context.space.scale_at(sites_.row(0))) {
  for (Index k = 0; k < static_cast<Index>(memories.size()); ++k) {
    const Index own = memories[k]->parameters.size() == 0 ? kFirstPasses : passes;
    Output& output =
        outputs_.emplace_back(fit_output(context, *memories[k], k - 1, own, failures, next));
    if (k > 0 && k <= prices.size()) output.price = prices[k - 1];
    if (output.emulator) spreads_ = output.emulator->spreads();
  }
}

bool TradeOff::exact() const {
  return std::all_of(outputs_.begin(), outputs_.end(),
                     [](const Output& each) { return each.exact; });
}

bool TradeOff::is_blind() const {
  const auto varies = [](const Output& each) { return each.emulator.has_value(); };
  const auto stuck = [](const Output& each) {
    return !each.emulator && each.excess(each.values.array())[0] > 0;
  };
  return std::none_of(outputs_.begin(), outputs_.end(), varies) ||
         std::any_of(outputs_.begin(), outputs_.end(), stuck);
}

std::vector<Belief> TradeOff::beliefs(const Matrix& points, bool joint) const {
  std::vector<Belief> all;
  all.reserve(outputs_.size());
  for (const Output& output : outputs_) all.push_back(output.belief(points, joint));
  return all;
}

Matrix TradeOff::margins(const std::vector<Belief>& beliefs, BackOff back) const {
  // The one-sided 95% limit, and how many more errors make it likely to be met.
  constexpr double kProof = 1.645;
  constexpr double kSpare = 0.8;
  Matrix all(beliefs[0].means.size(), beliefs.size());
  for (Index k = 0; k < all.cols(); ++k) {
    const Output& output = outputs_[k];
    const Eigen::ArrayXd noise = replicates_ * beliefs[k].noise;
    // What is fitted as an exact output's noise is the emulator's own error.
    const Eigen::ArrayXd variances = beliefs[k].variances.array() + (output.exact ? 1 : 0) * noise;
    all.col(k) = back.errors * variances.sqrt();
    if (back.calls > 0 && !output.exact) {
      all.col(k) = all.col(k).array().max(kProof * (noise / back.calls).sqrt() +
                                          kSpare * (variances + noise / back.calls).sqrt());
    }
    all.col(k) = all.col(k).cwiseMin((output.upper - output.lower) / 2.001);
  }
  return all;
}

Vector TradeOff::violations(const Matrix& points, const std::vector<Belief>& beliefs,
                            BackOff back) const {
  const Matrix inside = margins(beliefs, back);
  Vector sums = Vector::Zero(points.rows());
  for (Index k = 1; k < inside.cols(); ++k) {
    const Eigen::ArrayXd excess =
        outputs_[k].excess(beliefs[k].means.array()) + inside.col(k).array();
    // Rounding must not put a polished point outside.
    sums.array() += (excess - 1e-3 * inside.col(k).array()).max(0.0) / outputs_[k].scale;
  }
  for (const Output& output : outputs_) {
    if (output.emulator)
      return (output.emulator->chances(points).array() > 0.5).select(sums, kInfinity);
  }
  return sums;
}

std::vector<int> TradeOff::ranked(const Matrix& points, BackOff back) const {
  constexpr double kStrictness = 1e6;
  const std::vector<Belief> all = beliefs(points);
  return ranking(all[0].means / outputs_[0].scale + kStrictness * violations(points, all, back));
}

Vector TradeOff::polished(Vector u, BackOff back) const {
  constexpr int kMostTrials = 12;
  if (context_->space.whole().all()) return u;
  const Space space = context_->space.holding(u);
  const Matrix metric = spreads_.cwiseAbs2().cwiseInverse().asDiagonal();
  const auto count = static_cast<Index>(outputs_.size());
  struct Trial {
    Vector u;
    /// For each output, its mean less its margin, and its mean plus that.
    Matrix ends;
    double value;
    double violation;
  };
  const auto trial_at = [&](const Vector& at) {
    const std::vector<Belief> all = beliefs(at.transpose());
    const Vector means = vector_of(all, [](const Belief& each) { return each.means[0]; });
    const Matrix ends = means.replicate(1, 2) + margins(all, back).transpose() * Matrix{{-1, 1}};
    double value = means[0];
    for (Index k = 1; k < count; ++k)
      value += 2 * outputs_[k].price *
               std::max({ends(k, 1) - outputs_[k].upper, outputs_[k].lower - ends(k, 0), 0.0});
    return Trial{at, ends, value, violations(at.transpose(), all, back)[0]};
  };
  Trial here = trial_at(u);
  double radius = 0.5;
  for (int tried = 0; tried < kMostTrials && radius > 1e-5; ++tried) {
    Matrix slopes = Matrix::Zero(count, u.size());
    Matrix hessian = 1e-6 * outputs_[0].scale * metric;
    for (Index k = 0; k < count; ++k) {
      const std::optional<Emulator>& emulator = outputs_[k].emulator;
      if (!emulator) continue;
      slopes.row(k) = emulator->gradient(here.u);
      if (k == 0 || outputs_[k].price > 0)
        hessian += (k == 0 ? 1 : outputs_[k].price) * emulator->hessian(here.u);
    }
    // The limits are linearised through their true values at `known`.
    const auto step_from = [&](const Trial& known) {
      Cuts cuts{Matrix(2 * count - 2, u.size()), Vector(2 * count - 2)};
      for (Index k = 1; k < count; ++k) {
        const double level = slopes.row(k).dot(known.u);
        cuts.normals.middleRows(2 * k - 2, 2) << slopes.row(k), -slopes.row(k);
        cuts.limits.segment(2 * k - 2, 2) << level + outputs_[k].upper - known.ends(k, 1),
            std::min(known.ends(k, 0) - outputs_[k].lower, 1e100) - level;
      }
      const Vector step =
          space.real_step_within(radius, metric, here.u, hessian, slopes.row(0), cuts);
      return step.allFinite() ? trial_at(space.nearest(here.u + step)) : here;
    };
    Trial next = step_from(here);
    // Second-order corrections bring it back to a limit that curves.
    for (int k = 0; k < 2 && next.violation > 0 && next.violation < kInfinity; ++k)
      next = step_from(next);
    const double length = (next.u - here.u).cwiseQuotient(spreads_).norm();
    const bool better =
        next.violation < 0.99 * here.violation ||
        (next.value < here.value && next.violation <= std::max(here.violation, 1e-3 * length));
    radius = better ? std::min(2 * length, 1.0) : length / 4;
    if (better) here = next;
  }
  return here.u;
}

Matrix TradeOff::around(const Matrix& centres, Index count, double anywhere, Random& random) const {
  // In the space's scales, drawn log-uniformly.
  const double shortest = exact() ? 1e-3 : 5e-3;
  constexpr double kLongest = 0.3;
  constexpr double kScaleInSpreads = 10;
  constexpr double kChanceOfAStep = 0.15;
  const FunctionProblem& problem = context_->study.problem;
  const Box& bounds = context_->space.bounds();
  const double flip =
      2 * kChanceOfAStep / std::sqrt(static_cast<double>(problem.unordered.count()));
  Matrix points(count, problem.dim());
  for (Index i = 0; i < count; ++i) {
    const bool afresh = random.uniform() < anywhere;
    // The first rows are the better ones.
    Vector u = centres.row(
        static_cast<Index>(square(random.uniform()) * static_cast<double>(centres.rows())));
    // A local model says nothing far beyond its sites.
    const Vector scale = context_->space.scale_at(u).cwiseMin(kScaleInSpreads * spreads_);
    const double length =
        afresh ? kLongest : shortest * std::pow(kLongest / shortest, random.uniform());
    for (Index k = 0; k < u.size(); ++k) {
      const double width = bounds.upper[k] - bounds.lower[k];
      if (problem.unordered[k]) {
        if (afresh || random.uniform() < flip)
          u[k] = bounds.lower[k] + random.below(static_cast<int>(width) + 1);
      } else if (afresh && width <= 2 * scale[k]) {
        u[k] = bounds.lower[k] + random.uniform() * width;
      } else {
        u[k] += length * scale[k] * random.normal();
        if (problem.whole[k] && random.uniform() < kChanceOfAStep) u[k] += 2 * random.below(2) - 1;
      }
    }
    points.row(i) = problem.rounded(bounds.clamp(u));
  }
  const Mask allowed = context_->space.allows(points);
  std::vector<Index> kept;
  for (Index i = 0; i < count; ++i) {
    if (allowed[i]) kept.push_back(i);
  }
  return rows_of(points, kept);
}

Matrix TradeOff::leaders(Index count, BackOff back, Random random, const Vector& u,
                         Index axis) const {
  constexpr Index kBestSites = 12;
  constexpr Index kChanges = 40;
  const FunctionProblem& problem = context_->study.problem;
  // A point that is a little outside may be polished into the best, so the limits are soft here.
  const auto best_of = [&](const Matrix& points, const std::function<Vector(Index)>& means,
                           Index most) {
    Vector merits = means(0);
    for (Index k = 1; k < static_cast<Index>(outputs_.size()); ++k) {
      const double price = std::max(outputs_[k].price, outputs_[0].scale / outputs_[k].scale);
      merits.array() += 2 * price * outputs_[k].excess(means(k).array()).max(0.0);
    }
    Matrix found(0, points.cols());
    for (const int i : ranking(merits)) {
      bool fresh = found.rows() < most && (axis < 0 || points(i, axis) != u[axis]);
      for (Index j = 0; j < found.rows() && fresh; ++j) {
        fresh =
            !problem.same_whole_numbers(found.row(j), points.row(i)) ||
            (!problem.whole.any() && context_->space.distance(found.row(j), points.row(i)) > 0.3);
      }
      if (fresh) append_rows(found, points.row(i), kNoLimit);
    }
    return found;
  };
  Matrix points = best_of(sites_, [&](Index k) { return outputs_[k].values; }, kBestSites);
  if (points.rows() == 0) return points;
  append_rows(points, around(points, kChanges, 0, random), kNoLimit);
  const std::vector<Belief> all = beliefs(points);
  Matrix found = best_of(points, [&](Index k) { return all[k].means; }, count);
  for (auto row : found.rowwise()) row = polished(row, back);
  // The best that is already within the limits may have none of those whole numbers.
  for (const int i : ranked(points, back)) {
    if (axis >= 0 && points(i, axis) == u[axis]) continue;
    append_rows(found, polished(points.row(i), back).transpose(), kNoLimit);
    break;
  }
  return rows_of(found, ranked(found, back));
}

Vector TradeOff::set_prices(const Vector& u) {
  constexpr double kStep = 0.03;  // In spreads.
  const Vector from = polished(u, {});
  const std::vector<Belief> before = beliefs(from.transpose());
  Vector prices = Vector::Zero(static_cast<Index>(outputs_.size()) - 1);
  for (Index k = 1; k <= prices.size(); ++k) {
    Output& output = outputs_[k];
    if (!output.emulator) continue;
    const Vector slopes = output.emulator->gradient(from).cwiseProduct(spreads_);
    const double step = kStep * context_->space.whole().select(0, slopes).norm();
    if (!(step > 0) || !(output.excess(before[k].means.array())[0] > -step)) continue;
    const std::pair ends{std::exchange(output.lower, output.lower - step),
                         std::exchange(output.upper, output.upper + step)};
    const double after = outputs_[0].belief(polished(from, {}).transpose(), false).means[0];
    std::tie(output.lower, output.upper) = ends;
    prices[k - 1] = std::max(before[0].means[0] - after, 0.0) / step;
  }
  for (Index k = 1; k <= prices.size(); ++k) outputs_[k].price = prices[k - 1];
  return prices;
}

Vector TradeOff::noise_at(const Vector& u) const {
  const std::vector<Belief> all = beliefs(u.transpose());
  return Vector::NullaryExpr(static_cast<Index>(all.size()), [&](Index k) {
    return outputs_[k].exact
               ? 0
               : (k == 0 ? 1 : outputs_[k].price) * std::sqrt(replicates_ * all[k].noise[0]);
  });
}

double TradeOff::gain_left(const Vector& u, const Matrix& rivals, Random random) const {
  constexpr Index kDraws = 200;
  constexpr double kConfidence = 0.85;
  Matrix points = u.transpose();
  append_rows(points, rivals, kNoLimit);
  const std::vector<Belief> all = beliefs(points, true);
  Eigen::ArrayXXd gains;
  for (std::size_t k = 0; k < all.size(); ++k) {
    const Matrix root = with_eigenvalues(
        all[k].covariance, [](double value) { return std::sqrt(std::max(value, 0.0)); });
    const Eigen::ArrayXXd draws =
        matmul(root, random.normals(points.rows() * kDraws).reshaped(points.rows(), kDraws))
            .colwise() +
        all[k].means;
    if (k == 0) gains = (-draws).rowwise() + draws.row(0);
    if (k > 0) gains = (outputs_[k].excess(draws) > 0).select(0, gains);
  }
  const Vector open = (violations(points, all, {}).array() < kInfinity).cast<double>();
  return quantile((open.asDiagonal() * gains.matrix()).colwise().maxCoeff(), kConfidence);
}

}  // namespace pfcore
