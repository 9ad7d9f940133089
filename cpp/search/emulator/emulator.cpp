#include "search/emulator/emulator.hpp"

#include "base/linalg.hpp"
#include "base/statistics.hpp"
#include "search/emulator/log_warp.hpp"

namespace pfcore {
namespace {

/// Uses the upper quartile, since half of the samples may well be at the minimum.
double usual_height_of(const Vector& values) {
  const double height = quantile(values, 0.75) - values.minCoeff();
  return (height > 0 ? height : values.maxCoeff() - values.minCoeff()) + 1e-300;
}

/// The heights of `values` above the lower quartile of `known`, in usual heights. Measured from the
/// minimum, they would let the noise be fitted as zero at the one best sample. A scalar's heights
/// are squared; a least-squares cost already is a square.
Vector heights_of(const Vector& values, const Vector& known, bool scalar) {
  const Vector heights =
      ((values.array() - quantile(known, 0.25)) / usual_height_of(known)).max(0.0).min(1e6);
  return scalar ? heights.cwiseAbs2() : heights;
}

SampleNoise noise_of(const Context& context, const EmulatorMemory& memory, const Response& response,
                     const Round& next) {
  SampleNoise noise = memory.noise(context, next);
  noise.known = response.known;
  if (response.variances)
    noise.shape = response.variances(memory.fitted).cwiseQuotient(noise.counts);
  return noise;
}

}  // namespace

std::optional<Emulator> Emulator::fitted(const Context& context, EmulatorMemory& memory,
                                         const Response& response, Index passes, Matrix failures,
                                         const Round& next) {
  const Index dim = context.space.dim();
  const auto count = static_cast<Index>(memory.sites.size());
  if (count < 3) return {};
  const bool scalar = response.objective.scalar();
  const Matrix points = places_of(context, memory.firsts());
  Vector spreads = column_variances(points).cwiseSqrt();
  spreads = (spreads.array() > 0).select(spreads, context.space.scale_at(points.row(0)));
  spreads = context.study.problem.unordered.select(0.5, spreads);
  const Matrix& means = response.means;
  Matrix outputs = scalar ? means : winsorised_rows(means, dim + 6);
  const Vector values = response.objective.values(outputs);
  if (!(values.maxCoeff() > values.minCoeff()) || !values.allFinite()) return {};
  memory.extend(heights_of(values, values, scalar).cwiseMin(1), values, spreads);
  // Enough for the slope along each variable and for its curvature.
  const Matrix axes = scalar ? Matrix() : principal_axes(outputs, std::min(count - 1, 2 * dim + 4));
  if (!scalar) outputs = matmul(outputs, axes);
  for (;;) {
    Emulator emulator(context, memory, response, points, spreads, outputs, axes, next);
    if (!emulator.values_.allFinite()) {
      memory = {memory.sites};
      return {};
    }
    memory.improve(emulator.process_, spreads);
    emulator.update_samples(memory);
    if (--passes > 0) continue;
    emulator.failures_ = std::move(failures);
    emulator.choose_best();
    return emulator;
  }
}

Emulator::Emulator(const Context& context, const EmulatorMemory& memory, Response response,
                   const Matrix& points, Vector spreads, const Matrix& outputs, Matrix axes,
                   const Round& next)
    : context_(&context),
      ids_(memory.firsts()),
      points_(points),
      response_(std::move(response)),
      spreads_(std::move(spreads)),
      axes_(std::move(axes)),
      discounts_(memory.discounts),
      noise_growth_(memory.noise_growth()),
      process_(Kernel(memory.parameters, column_means(points), context.study.problem.levels()),
               points, noise_of(context, memory, response_, next)) {
  if (objective().scalar() && !response_.variances) {
    const auto doubted = discounts_.array() > discounts_.minCoeff();
    warp_ = fit_warped(process_, outputs, doubted.select(kInfinity, outputs.col(0)).minCoeff(),
                       response_.least_depth);
  } else {
    process_.fit(outputs);
  }
  values_ = objective().values(process_.fitted());
}

double Emulator::usual_height() const { return usual_height_of(values_); }

Emulator::LeaveOneOut Emulator::leave_one_out() const {
  const auto [residuals, variances] = process_.cross_validation();
  const Eigen::ArrayXd noise = process_.noise()[0] * process_.sample_noise().shape.array();
  const Eigen::ArrayXd usual =
      (variances.col(0).array() - noise).max(0.0) + noise / discounts_.array();
  const Eigen::ArrayXd scores = residuals.col(0).array() / usual.sqrt();
  const double typical = std::min(square(robust_deviation(scores)), 1.0) + 1e-300;
  return {residuals.col(0), scores.square() / typical, usual * typical};
}

// Once replicates have shown outliers, a sample gets enough noise to explain its leave-one-out
// error. Until then it is believed, since it may have found a narrow well.
void Emulator::update_samples(EmulatorMemory& memory) const {
  memory.heights = heights_of(values_, values_, objective().scalar());
  if (response_.variances) {
    memory.fitted = values_;
    // The product of the two residuals has the noise's variance as its mean.
    memory.scatter = (response_.means - values_)
                         .cwiseProduct(process_.cross_validation().first)
                         .cwiseProduct(memory.counts());
  }
  if (!objective().scalar() || context_->noise().outliers() == 0) return;
  const auto [residuals, scores, variances] = leave_one_out();
  const Eigen::ArrayXd noise =
      process_.noise()[0] * process_.sample_noise().shape.array() / discounts_.array();
  const Eigen::ArrayXd excess = variances.array() * (scores.array() - square(kClear)).max(0.0);
  memory.discounts = (1 + 2 * excess / noise).min(1e12);
}

std::vector<std::pair<Id, double>> Emulator::suspects() const {
  constexpr double kOutlierScore = 5;  // In robust deviations.
  std::vector<std::pair<Id, double>> found;
  if (!objective().scalar() || context_->noise().exact()) return found;
  const auto [residuals, scores, variances] = leave_one_out();
  const Vector warped = warp_.apply(response_.means);
  for (const int i : ranking(-scores)) {
    if (scores[i] > square(kOutlierScore) && process_.sample_noise().counts[i] == 1)
      found.emplace_back(ids_[i], warp_.undo(warped[i] - residuals[i]));
  }
  return found;
}

// A fit that spans many orders of magnitude cannot resolve the lowest values. So a point that was
// measured far above the start is never chosen.
void Emulator::choose_best() {
  constexpr double kFarAbove = 100;  // In deviations of the noise, which may rest on one pair.
  const Vector seen = objective().values(response_.means);
  best_ = ranking(seen)[0];
  if (context_->noise().exact()) return;
  const double limit =
      context_->start_value + kFarAbove * context_->noise_in_value(context_->read(ids_[best_]));
  const auto plausible = seen.array() <= limit;
  if (plausible.any()) best_ = ranking(plausible.select(values_, kInfinity))[0];
}

bool Emulator::distant(const Vector& u, const Vector& from) const {
  constexpr double kFar = 0.2;  // In the space's scales.
  return context_->space.distance(from, u) > kFar ||
         !context_->study.problem.same_whole_numbers(u, from);
}

// Two sites are in different basins if the posterior mean has a ridge between them.
std::vector<Index> Emulator::rivals(Index most) const {
  const Vector shares = Vector::LinSpaced(5, 0, 1);
  const double middle = median(values_);
  std::vector<Index> found{best_};
  for (const int i : ranking(values_)) {
    const Vector u = points_.row(i);
    const auto apart = [&](Index other) {
      const Vector from = points_.row(other);
      if (!distant(u, from)) return false;
      if (!context_->study.problem.same_whole_numbers(u, from)) return true;
      const Matrix path = (shares * (from - u).transpose()).rowwise() + u.transpose();
      const Vector along = objective().values(process_.means(path));
      return along.maxCoeff() > along[0];
    };
    if (static_cast<Index>(found.size()) > most || values_[i] > middle) break;
    if (std::all_of(found.begin(), found.end(), apart)) found.push_back(i);
  }
  return {found.begin() + 1, found.end()};
}

double Emulator::misfit() const {
  const Matrix residuals = process_.cross_validation().first;
  std::vector<int> lowest = ranking(values_);
  lowest.resize((lowest.size() + 3) / 4);
  const Vector warped = warp_.apply(response_.means);
  return median(vector_of(lowest, [&](int i) {
    return std::abs(response_.means(i, 0) - warp_.undo(warped[i] - residuals(i, 0)));
  }));
}

// The value is taken to be linear in the outputs, apart from a sum of squares' own variance.
Belief Emulator::belief(const Matrix& points, bool joint) const {
  constexpr Index kMostOutputs = 10;
  const GaussianProcess::Queries queries = process_.values_at(points);
  const Matrix means = process_.means(queries);
  const Matrix variances = process_.variances(points, queries);
  const Matrix pulls = objective().gradient(means);
  const Vector values = objective().values(means);
  const Vector shape = noise_shape_at(values);
  const Matrix noise = shape * process_.noise().transpose();
  Belief belief{values, values, values};
  for (Index i = 0; i < points.rows(); ++i) {
    belief.means[i] += objective().bias(variances.row(i));
    belief.variances[i] = square(objective().error(means.row(i), variances.row(i)));
    belief.noise[i] = square(objective().error(means.row(i), noise.row(i)));
  }
  if (!joint) return belief;
  const Matrix mapped = process_.kernel().mapped(points);
  const Matrix prior = process_.prior(mapped, mapped);
  belief.covariance.setZero(points.rows(), points.rows());
  for (Index k = 0; k < std::min(means.cols(), kMostOutputs); ++k) {
    belief.covariance += process_.scales()[k] * pulls.col(k).asDiagonal() *
                         (prior - process_.explained(queries, queries, k)) *
                         pulls.col(k).asDiagonal();
  }
  belief.covariance.diagonal() = belief.variances;
  return belief;
}

Vector Emulator::noise_shape_at(const Vector& values) const {
  if (response_.variances) return response_.variances(values) / process_.sample_noise().next_count;
  return (1 + noise_growth_ * heights_of(values, values_, objective().scalar()).array()) /
         process_.sample_noise().next_count;
}

// Shepard's interpolation (1968) between the successes and the failures.
Vector Emulator::chances(const Matrix& points) const {
  if (failures_.rows() == 0) return Vector::Ones(points.rows());
  return Vector::NullaryExpr(points.rows(), [&](Index i) {
    const auto nearness = [&](const Matrix& others) {
      Matrix offsets = (others.rowwise() - points.row(i)) * spreads_.cwiseInverse().asDiagonal();
      for (Index k = 0; k < offsets.cols(); ++k) {
        if (context_->study.problem.unordered[k])
          offsets.col(k) = offsets.col(k).cwiseAbs().cwiseMin(1 / spreads_[k]);
      }
      return (offsets.rowwise().squaredNorm().array() + 1e-30)
          .pow(-2.0 - static_cast<double>(points.cols()) / 4)
          .sum();
    };
    return 1 / (1 + nearness(failures_) / (nearness(points_) + 1e-300));
  });
}

Vector Emulator::gradient(const Vector& u) const {
  return matmul(objective().gradient(process_.means(u.transpose())), process_.jacobian(u))
      .transpose();
}

Matrix Emulator::hessian(const Vector& u) const {
  const Matrix own =
      process_.hessian(u, objective().gradient(process_.means(u.transpose())).transpose());
  const auto units = spreads_.asDiagonal();
  const Matrix upward = units.inverse() * part_above(units * own * units, 0) * units.inverse();
  return upward + objective().gauss_newton(process_.jacobian(u));
}

// Newton's method in a trust region.
Vector Emulator::minimum() const {
  constexpr int kMostTrials = 12;
  // In spreads along every variable. Further out, the mean is only an extrapolated trend.
  constexpr double kReach = 3;
  Vector u = points_.row(best_);
  const Space& space = context_->space;
  const auto merit = [&](const Vector& at) {
    return objective().values(process_.means(at.transpose()))[0];
  };
  const Matrix metric = spreads_.cwiseAbs2().cwiseInverse().asDiagonal();
  const Vector start = u;
  const double reach = kReach * std::sqrt(static_cast<double>(u.size()));
  double value = merit(u);
  double gained = 0;
  double radius = 1;
  for (int trial = 0; trial < kMostTrials; ++trial) {
    const Vector slope = gradient(u);
    const Matrix curvature = hessian(u) + 1e-9 * slope.cwiseProduct(spreads_).norm() * metric;
    const Vector end =
        space.nearest(u + space.step_within(radius, metric, u, curvature, slope).first);
    if (!(slope.dot(u - end) > 1e-3 * gained)) break;
    const double length = (end - u).cwiseQuotient(spreads_).norm();
    const bool allowed =
        (end - start).cwiseQuotient(spreads_).norm() < reach && chances(end.transpose())[0] > 0.5;
    const double next = allowed ? merit(end) : kInfinity;
    radius = next < value ? std::max(radius, 2 * length) : length / 3;
    if (!(next < value)) continue;
    gained += value - next;
    value = next;
    u = end;
  }
  return u;
}

// The principal components' slope covariances are taken to be multiples of one matrix.
SlopeErrors Emulator::slope_errors(const Vector& u) const {
  Matrix covariance = Matrix::Zero(u.size(), u.size());
  Vector sizes(axes_.cols());
  for (Index k = 0; k < axes_.cols(); ++k) {
    const Matrix own = process_.slope_covariance(u, k);
    covariance += own;
    sizes[k] = std::max(own.diagonal().dot(spreads_.cwiseAbs2()), 1e-300);
  }
  return {matmul(axes_.cwiseAbs2(), sizes) / sizes.sum(), covariance};
}

// The fit's leave-one-out residuals at the better half of the samples. They are rescaled to the
// noise at the minimum, since far from it the model's own errors inflate them.
Matrix Emulator::deviations() const {
  std::vector<int> near = ranking(values_);
  near.resize((near.size() + 1) / 2);
  const auto [residuals, variances] = process_.cross_validation();
  const Vector there =
      process_.noise() +
      process_.variances(points_.row(near[0]), process_.values_at(points_.row(near[0])))
          .transpose();
  const Matrix scaled =
      residuals.cwiseQuotient(variances.cwiseSqrt()) * there.cwiseSqrt().asDiagonal();
  const Matrix outputs = rows_of(response_.means, near);
  Matrix rest = outputs - matmul(outputs, axes_, axes_.transpose());
  const Vector shares = process_.sample_noise().shape(near).array().rsqrt();
  rest =
      shares.asDiagonal() *
      (rest.rowwise() - matmul(shares.cwiseAbs2().transpose(), rest) / shares.squaredNorm()).eval();
  return (matmul(rows_of(scaled, near), axes_.transpose()) + rest) /
         std::sqrt(static_cast<double>(near.size()));
}

}  // namespace pfcore
