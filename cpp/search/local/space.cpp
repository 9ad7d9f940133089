#include "search/local/space.hpp"

#include <cmath>
#include <utility>

namespace pfcore {

void Scales::transfer(const Fields& io, Index dim) {
  io("least", least, dim);
  io("origin", origin, dim);
  io.expect(least.allFinite() && origin.allFinite() && least.minCoeff() > 0);
}

Space::Space(const FunctionProblem& problem, Scales scales, bool logarithmic)
    : problem_(&problem),
      bounds_(problem.bounds),
      scales_(std::move(scales)),
      logarithmic_(Mask::Constant(dim(), false)),
      shift_(Vector::Zero(dim())) {
  // Logarithms are worthwhile over two decades. A shift makes them linear near a bound of zero.
  constexpr double kWideRatio = 100;
  for (Index k = 0; logarithmic && k < dim(); ++k) {
    if (whole()[k] || problem_->logarithmic[k]) continue;
    const double lower = problem_->bounds.lower[k];
    const double upper = problem_->bounds.upper[k];
    const bool half_open = lower == 0 && upper - lower > problem.scale[k];
    const double shift = half_open ? problem.scale[k] / kWideRatio : 0;
    if (!(lower + shift > 0 && upper >= kWideRatio * (lower + shift))) continue;
    logarithmic_[k] = true;
    shift_[k] = shift;
    bounds_.lower[k] = std::log(lower + shift);
    bounds_.upper[k] = std::log(upper + shift);
    const double width = bounds_.upper[k] - bounds_.lower[k];
    scales_.least[k] =
        upper - lower > problem.scale[k] ? std::min(width, std::log(kWideRatio)) : width;
  }
}

Vector Space::to_x(const Vector& u) const {
  Vector x = u;
  for (Index k = 0; k < dim(); ++k) {
    if (!logarithmic_[k]) continue;
    x[k] = u[k] <= bounds_.lower[k]   ? problem_->bounds.lower[k]
           : u[k] >= bounds_.upper[k] ? problem_->bounds.upper[k]
                                      : std::exp(std::min(u[k], 700.0)) - shift_[k];
  }
  return problem_->bounds.clamp(x);
}

Vector Space::from_x(const Vector& x) const {
  if (!has_logarithms()) return x;
  return bounds_.clamp(logarithmic_.select((x + shift_).array().log(), x));
}

Vector Space::stretch_at(const Vector& u) const {
  return logarithmic_.select(u.array().exp(), Eigen::ArrayXd::Ones(dim()));
}

Vector Space::scale_at(const Vector& u) const {
  // With less, the usual steps would seldom change an integer.
  constexpr double kLeastWholeScale = 3;
  // A given scale grows only far from the origin, or a random walk would lengthen its own steps.
  constexpr double kLongJourney = 30;
  const Vector way = (u - scales_.origin).cwiseAbs();
  const Vector far = logarithmic_.select(0, problem_->scale_given.select(way / kLongJourney, way));
  const Vector scale = scales_.least.cwiseMax(far).cwiseMin(bounds_.upper - bounds_.lower);
  return whole().select(scale.cwiseMax(kLeastWholeScale), scale);
}

double Space::distance(const Vector& a, const Vector& b) const {
  return (a - b).cwiseQuotient(scale_at(a)).cwiseAbs().maxCoeff();
}

}  // namespace pfcore
