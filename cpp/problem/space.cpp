#include "problem/space.hpp"

#include <cmath>
#include <utility>

#include "base/lm_solve.hpp"
#include "problem/tuning.hpp"

namespace pfcore {

void Scales::transfer(Transfer& io, Index dim) {
  io.vector(least, dim);
  io.vector(origin, dim);
  io.expect(least.allFinite() && origin.allFinite() && least.minCoeff() > 0);
}

Space::Space(const FunctionProblem& problem, Scales scales, bool logarithmic)
    : x_bounds_(problem.bounds()),
      bounds_(x_bounds_),
      scales_(std::move(scales)),
      logarithmic_(decltype(logarithmic_)::Constant(dim(), false)),
      shift_(Vector::Zero(dim())) {
  using namespace tuning::space;
  for (Index k = 0; logarithmic && k < dim(); ++k) {
    const double lower = x_bounds_.lower[k];
    const double upper = x_bounds_.upper[k];
    const bool half_open = lower == 0 && upper - lower > problem.scale()[k];
    const double shift = half_open ? kLinearBelow * problem.scale()[k] : 0;
    if (!(lower + shift > 0 && upper >= kWideRatio * (lower + shift))) continue;
    logarithmic_[k] = true;
    shift_[k] = shift;
    bounds_.lower[k] = std::log(lower + shift);
    bounds_.upper[k] = std::log(upper + shift);
    const double width = bounds_.upper[k] - bounds_.lower[k];
    scales_.least[k] = upper - lower > problem.scale()[k] ? std::min(width, kLogScale) : width;
  }
}

Vector Space::to_x(const Vector& u) const {
  Vector x = u;
  for (Index k = 0; k < dim(); ++k) {
    if (!logarithmic_[k]) continue;
    x[k] = u[k] <= bounds_.lower[k]   ? x_bounds_.lower[k]
           : u[k] >= bounds_.upper[k] ? x_bounds_.upper[k]
                                      : std::exp(std::min(u[k], 700.0)) - shift_[k];
  }
  return x_bounds_.clamp(x);
}

Vector Space::from_x(const Vector& x) const {
  if (!has_logarithms()) return x;
  return bounds_.clamp(logarithmic_.select((x + shift_).array().log(), x));
}

Vector Space::stretch_at(const Vector& u) const {
  return logarithmic_.select(u.array().exp(), Eigen::ArrayXd::Ones(dim()));
}

Vector Space::scale_at(const Vector& u) const {
  const Vector far = logarithmic_.select(0, (u - scales_.origin).cwiseAbs());
  return scales_.least.cwiseMax(far).cwiseMin(bounds_.upper - bounds_.lower);
}

double Space::distance(const Vector& a, const Vector& b) const {
  return (a - b).cwiseQuotient(scale_at(a)).cwiseAbs().maxCoeff();
}

Vector Space::newton_step(const Vector& u, const Matrix& hessian, const Vector& gradient,
                          const Cuts& cuts) const {
  const Box limits{(bounds_.lower - u).cwiseMin(0.0), (bounds_.upper - u).cwiseMax(0.0)};
  if (cuts.size() == 0) return solve_damped(hessian, gradient, 0, limits);
  return solve_with_cuts(hessian, gradient, limits, cuts.normals, cuts.limits - cuts.normals * u);
}

std::pair<Vector, double> Space::step_within(double radius, const Matrix& metric, const Vector& u,
                                             const Matrix& hessian, const Vector& gradient,
                                             const Cuts& cuts) const {
  const auto length_of = [&](const Vector& step) { return std::sqrt(step.dot(metric * step)); };
  Vector step = newton_step(u, hessian, gradient, cuts);
  if (length_of(step) <= radius) return {step, 0};
  // A bisection on the logarithm, which starts where the metric alone would give the radius.
  double added = length_of(solve_damped(metric, gradient, 0, Box::whole_space(dim()))) / radius;
  double too_little = 0;
  double too_much = added;
  for (int trial = 0; trial < 24; ++trial) {
    step = newton_step(u, hessian + added * metric, gradient, cuts);
    const double share = length_of(step) / radius;
    if (std::abs(share - 1) < 0.1 || !std::isfinite(share)) break;
    (share > 1 ? too_little : too_much) = added;
    added = too_little > 0 ? std::sqrt(too_little) * std::sqrt(too_much) : added * 0.01;
  }
  return {step * std::min(1.0, 1.1 * radius / length_of(step)), added};
}

}  // namespace pfcore
