#include "search/local/response_surface.hpp"

#include <unordered_set>

#include "base/linalg.hpp"
#include "base/statistics.hpp"
#include "search/local/failing_edge.hpp"

namespace pfcore {
namespace {

/// A round is made of groups of this size: the centre, and pairs opposite each other around it. On
/// common random numbers, each group has one seed.
constexpr Index kGroup = 5;
/// The squared radius at which a sample has half its weight.
constexpr double kFadeAt = 1.7;
/// The lack of fit that the region's size aims for, which balances bias against noise.
constexpr double kLackOfFit = 1.2;
/// The most that one iteration changes the region's size or shape, as a factor.
constexpr double kMostChange = 1.4;

double least_variance(const Context& context) {
  return context.study.scalar() ? context.noise().least_variance() : 0;
}

/// Rows are balanced first, since variables may differ in scale by many orders.
Matrix inverse_of(const Matrix& axes) {
  const Vector rows = axes.rowwise().stableNorm().cwiseInverse();
  const Vector columns = (rows.asDiagonal() * axes).colwise().stableNorm().cwiseInverse();
  const Matrix balanced = rows.asDiagonal() * axes * columns.asDiagonal();
  return columns.asDiagonal() * solve_normal_equations(gram(balanced), balanced.transpose()) *
         rows.asDiagonal();
}

/// The rows that are replicates of the row before them.
std::vector<Index> repeated_rows(const Matrix& z) {
  std::vector<Index> rows;
  for (Index i = 1; i < z.rows(); ++i) {
    if (z.row(i) == z.row(i - 1)) rows.push_back(i);
  }
  return rows;
}

bool shows_outliers(const Samples& samples, const QuadraticModel& means) {
  if (samples.outputs.cols() == 1) {
    constexpr Index kResidualsForAnOutlier = 500;  // Fewer are not worth a robust fit.
    const Eigen::ArrayXXd residuals = means.standardised_residuals();
    return (residuals.abs() > 2 * kClear).count() > residuals.size() / kResidualsForAnOutlier;
  }
  // Among many outputs some always lack fit, and a robust fit is slow. So only replicates count,
  // and only if outliers make up most of their variance.
  const std::vector<Index> rows = repeated_rows(samples.z);
  if (rows.empty()) return false;
  Matrix changes(rows.size(), samples.outputs.cols());
  for (Index k = 0; k < changes.rows(); ++k)
    changes.row(k) = samples.outputs.row(rows[k]) - samples.outputs.row(rows[k] - 1);
  const Vector ratios = Vector::NullaryExpr(changes.cols(), [&](Index k) {
    return root_mean_square(changes.col(k)) / (robust_deviation(changes.col(k)) + 1e-300);
  });
  return median(ratios) > 2;
}

QuadraticModel model_of(const Context& context, const Samples& samples) {
  // The samples required for each term. Paired samples carry less information, and need more.
  constexpr double kSurplus = 1.33;
  const QuadraticTerms terms = QuadraticTerms::richest(
      samples.z.cols(),
      samples.weights.sum() / (fits_differences(context) ? square(kSurplus) : kSurplus));
  return regression_of(context, samples, terms, fits_differences(context));
}

/// The square of the fit's bias at the replicates, in standard errors, as far as it would move the
/// minimum. Among many outputs, a lack of fit that hardly shows in their scatter can move it far.
double bias_score(const Matrix& z, const QuadraticModel& model, const Vector& output_weights) {
  const Matrix basis =
      polar_factor(output_weights.asDiagonal() * model.jacobian_at(Vector::Zero(z.cols())));
  const std::vector<Index> rows = repeated_rows(z);
  Vector sum = Vector::Zero(z.cols());
  double variance = 1e-300;
  for (const Index i : rows) {
    const Matrix pair = matmul(
        model.weights()[i] * model.residuals().middleRows(i - 1, 2) * output_weights.asDiagonal(),
        basis);
    sum += pair.colwise().mean().transpose();
    variance += (pair.row(1) - pair.row(0)).squaredNorm() / 2;
  }
  return sum.squaredNorm() / variance;
}

// The scatter about the fit over pure error, as deviations. The fit's few largest residuals are
// clipped: they may be rare events, which the fewer replicates have not met yet.
double lack_of_fit_of(const Context& context, const Vector& centre, const Matrix& z,
                      const QuadraticModel& model) {
  constexpr Index kSamplesForAnExcuse = 40;
  constexpr Index kMostExcused = 4;
  const Vector output_weights = variance_weights(model.variances(), false);
  const Matrix residuals = model.residuals() * output_weights.asDiagonal();
  const Vector squares = residuals.rowwise().squaredNorm().cwiseProduct(model.weights());
  const Index excused =
      std::min(static_cast<Index>(model.points()) / kSamplesForAnExcuse, kMostExcused);
  const double limit = quantile(squares, 1 - static_cast<double>(excused) / squares.size());
  const double scatter = model.inflation() * squares.cwiseMin(limit).sum() / model.points();
  double pure_error = 0;
  double pairs = 0;
  for (const Index i : repeated_rows(z)) {
    pure_error += model.weights()[i] * (residuals.row(i) - residuals.row(i - 1)).squaredNorm() / 2;
    pairs += model.weights()[i];
  }
  pure_error = pairs >= 1 ? pure_error / pairs
                          : output_weights.cwiseAbs2().dot(context.variances_near(centre));
  const double rounding = square(kRounding * model.outputs_at(0 * centre).norm()) + 1e-300;
  const double lack =
      std::sqrt((scatter + rounding) / (std::max(pure_error, least_variance(context)) + rounding));
  if (context.study.scalar() || !(pairs > 2)) return lack;
  return std::max(lack, std::pow(bias_score(z, model, output_weights), 0.25));
}

/// Whether the samples marked with a 1 are offset from the others, as when the user's data have
/// changed since they were evaluated.
bool stand_apart(const Vector& marked, const QuadraticModel& model) {
  const Vector those = model.weights().cwiseProduct(marked);
  const Vector others = model.weights() - those;
  if (!(those.sum() > 1 && others.sum() > 1)) return false;
  const Vector contrast = those / those.sum() - others / others.sum();
  const Eigen::ArrayXd gaps = matmul(model.residuals().transpose(), contrast);
  const double score =
      (gaps.square() / (model.variances().array() + 1e-300)).sum() / contrast.squaredNorm();
  return std::sqrt(score) > std::sqrt(static_cast<double>(gaps.size())) + kClear;
}

/// A change of shape at the same volume, shorter along the directions of larger curvature.
Matrix shortening(const Matrix& squared_curvature, double floor) {
  // The exponent on the squared curvature. A quarter would even it out in one iteration.
  constexpr double kEvening = 1.0 / 12;
  const Spectrum spectrum = spectrum_of(squared_curvature);
  const Eigen::ArrayXd logs =
      (spectrum.values.array().max(1e-12 * spectrum.values.maxCoeff()) + floor + 1e-300).log();
  const Vector factors =
      (-kEvening * (logs - logs.mean())).exp().min(kMostChange).max(1 / kMostChange);
  const Matrix change =
      matmul(spectrum.vectors * factors.asDiagonal(), spectrum.vectors.transpose());
  return change.allFinite() ? change
                            : Matrix::Identity(squared_curvature.rows(), squared_curvature.rows());
}

}  // namespace

// Least-squares outputs need many seeds, since their means matter and not only their differences.
// Under discrete noise, pairs rarely straddle a jump, and would seem free of noise.
bool fits_differences(const Context& context) {
  return context.study.scalar() && !context.noise().jumps() && context.noise().pairing_helps();
}

QuadraticModel regression_of(const Context& context, const Samples& samples, QuadraticTerms terms,
                             bool paired) {
  using Fit = QuadraticModel::Fit;
  if (paired) return {samples, terms, Fit::kPaired};
  QuadraticModel means(samples, terms, Fit::kMeans, least_variance(context));
  const NoiseModel& noise = context.noise();
  if (noise.exact() || noise.yes_or_no() ||
      !(noise.heavy_tailed() || shows_outliers(samples, means)))
    return means;
  QuadraticModel robust(samples, terms, Fit::kHuber);
  const Eigen::ArrayXXd residuals = robust.standardised_residuals();
  const bool two_sided =
      noise.heavy_tailed() ||
      NoiseModel::two_sided((residuals > 2 * kClear).count(), (residuals < -2 * kClear).count());
  return two_sided && std::abs(residuals.sum()) <= kClear * residuals.matrix().norm() ? robust
                                                                                      : means;
}

ResponseSurface::ResponseSurface(const Context& context, const Point& known, const Vector& centre,
                                 const Matrix& axes)
    : LocalOptimiser(known), centre_(centre), axes_(axes), first_(context.log().end()) {
  // Under discrete noise, the last optimiser may have converged without seeing a jump: start wide.
  constexpr double kRegionForJumps = 0.2;
  if (context.study.scalar() && context.noise().jumps()) {
    axes_ = (kRegionForJumps * context.space.scale_at(centre)).asDiagonal();
  } else {
    anchor_ = centre;
  }
  if (axes_.size() == 0) axes_ = LocalOptimiser::neighbourhood(context);
}

void ResponseSurface::set_damping(double damping) {
  axes_ *= std::exchange(damping_, damping) / damping;
}

Index ResponseSurface::wanted(const Context& context) const {
  // Enough for the region to change its size by several orders.
  constexpr Index kIterationsInBudget = 45;
  constexpr Index kLargestRound = 1000;
  const Index usual = std::max({2 * centre_.size() + 4, 2 * kGroup,
                                std::min(context.budget / kIterationsInBudget, kLargestRound)});
  const Index left = context.study.remaining();
  return 2 * left < 3 * usual ? std::max(left, kGroup) : usual;
}

// Stretches the ellipsoid to reach the neighbouring integers, keeping its correlations.
void ResponseSurface::span_integers(const Space& space) {
  const double least = std::sqrt(std::max(2.0, static_cast<double>(space.dim()) / kGroup));
  for (Index k = 0; k < space.dim(); ++k) {
    const double extent = axes_.row(k).norm();
    if (!space.whole()[k] || !(extent < least && extent > 0)) continue;
    const Vector along = axes_.row(k) / extent;
    axes_ += (matmul((least / extent - 1) * axes_, along) * along.transpose()).eval();
  }
}

Vector ResponseSurface::offset(const Space& space, Random& random) const {
  // Most points are near the rim, which shows the slope best. This is how far in they may lie.
  constexpr double kDepth = 0.6;
  const Vector direction = random.normals(centre_.size());
  Vector step = matmul(axes_, direction.normalized()) * (1 - kDepth * square(random.uniform()));
  // The other variables follow each rounding, so as to stay in a narrow valley.
  Matrix free = space.has_integers() ? axes_ : Matrix();
  for (Index k = 0; k < step.size(); ++k) {
    if (!space.whole()[k] || !(free.row(k).norm() > 1e-9)) continue;
    const Vector along = free.row(k) / free.row(k).squaredNorm();
    step += matmul((std::round(step[k]) - step[k]) * free, along);
    free -= (matmul(free, along) * free.row(k)).eval();
  }
  return step;
}

void ResponseSurface::request_round(const Context& context, Index count, Random& random) {
  span_integers(context.space);
  count = std::min(std::max(count, fits_differences(context) ? kGroup : 2 * kGroup),
                   context.study.remaining());
  const auto request_pair = [&](std::uint64_t seed) {
    const Vector step = offset(context.space, random);
    context.request(centre_ + step, seed);
    context.request(centre_ - step, fits_differences(context) ? seed : random.bits());
  };
  if (!fits_differences(context)) {
    const Index pairs = (count - std::max<Index>(2, count / kGroup)) / 2;
    for (Index i = 2 * pairs; i < count; ++i) context.request(centre_, random.bits());
    for (Index i = 0; i < pairs; ++i) request_pair(random.bits());
    return;
  }
  const Index group = std::min(kGroup, 1 + 2 * centre_.size());
  for (; count > 0; count -= group) {
    const std::uint64_t seed = random.bits();
    context.request(centre_, seed);
    for (Index size = 3; size <= std::min(group, count); size += 2) request_pair(seed);
  }
}

void ResponseSurface::tell(const Context& context, const Ids& round) {
  for (const Id id : round) failures_ += context.log().value(id) < kInfinity ? 0 : 1;
  arrivals_ += static_cast<Index>(round.size());
  // The first point of a round is at the centre.
  const auto failed_there = [&](Id id) {
    return context.log()[id].x != context.log()[round[0]].x ||
           !(context.log().value(id) < kInfinity);
  };
  if (!round.empty() && std::all_of(round.begin(), round.end(), failed_there))
    centre_ = incumbent_.x;
  if (waiting() && arrivals_ < wanted(context)) return;
  if (2 * failures_ > arrivals_) axes_ /= kMostChange;
  refit(context);
  arrivals_ = failures_ = 0;
}

void ResponseSurface::refit(const Context& context) {
  ++status_.iterations;
  const std::optional<Fit> found = fit(context);
  if (!found) return;
  move_centre(context, *found);
  reshape(context, *found);
  span_integers(context.space);
}

// Uses this optimiser's evaluations, an emulator's and the user's. An earlier optimiser's crowd
// around one point, and would hide a lack of fit. In an unpaired fit, each seed counts once.
Samples ResponseSurface::samples_near(const Context& context, const Matrix& to_z, Vector& earlier,
                                      Matrix& failures) const {
  // Past this many, an iteration would cost more than it could gain.
  constexpr Index kMostSamples = 30'000;
  const Log& log = context.log();
  const Id oldest =
      std::max({log.begin(), log.end() - kMostSamples, fits_differences(context) ? first_ : 0});
  const bool one_for_each_seed = context.traits().takes_seeds && !fits_differences(context);
  Matrix places(log.end() - oldest, centre_.size());
  for (Id id = oldest; id < log.end(); ++id) places.row(id - oldest) = context.place(id);
  const Matrix z =
      matmul(places.rowwise() - centre_.transpose(), to_z.transpose()).cwiseMin(1e6).cwiseMax(-1e6);
  const Eigen::ArrayXd radii = z.rowwise().squaredNorm() / kFadeAt;
  // Further points weigh almost nothing, but among integers they may alone determine some term.
  const double farthest = context.space.has_integers() ? kInfinity : 2;
  Ids good;
  std::vector<Index> near;
  std::vector<Index> bad;
  std::unordered_set<std::uint64_t> seeds;
  for (Id id = oldest; id < log.end(); ++id) {
    if (id < first_ && id >= context.study.emulated && log[id].given.size() == 0) continue;
    if (!log[id].is_measurement() || !(radii[id - oldest] < farthest)) continue;
    if (!std::isfinite(log[id].value)) bad.push_back(id - oldest);
    if (!(log.value(id) < kInfinity) || (one_for_each_seed && !seeds.insert(log[id].seed).second))
      continue;
    good.push_back(id);
    near.push_back(id - oldest);
  }
  failures = rows_of(z, bad);
  earlier = vector_of(good, [&](const auto& each) { return log[each].given.size() > 0 ? 1 : 0; });
  // Points count fully within the ball, and fade quickly outside it.
  Samples samples{rows_of(z, near), log.outputs(good),
                  (1 + radii(near).square().square().square()).inverse(), log.labels(good)};
  if (const Loss& loss = context.study.problem.loss; loss.robust()) {
    // About a fifth of the samples are replicates of a centre.
    std::vector<int> central = ranking(radii(near));
    central.resize((central.size() + kGroup - 1) / kGroup);
    samples.outputs = loss.linearised(samples.outputs, rows_of(samples.outputs, central));
  }
  const Space& space = context.space;
  samples.coarse = space.whole().all() && axes_.rowwise().norm().maxCoeff() < kClear;
  samples.straight.resize(0, space.dim());
  for (Index k = 0; k < space.dim() && !near.empty(); ++k) {
    if (!space.whole()[k]) continue;
    const Eigen::ArrayXd values = (radii(near) < 1).select(places(near, k).array(), centre_[k]);
    if (values.maxCoeff() - values.minCoeff() < 2)
      append_rows(samples.straight, axes_.row(k).normalized(), space.dim());
  }
  return samples;
}

std::optional<ResponseSurface::Fit> ResponseSurface::fit(const Context& context) const {
  const Matrix to_z = inverse_of(axes_);
  if (!to_z.allFinite()) return {};
  Matrix failures;
  Vector earlier;
  Samples samples = samples_near(context, to_z, earlier, failures);
  if (samples.z.rows() < centre_.size() + 4 || !(samples.weights.sum() > 1)) return {};
  QuadraticModel model = model_of(context, samples);
  if (stand_apart(earlier, model)) {
    samples.weights.array() *= 1 - earlier.array();
    model = model_of(context, samples);
  }
  if (!model.variances().allFinite()) return {};
  Cuts edge = failing_edge(samples.z, failures);
  if (edge.size() > 0) {
    edge.normals = matmul(edge.normals, to_z);
    edge.limits += matmul(edge.normals, centre_);
  }
  const double lack =
      fits_differences(context) ? 1 : lack_of_fit_of(context, centre_, samples.z, model);
  return Fit{to_z, std::move(samples.z), std::move(model), std::move(edge), lack};
}

FittedObjective ResponseSurface::objective(const Context& context, const Fit& fit) const {
  return {context, fit.model, centre_, fit.to_z, fit.edge};
}

void ResponseSurface::move_centre(const Context& context, const Fit& fit) {
  // The step limit, in radii, for a fit on few points and for the last, which nothing corrects.
  constexpr double kLeastReach = 0.33;
  const FittedObjective fitted = objective(context, fit);
  const auto terms = static_cast<double>(QuadraticTerms::richest(centre_.size()).size());
  const bool last = context.study.remaining() < 2 * kGroup;
  const double radius = std::clamp(last ? 0 : fit.model.points() / (2 * terms), kLeastReach, 1.0);
  Vector least = fitted.minimum(radius);
  if (anchor_.size() > 0 && (matmul(fit.to_z, anchor_ - centre_).norm() > 1 ||
                             !context.study.problem.same_whole_numbers(anchor_, least)))
    anchor_.resize(0);
  if (anchor_.size() > 0 && context.study.scalar()) {
    // James-Stein shrinkage towards the anchor.
    const double pull = std::min(1.0, kLeastReach / fitted.score_against(anchor_, least));
    least = context.space.nearest(least + pull * (anchor_ - least));
  }
  const Point here = fitted.point_at(centre_);
  if (!least.allFinite() || !std::isfinite(here.value)) return;
  travelling_ = matmul(fit.to_z, least - centre_).norm() > radius / kMostChange;
  incumbent_ = here;
  errors_ = {fit.model.variances(),
             matmul(fit.to_z.transpose(), fit.model.slope_covariance(), fit.to_z)};
  centre_ = std::move(least);
  status_.optimistic_gain = std::max(here.value - fitted.value_at(centre_), 0.0);
  // A race judges it by the value before this step, so it must not stop while the step gains.
  const bool gaining =
      (travelling_ || !context.refining) && status_.optimistic_gain > kClear * here.noise;
  status_.progress = gaining ? Progress::kGaining : Progress::kSlow;
}

double ResponseSurface::growth(const Context& context, const Fit& fit) const {
  // On common random numbers the noise grows with the region, so there is nothing to gain once the
  // curvature lifts the rim by this many deviations.
  constexpr double kPairedRise = 0.3;
  const QuadraticModel& model = fit.model;
  const auto dim = static_cast<double>(centre_.size());
  const double room = kLackOfFit / fit.lack_of_fit;
  double factor = std::min(room > 1 ? room * std::sqrt(room) : std::sqrt(room),
                           travelling_ ? kMostChange : std::sqrt(kMostChange));
  if (!context.study.scalar()) return std::max(factor, 1 / kMostChange);
  const double deviation = std::sqrt(model.variances()[0]) + 1e-300;
  const double rise = model.hessian(Vector::Ones(1)).trace() / (2 * dim * deviation);
  if (fits_differences(context) && rise > kPairedRise && !travelling_)
    factor = std::min(factor, std::sqrt(kPairedRise / rise));
  // The cubic terms' score goes as the sixth power of the size.
  const double asymmetry = (model.asymmetry() - 1) * std::sqrt(dim / 2);
  if (asymmetry > kClear && !travelling_)
    factor = std::min(factor, std::pow(kClear / asymmetry, 1.0 / 6));
  // Noise may have shrunk CMA-ES's region until it shows no slope or curvature, so grow it fast.
  if (!model.shows_shape() && fit.lack_of_fit < square(kLackOfFit) && asymmetry < kClear) {
    constexpr double kLongestLeap = 30;
    const Index recent = std::clamp<Index>(arrivals_, 1, fit.z.rows());
    const double core = robust_deviation(model.residuals().col(0).tail(recent)) + 1e-300;
    return std::clamp(std::sqrt(deviation / core), square(kMostChange), kLongestLeap);
  }
  return std::max(factor, 1 / kMostChange);
}

// Sizes the region by the lack of fit, and makes it shorter where the outputs curve most.
void ResponseSurface::reshape(const Context& context, const Fit& fit) {
  // In the space's scales. On common random numbers, width adds bias but no precision.
  constexpr double kWidest = 0.5;
  constexpr double kPairedWidest = 0.15;
  const QuadraticModel& model = fit.model;
  const Index dim = centre_.size();
  const double factor = growth(context, fit);
  Matrix change = factor * Matrix::Identity(dim, dim);
  if (model.curved() && factor <= kMostChange) {
    const Vector output_weights = variance_weights(model.variances(), false);
    const double chance =
        model.curvature_variance() * output_weights.cwiseAbs2().dot(model.variances());
    change = matmul(change, shortening(model.squared_curvature(output_weights),
                                       chance * static_cast<double>(dim)));
  }
  // Least-squares outputs are fitted before they are squared, so they stay quadratic further out.
  // The limit grows with the dimension, since all variables share one radius.
  const double widest = !context.study.scalar()
                            ? std::max(1 / kWidest, kWidest * std::sqrt(static_cast<double>(dim)))
                        : fits_differences(context) ? kPairedWidest
                                                    : kWidest;
  // Along the ellipsoid's own axes, so that each can be held within its limits.
  const Vector scale = context.space.scale_at(centre_);
  Matrix axes = matmul(scale.cwiseInverse().asDiagonal() * axes_, change);
  const Spectrum own = spectrum_of(gram(axes));
  const double narrowest = std::max(kRounding, 1e-6 * std::sqrt(own.values.maxCoeff()));
  axes = matmul(axes, own.vectors);
  for (auto axis : axes.colwise())
    axis *= std::min(std::max(axis.norm(), narrowest), widest) / axis.norm();
  if (axes.allFinite()) axes_ = matmul(scale.asDiagonal() * axes, own.vectors.transpose());
}

void ResponseSurface::transfer(const Fields& io, const Context& context) {
  const Index dim = context.space.dim();
  LocalOptimiser::transfer(io, context);
  io("centre", centre_, dim);
  io("axes", axes_, dim, dim);
  io.positive("damping", damping_);
  io.optional("anchor", anchor_, dim);
  io.whole("first", first_, context.log().end());
  io("arrivals", arrivals_);
  io("failures", failures_);
  errors_.transfer(io.within("errors"), dim);
  io("travelling", travelling_);
  io.expect(centre_.allFinite());
}

}  // namespace pfcore
