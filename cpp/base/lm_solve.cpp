#include "base/lm_solve.hpp"

#include <algorithm>
#include <cmath>
#include <utility>
#include <vector>

#include "base/linalg.hpp"

namespace pfcore {
namespace {

/// The Newton step in the free variables. Rounding can make a singular matrix indefinite, so the
/// diagonal grows until it factors.
Vector free_step(const Matrix& hessian, const Vector& slope, const std::vector<Index>& free) {
  double jitter = 1e-15;
  for (int attempt = 0; attempt < 10; ++attempt, jitter *= 100) {
    Matrix factor = hessian(free, free);
    factor.diagonal().array() += jitter;
    if (cholesky_in_place(factor)) return cholesky_solve(factor, -slope(free));
  }
  return Vector::Zero(static_cast<Index>(free.size()));
}

/// A primal active-set method for a convex quadratic on a box. Merely clipping the unconstrained
/// step would spoil its other components, and stall where the answer lies on a bound.
Vector minimise_on_box(const Matrix& hessian, const Vector& gradient, const Box& limits) {
  const Index size = gradient.size();
  Vector step = Vector::Zero(size);
  Vector slope = gradient;
  const auto pinned = [&](Index i) {
    return (step[i] <= limits.lower[i] && slope[i] >= 0) ||
           (step[i] >= limits.upper[i] && slope[i] <= 0);
  };
  std::vector<Index> free;
  const auto release = [&] {
    const std::size_t before = free.size();
    for (Index i = 0; i < size; ++i) {
      if (!pinned(i) && std::find(free.begin(), free.end(), i) == free.end()) free.push_back(i);
    }
    return free.size() > before;
  };
  const auto value = [&](const Vector& at) { return at.dot(gradient + matmul(hessian, at) / 2); };
  release();
  for (Index pass = 0; pass < 4 * size + 10; ++pass) {
    const Vector change = free_step(hessian, slope, free);
    double share = 1;
    Index blocker = -1;
    for (Index k = 0; k < change.size(); ++k) {
      if (change[k] == 0) continue;
      const double room = (change[k] > 0 ? limits.upper : limits.lower)[free[k]] - step[free[k]];
      if (room / change[k] >= share) continue;
      share = std::max(0.0, room / change[k]);
      blocker = k;
    }
    Vector whole = step;
    whole(free) += change;
    step(free) += share * change;
    if (blocker >= 0) {
      step[free[blocker]] = (change[blocker] > 0 ? limits.upper : limits.lower)[free[blocker]];
      // Each pass factors the matrix, so it pins as many variables as it can.
      const Vector clipped = limits.clamp(whole);
      if (value(clipped) < value(step)) {
        step = clipped;
        const auto is_clipped = [&](Index i) { return clipped[i] != whole[i]; };
        free.erase(std::remove_if(free.begin(), free.end(), is_clipped), free.end());
      } else {
        free.erase(free.begin() + blocker);
      }
    }
    slope = gradient + matmul(hessian, step);
    if (blocker < 0 && !release()) break;
  }
  return step;
}

}  // namespace

Vector solve_damped(const Matrix& hessian, const Vector& gradient, double damping,
                    const Box& limits) {
  if (!hessian.allFinite() || !gradient.allFinite()) return Vector::Zero(gradient.size());
  // On the scale where the diagonal is 1, Marquardt's term is a multiple of the identity.
  const auto seen = hessian.diagonal().array() > 0;
  const Vector scale = seen.select(hessian.diagonal().array().sqrt(), 1.0);
  const Vector inverse = seen.select(scale.array().inverse(), 0.0);
  Matrix scaled = inverse.asDiagonal() * hessian * inverse.asDiagonal();
  scaled.diagonal().setConstant(1 + damping);
  const Box scaled_limits{limits.lower.cwiseProduct(scale), limits.upper.cwiseProduct(scale)};
  Vector step = minimise_on_box(scaled, gradient.cwiseProduct(inverse), scaled_limits);
  for (Index i = 0; i < step.size(); ++i) {
    if (step[i] <= scaled_limits.lower[i]) {
      step[i] = limits.lower[i];
    } else {
      step[i] = step[i] >= scaled_limits.upper[i] ? limits.upper[i] : step[i] * inverse[i];
    }
  }
  return step;
}

// An augmented Lagrangian: each pass penalises the active constraints, and updates the multipliers.
Vector solve_constrained(const Matrix& hessian, const Vector& gradient, const Box& limits,
                         const Matrix& normals, const Vector& room) {
  constexpr double kStiffness = 1e4;
  const Vector softness =
      matmul(normals.cwiseAbs2(), hessian.diagonal().cwiseMax(1e-300).cwiseInverse());
  const Vector penalty = (softness.array() > 0).select(kStiffness / softness.array(), 0.0);
  Vector multipliers = Vector::Zero(room.size());
  Vector step = solve_damped(hessian, gradient, 0, limits);
  Vector pressing = ((matmul(normals, step) - room).array() > 0).select(penalty, 0.0);
  for (int pass = 0; pass < 30 && !pressing.isZero(0); ++pass) {
    const Vector before = std::exchange(
        step, solve_damped(
                  hessian + matmul(normals.transpose() * pressing.asDiagonal(), normals),
                  gradient + matmul(normals.transpose(), multipliers - pressing.cwiseProduct(room)),
                  0, limits));
    const Vector excess = matmul(normals, step) - room;
    multipliers = (multipliers + pressing.cwiseProduct(excess)).cwiseMax(0.0);
    const Vector next = (multipliers.array() > 0 || excess.array() > 0).select(penalty, 0.0);
    if (next == pressing && (step - before).norm() <= 1e-9 * step.norm()) break;
    pressing = next;
    if (pressing.isZero(0)) step = solve_damped(hessian, gradient, 0, limits);
  }
  return step;
}

Vector lm_step(const Vector& x, const Vector& residuals, const Matrix& jacobian, double damping,
               const Box& bounds) {
  const Vector step = solve_damped(gram(jacobian), matmul(jacobian.transpose(), residuals), damping,
                                   {bounds.lower - x, bounds.upper - x});
  return bounds.clamp(x + step);
}

}  // namespace pfcore
