#include "move/function/surface.hpp"

#include <cmath>
#include <utility>

#include "base/linalg.hpp"
#include "base/statistics.hpp"
#include "move/function/bowl.hpp"
#include "problem/tuning.hpp"

namespace pfcore {
namespace {

namespace surface = tuning::surface;

/// Rows are balanced first, since variables may differ in scale by many orders.
Matrix inverse_of(const Matrix& axes) {
  const Vector rows = axes.rowwise().stableNorm().cwiseInverse();
  const Vector columns = (rows.asDiagonal() * axes).colwise().stableNorm().cwiseInverse();
  const Matrix balanced = rows.asDiagonal() * axes * columns.asDiagonal();
  return columns.asDiagonal() * solve_normal_equations(gram(balanced), balanced.transpose()) *
         rows.asDiagonal();
}

/// The misses of the samples that count, in robust deviations of each output.
Eigen::ArrayXXd standard_misses(const Regression& fit) {
  std::vector<Index> near;
  for (Index i = 0; i < fit.weights().size(); ++i) {
    if (fit.weights()[i] >= fit.weights().maxCoeff() / 2) near.push_back(i);
  }
  Eigen::ArrayXXd misses = rows_of(fit.whole_misses(), near);
  for (auto column : misses.colwise()) column /= robust_deviation(column) + 1e-300;
  return misses;
}

/// Whether there are outliers on both sides, here or as is `known`, which do not measurably shift
/// the mean.
bool has_no_mean(const Regression& centres, bool known) {
  const Eigen::ArrayXXd misses = standard_misses(centres).min(1e100).max(-1e100);
  const auto high = static_cast<double>((misses > surface::kOutlier).count());
  const auto low = static_cast<double>((misses < -surface::kOutlier).count());
  const double fewer = std::min(high, low);
  return (known || (fewer >= 2 && fewer >= tuning::noise::kTwoSidedShare * (high + low))) &&
         std::abs(misses.sum()) <= surface::kClearShift * misses.matrix().norm();
}

double least_variance(const Context& context) {
  return context.problem.traits().has_residuals ? 0 : context.noise.least_variance();
}

}  // namespace

Surface::Surface(const Point& known, const Vector& centre, Matrix axes)
    : StepperOf(known),
      centre_(centre),
      axes_(std::move(axes)),
      anchor_(centre),
      failures_(0, centre.size()) {}

std::shared_ptr<Surface> Surface::unanchored(const Point& known, const Vector& centre,
                                             Matrix axes) {
  auto surface = std::make_shared<Surface>(known, centre, std::move(axes));
  surface->anchor_.resize(0);
  return surface;
}

void Surface::adopt(const Matrix& rows, double noise) {
  const Index dim = centre_.size();
  samples_.resize(rows.rows(), rows.cols() + kLabels);
  samples_ << rows.leftCols(dim),
      Vector::LinSpaced(rows.rows(), -1, -static_cast<double>(rows.rows())),
      Vector::Zero(rows.rows()), rows.rightCols(rows.cols() - dim);
  const Index width = rows.cols() - dim;
  variances_ = Vector::Constant(width, square(noise) / static_cast<double>(width));
}

void Surface::set_damping(double damping) { axes_ *= std::exchange(damping_, damping) / damping; }

// Residuals need many seeds, since their own means matter and not only their differences. And
// pairs that rarely straddle a jump would pass for free of noise.
bool Surface::paired(const Context& context) {
  return !context.problem.traits().has_residuals && !context.noise.jumps() &&
         context.noise.unpaired_share < tuning::noise::kPairingHelps;
}

Index Surface::wanted(const Context& context) const {
  const Index usual =
      std::max({2 * centre_.size() + 4, surface::kLeastBatch,
                std::min(context.budget / surface::kBatchesInBudget, surface::kMostBatch)});
  const Index left = context.problem.remaining();
  return 2 * left < 3 * usual ? std::max(left, surface::kLeastBatch / 2) : usual;
}

// Stretches the ellipsoid to reach the next whole numbers, in the way that it already leans.
void Surface::span_integers(const Space& space) {
  const double least =
      std::max(surface::kWholeExtent,
               surface::kWholeExtentForRootN * std::sqrt(static_cast<double>(space.dim())));
  for (Index k = 0; k < space.dim(); ++k) {
    const double extent = axes_.row(k).norm();
    if (!space.whole()[k] || !(extent < least && extent > 0)) continue;
    const Vector along = axes_.row(k) / extent;
    axes_ += ((least / extent - 1) * axes_ * along * along.transpose()).eval();
  }
}

// Most are near the rim, where they say most of the slope.
Vector Surface::offset(const Space& space, Random& random) const {
  const Vector direction = Vector::NullaryExpr(centre_.size(), [&] { return random.normal(); });
  Vector step = axes_ * direction.normalized() * (1 - surface::kDepth * square(random.uniform()));
  // The other variables follow each rounding, so as to stay in a narrow valley.
  Matrix free = space.has_integers() ? axes_ : Matrix();
  for (Index k = 0; k < step.size(); ++k) {
    if (!space.whole()[k] || !(free.row(k).norm() > 1e-9)) continue;
    const Vector along = free.row(k) / free.row(k).squaredNorm();
    step += (std::round(step[k]) - step[k]) * free * along;
    free -= (free * along * free.row(k)).eval();
  }
  return step;
}

// Repeats at the centre, then pairs opposite each other. With common random numbers, each repeat
// shares its seed with a few pairs.
Requests Surface::ask(const Context& context, Index spare, Random random) {
  span_integers(context.space);
  const Index count = wanted(context) + spare;
  const Index group =
      paired(context) ? 1 + 2 * std::min(centre_.size(), surface::kPairsInAScenario) : 1;
  const Index pairs =
      (count - std::max<Index>(paired(context) ? 1 : 2,
                               paired(context)
                                   ? (count + group - 1) / group
                                   : static_cast<Index>(surface::kRepeatShare * count))) /
      2;
  asked_repeats_ = count - 2 * pairs;
  Requests requests;
  asked_scenarios_.clear();
  const auto add = [&](const Vector& u, Index scenario) {
    requests.push_back({u, random.fork(scenario).bits()});
    asked_scenarios_.push_back(static_cast<double>(scenario));
  };
  for (Index i = 0; i < asked_repeats_; ++i) add(centre_, i);
  Random directions = random.fork(count + 1);
  for (Index i = 0; i < pairs; ++i) {
    const Vector step = offset(context.space, directions);
    for (const double sign : {1, -1}) {
      add(centre_ + sign * step,
          paired(context) ? i % asked_repeats_ : static_cast<Index>(requests.size()));
    }
  }
  return requests;
}

void Surface::tell(const Context& context, const std::vector<Point>& replies) {
  const std::vector<Point> repeats(replies.begin(), replies.begin() + asked_repeats_);
  remember(context, replies);
  measure_noise(context, repeats);
  ++iterations_;
  const auto failed = [](const Point& each) { return each.failed(); };
  if (2 * std::count_if(replies.begin(), replies.end(), failed) >
      static_cast<Index>(replies.size())) {
    axes_ *= surface::kMostShrink;
  }
  const bool lost = std::all_of(repeats.begin(), repeats.end(), failed);
  if (lost) centre_ = reading_.x;

  const Matrix to_z = inverse_of(axes_);
  const std::optional<Regression> fit = usable_fit(context, to_z);
  if (!fit) return;
  const double ratio = paired(context) ? 1 : misfit(*fit, least_variance(context));
  move_centre(context, *fit, to_z, ratio);
  reshape(context, *fit, to_z, ratio);
  span_integers(context.space);
}

std::optional<Regression> Surface::usable_fit(const Context& context, const Matrix& to_z) const {
  if (samples_.rows() < centre_.size() + 4 || variances_.size() == 0 || !to_z.allFinite())
    return {};
  Regression fit = regression(context, to_z);
  if (!fit.variances().allFinite() || !(fit.points() > 1)) return {};
  return fit;
}

void Surface::remember(const Context& context, const std::vector<Point>& replies) {
  const Index dim = centre_.size();
  const Index width = context.problem.width();
  const auto count = static_cast<Index>(replies.size());
  Matrix good(count, dim + kLabels + width);
  Matrix bad(count, dim);
  Index goods = 0;
  Index bads = 0;
  for (const int i : ranking(Eigen::Map<const Vector>(asked_scenarios_.data(), count))) {
    const Point& reply = replies[i];
    // Neighbouring batches must not seem to share a scenario.
    const double scenario = asked_scenarios_[i] + static_cast<double>(iterations_ % 2) / 2;
    if (reply.failed()) bad.row(bads++) = reply.x;
    if (!reply.failed())
      good.row(goods++) << reply.x.transpose(), scenario, i < asked_repeats_ ? 1 : 0,
          reply.residuals.transpose();
  }
  const Index most =
      std::max(surface::kSamplesForATerm * QuadraticTerms::richest(dim).size(),
               std::min(surface::kBatchesKept * count, surface::kMostEntries / (dim + width)));
  if (goods > 0) append_rows(samples_, good.topRows(goods), most);
  append_rows(failures_, bad.topRows(bads), most);
}

void Surface::measure_noise(const Context& context, const std::vector<Point>& repeats) {
  const Matrix rows = outputs_of(repeats);
  if (rows.rows() < (variances_.size() == 0 ? 1 : 2)) return;
  context.noise.note_repeats(rows);
  Vector seen = column_variances(rows);
  for (Index k = 0; k < rows.cols() && context.noise.wild(); ++k) {
    seen[k] = square(robust_deviation(rows.col(k).array() - median(rows.col(k))));
  }
  const double memory = rows.cols() > 3 ? surface::kNoiseMemory : surface::kFewOutputsNoiseMemory;
  const double rate = 1 / std::min(static_cast<double>(iterations_ + 1), memory);
  variances_ = variances_.size() == 0 ? seen : variances_ + rate * (seen - variances_);
}

Samples Surface::samples_in(const Matrix& to_z) const {
  const Index dim = centre_.size();
  const Matrix z = (samples_.leftCols(dim).rowwise() - centre_.transpose()) * to_z.transpose();
  return {z.cwiseMin(1e6).cwiseMax(-1e6), samples_.rightCols(samples_.cols() - dim - kLabels),
          samples_.col(dim)};
}

void Surface::describe_lattice(const Space& space, Samples& samples) const {
  samples.coarse = space.whole().all() && axes_.rowwise().norm().maxCoeff() < surface::kFineExtent;
  const Mask near = samples.z.rowwise().squaredNorm().array() < tuning::regression::kFadeAt;
  samples.straight.resize(0, space.dim());
  for (Index k = 0; k < space.dim(); ++k) {
    if (!space.whole()[k]) continue;
    const Eigen::ArrayXd places = near.select(samples_.col(k).array(), centre_[k]);
    if (places.maxCoeff() - places.minCoeff() < 2)
      append_rows(samples.straight, axes_.row(k).normalized(), space.dim());
  }
}

Regression Surface::regression(const Context& context, const Matrix& to_z) const {
  Samples samples = samples_in(to_z);
  if (context.space.has_integers()) describe_lattice(context.space, samples);
  const bool scalar = !context.problem.traits().has_residuals;
  if (paired(context)) return {samples, Regression::Fit::kPaired, scalar};
  Regression means(samples, Regression::Fit::kMeans, scalar, least_variance(context));
  const auto far = (standard_misses(means).abs() > surface::kOutlier).cast<double>().eval();
  const bool outliers = far.mean() > surface::kLeastOutliers;
  if (context.noise.yes_or_no() || (!outliers && !context.noise.wild())) return means;
  Regression centres(samples, Regression::Fit::kCentres, scalar);
  return has_no_mean(centres, context.noise.wild()) ? centres : means;
}

// A plane that has the nearby failures on one side, if one does. Logistic regression finds it.
Cuts Surface::failing_edge(const Matrix& to_z) const {
  if (failures_.rows() < 2) return {};
  const Matrix good = samples_in(to_z).z;
  const Matrix bad = (failures_.rowwise() - centre_.transpose()) * to_z.transpose();
  std::vector<Vector> sides;
  for (const auto& [rows, sign] : {std::pair{&good, -1.0}, std::pair{&bad, 1.0}}) {
    for (const auto row : rows->rowwise()) {
      if (row.norm() < surface::kEdgeReach)
        sides.emplace_back(sign * (Vector(row.size() + 1) << row.transpose(), 1).finished());
    }
  }
  const Index dim = centre_.size();
  Matrix signed_rows(sides.size(), dim + 1);
  for (Index i = 0; i < signed_rows.rows(); ++i) signed_rows.row(i) = sides[i];
  const auto failures = static_cast<double>((signed_rows.col(dim).array() > 0).count());
  if (failures < 2) return {};
  Vector plane = Vector::Zero(dim + 1);
  for (int pass = 0; pass < surface::kEdgePasses; ++pass) {
    const Eigen::ArrayXd wrong = (1 + (signed_rows * plane).array().exp()).inverse();
    Matrix hessian = gram((wrong * (1 - wrong)).sqrt().matrix().asDiagonal() * signed_rows);
    hessian.diagonal().array() += surface::kEdgeRidge;
    plane += solve_normal_equations(
        hessian, signed_rows.transpose() * wrong.matrix() - surface::kEdgeRidge * plane);
  }
  const auto misplaced = static_cast<double>(((signed_rows * plane).array() < 0).count());
  if (!plane.allFinite() || misplaced > surface::kMisplacedShare * failures) return {};
  const Eigen::RowVectorXd normal = plane.head(dim).transpose() * to_z;
  return {normal, Vector::Constant(1, normal.dot(centre_) - plane[dim] - surface::kEdgeMargin)};
}

// The scatter about the fit, over that of the repeats at the centre. The few largest misses are
// excused: they may be rare events, which the fewer repeats have not met yet.
double Surface::misfit(const Regression& fit, double least_noise) const {
  const Index dim = centre_.size();
  const Vector quieting = quieting_weights(fit.variances(), tuning::noise::kLoudness);
  const Matrix misses = fit.misses() * quieting.asDiagonal();
  Vector squares = misses.rowwise().squaredNorm().cwiseProduct(fit.weights());
  const Index excused = std::min(static_cast<Index>(fit.points()) / surface::kSamplesForAnExcuse,
                                 surface::kMostExcused);
  const double limit =
      quantile(squares, 1 - static_cast<double>(excused) / static_cast<double>(squares.size()));
  const double scatter = fit.inflation() * squares.cwiseMin(limit).sum() / fit.points();

  // Neighbouring repeats differ by noise alone.
  double noise = 0;
  double pairs = 0;
  for (Index i = 1; i < misses.rows(); ++i) {
    if (samples_(i, dim + 1) == 0 || samples_.row(i).head(dim) != samples_.row(i - 1).head(dim))
      continue;
    noise += fit.weights()[i] * (misses.row(i) - misses.row(i - 1)).squaredNorm() / 2;
    pairs += fit.weights()[i];
  }
  noise = pairs >= 1 ? noise / pairs : quieting.cwiseAbs2().dot(variances_);
  const double rounding =
      square(tuning::kRoundingInValue * fit.outputs_at(0 * centre_).norm()) + 1e-300;
  return std::sqrt((scatter + rounding) / (std::max(noise, least_noise) + rounding));
}

void Surface::move_centre(const Context& context, const Regression& fit, const Matrix& to_z,
                          double misfit) {
  const Bowl bowl(context, fit, centre_, to_z, variances_, failing_edge(to_z));
  // A fit with few points behind it, or a poor one, is trusted less far. So is the last one, whose
  // step nothing will correct.
  const auto terms = static_cast<double>(QuadraticTerms::richest(centre_.size()).size());
  double radius = std::clamp(fit.points() / (2 * terms), surface::kLeastReach, 1.0);
  if (misfit > 2) radius /= 2;
  if (context.problem.remaining() < surface::kLeastBatch)
    radius = std::min(radius, surface::kLastReach);
  Vector least = bowl.minimum(radius);

  if (anchor_.size() > 0 && ((to_z * (anchor_ - centre_)).norm() > 1 ||
                             (context.space.whole() && anchor_.array() != least.array()).any()))
    anchor_.resize(0);
  if (anchor_.size() > 0 && !context.problem.traits().has_residuals) {
    // James and Stein's rule.
    const double score = bowl.score_against(anchor_, least);
    least = context.space.nearest(least +
                                  std::min(1.0, surface::kAnchorPull / score) * (anchor_ - least));
  }
  const Point here = bowl.reading_at(centre_);
  if (!least.allFinite() || !std::isfinite(here.value)) return;
  reach_ = (to_z * (least - centre_)).norm() / radius;
  reading_ = here;
  errors_ = {fit.variances(), to_z.transpose() * fit.slope_covariance() * to_z};
  centre_ = std::move(least);
  hope_ = std::max(here.value - bowl.value_at(centre_), 0.0);
  pace_ = reach_ > surface::kTravelling && hope_ > 3 * here.noise ? Pace::kGaining : Pace::kSlow;
}

// A change of shape at the same volume: shorter where the outputs bend most, and where a scalar's
// fit misses most.
Matrix Surface::evening(const Regression& fit, const Matrix& to_z, double misfit,
                        bool scalar) const {
  const Index dim = centre_.size();
  const auto shortening = [&](const Matrix& excess, double floor, double rate) -> Matrix {
    const Spectrum spectrum = spectrum_of(excess);
    const Eigen::ArrayXd logs =
        (spectrum.values.array().max(1e-12 * spectrum.values.maxCoeff()) + floor + 1e-300).log();
    const Vector factors = (-rate * (logs - logs.mean()))
                               .exp()
                               .min(1 / surface::kMostShrink)
                               .max(surface::kMostShrink);
    const Matrix change = spectrum.vectors * factors.asDiagonal() * spectrum.vectors.transpose();
    return change.allFinite() ? change : Matrix::Identity(dim, dim);
  };
  const Vector quieting = quieting_weights(fit.variances(), tuning::noise::kLoudness);
  Matrix bending = Matrix::Zero(dim, dim);
  for (Index k = 0; k < quieting.size(); ++k) bending += gram(quieting[k] * fit.hessian(k));
  const double chance = fit.curvature_variance() * quieting.cwiseAbs2().dot(fit.variances()) *
                        static_cast<double>(dim);
  Matrix change = shortening(bending, surface::kBendingFloor * chance, surface::kEvening);
  if (scalar && misfit > surface::kMisfit) {
    const Index recent = std::min<Index>(samples_.rows(), 3 * asked_scenarios_.size());
    const Vector sizes = (fit.misses().bottomRows(recent) * quieting.asDiagonal()).rowwise().norm();
    const Matrix z = samples_in(to_z).z.bottomRows(recent);
    const Matrix missed =
        gram(sizes.cwiseProduct(fit.weights().tail(recent)).cwiseSqrt().asDiagonal() * z);
    change *= shortening(missed, 0.2 * missed.diagonal().mean(), surface::kAvoiding);
  }
  return change;
}

// Sizes the whole by the misfit, and evens out its shape.
void Surface::reshape(const Context& context, const Regression& fit, const Matrix& to_z,
                      double misfit) {
  const bool scalar = !context.problem.traits().has_residuals;
  const double tolerated = scalar ? surface::kScalarMisfit : surface::kMisfit;
  const double most =
      reach_ > surface::kTravelling ? surface::kMostGrowthTravelling : surface::kMostGrowth;
  double growth = std::clamp(std::pow(tolerated / misfit, misfit < tolerated ? 1.5 : 0.5),
                             surface::kMostShrink, most);
  const double deviation = std::sqrt(fit.variances()[0]) + 1e-300;
  const double rise =
      scalar ? fit.hessian(0).trace() / (2.0 * static_cast<double>(axes_.cols())) / deviation : 0;
  // On common random numbers the noise grows with the region, so there is nothing to gain beyond
  // the size at which the curvature shows.
  if (paired(context) && rise > surface::kPairedRise && reach_ < surface::kTravelling) {
    growth =
        std::min(growth, std::max(std::sqrt(surface::kPairedRise / rise), surface::kMostShrink));
  }
  const double excess = (fit.asymmetry() - 1) * std::sqrt(static_cast<double>(centre_.size()) / 2);
  if (excess > surface::kClearAsymmetry && reach_ < surface::kTravelling) {
    growth = std::min(growth, std::max(std::pow(surface::kClearAsymmetry / excess, 1.0 / 6),
                                       surface::kMostShrink));
  }
  // Noise can shrink an evolution strategy until it sees no shape at all.
  const bool blind = scalar && !fit.shows_shape() && misfit < surface::kBlindMisfit &&
                     excess < surface::kClearAsymmetry;
  if (blind) {
    const double core = robust_deviation(
        fit.misses().col(0).tail(std::min<Index>(fit.misses().rows(), asked_scenarios_.size())));
    growth = std::clamp(std::sqrt(std::sqrt(fit.variances()[0]) / (core + 1e-300)),
                        surface::kBlindGrowth, 30.0);
  }

  Matrix factors = growth * Matrix::Identity(axes_.cols(), axes_.cols());
  if (fit.curved() && !blind) factors *= evening(fit, to_z, misfit, scalar);
  const Vector scale = context.space.scale_at(centre_);
  Matrix axes = scale.cwiseInverse().asDiagonal() * axes_ * factors;
  const double widest = !scalar           ? surface::kWidest
                        : paired(context) ? surface::kPairedWidest
                                          : surface::kScalarWidest;
  // Along the ellipsoid's own axes, so that each can be held within its limits.
  const Spectrum own = spectrum_of(gram(axes));
  axes = axes * own.vectors;
  for (auto axis : axes.colwise()) {
    axis *=
        std::clamp(axis.norm(),
                   std::max(surface::kNarrowest, 1e-6 * std::sqrt(own.values.maxCoeff())), widest) /
        axis.norm();
  }
  if (axes.allFinite()) axes_ = scale.asDiagonal() * axes * own.vectors.transpose();
}

Evidence Surface::evidence(const Context& context) const {
  const Matrix to_z = inverse_of(axes_);
  const std::optional<Regression> fit = usable_fit(context, to_z);
  if (!fit) return {};
  const Bowl bowl(context, *fit, centre_, to_z, variances_, failing_edge(to_z));
  Evidence evidence = bowl.evidence(centre_, Random(iterations_));
  evidence.falling = pace_ == Pace::kGaining;
  return evidence;
}

void Surface::transfer(Transfer& io, const FunctionProblem& problem) {
  const Index dim = problem.dim();
  Stepper::transfer(io, problem);
  io.vector(centre_, dim);
  io.matrix(axes_, dim, dim);
  io.positive(damping_);
  io.vector(anchor_, Transfer::kAny);
  io.matrix(samples_, Transfer::kAny, Transfer::kAny);
  io.matrix(failures_, Transfer::kAny, dim);
  io.vector(variances_, Transfer::kAny);
  io.number(reach_);
  errors_.transfer(io, dim);
  io.expect(centre_.allFinite() && (anchor_.size() == 0 || anchor_.size() == dim));
  io.expect(samples_.rows() == 0 ||
            (problem.width() > 0 && samples_.cols() == dim + kLabels + problem.width()));
  io.expect(variances_.size() == 0 || variances_.size() == problem.width());
}

}  // namespace pfcore
