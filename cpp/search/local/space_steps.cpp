// The steps that minimise a quadratic among a space's allowed points.
#include <cmath>
#include <utility>

#include "base/lm_solve.hpp"
#include "search/local/space.hpp"

namespace pfcore {

Cuts Space::with_constraints(const Vector& u, const Cuts& cuts) const {
  if (!constrained()) return cuts;
  Cuts own = cuts_at(u);
  if (cuts.size() == 0) return own;
  Cuts all{Matrix(own.size() + cuts.size(), dim()), Vector(own.size() + cuts.size())};
  all.normals << own.normals, cuts.normals;
  all.limits << own.limits, cuts.limits;
  return all;
}

Vector Space::relaxed_step(const Model& model, const Mask& held, const Vector& offset) const {
  const Vector from = model.u + offset;
  const Box limits{held.select(0, (bounds_.lower - from).cwiseMin(0.0)),
                   held.select(0, (bounds_.upper - from).cwiseMax(0.0))};
  const Vector gradient =
      offset.isZero(0) ? model.gradient : model.gradient + matmul(model.hessian, offset);
  if (model.cuts.size() == 0) return offset + solve_damped(model.hessian, gradient, 0, limits);
  // A small ridge, since a variable with no effect may still have to move to satisfy a cut. The
  // others' own curvatures set theirs, as one with a large offset has a scale that would swamp
  // them.
  Matrix hessian = model.hessian;
  const Vector squares = scale_at(model.u).cwiseAbs2();
  const Vector diagonal = hessian.diagonal();
  hessian.diagonal() +=
      1e-10 *
      (diagonal.array() > 0).select(diagonal, diagonal.dot(squares) * squares.cwiseInverse());
  return offset + solve_constrained(hessian, gradient, limits, model.cuts.normals,
                                    model.cuts.limits - matmul(model.cuts.normals, from));
}

// Rounds one integer variable at a time, up or down, and solves again for those still free.
Vector Space::whole_step(const Model& model) const {
  Mask held = Mask::Constant(dim(), false);
  Vector step = relaxed_step(model, held, Vector::Zero(dim()));
  if (!has_integers()) return step;
  const Vector tolerance =
      model.cuts.size() == 0
          ? Vector()
          : Vector(matmul(1e-8 * model.cuts.normals.cwiseAbs(), scale_at(model.u)));
  const auto merit = [&](const Vector& s) {
    const double breach =
        model.cuts.size() == 0
            ? 0
            : (matmul(model.cuts.normals, model.u + s) - model.cuts.limits - tolerance)
                  .cwiseMax(0.0)
                  .sum();
    return std::pair{breach, s.dot(model.gradient + matmul(model.hessian, s) / 2)};
  };
  for (Index k = 0; k < dim(); ++k) {
    if (!whole()[k]) continue;
    held[k] = true;
    const auto rounded_to = [&](double end) {
      Vector offset = held.select(step, 0);
      offset[k] = std::clamp(end, bounds_.lower[k], bounds_.upper[k]) - model.u[k];
      return relaxed_step(model, held, offset);
    };
    const Vector down = rounded_to(std::floor(model.u[k] + step[k]));
    const Vector up = rounded_to(std::ceil(model.u[k] + step[k]));
    step = merit(up) < merit(down) ? up : down;
  }
  const Vector staying = relaxed_step(model, whole(), problem_->rounded(model.u) - model.u);
  return merit(step) < merit(staying) ? step : staying;
}

Vector Space::newton_step(const Vector& u, const Matrix& hessian, const Vector& gradient,
                          const Cuts& cuts) const {
  return whole_step({u, hessian, gradient, with_constraints(u, cuts)});
}

std::pair<Vector, double> Space::relaxed_step_within(double radius, const Matrix& metric,
                                                     const Model& model, const Mask& held) const {
  const auto length_of = [&](const Vector& step) {
    return std::sqrt(step.dot(matmul(metric, step)));
  };
  const Vector none = Vector::Zero(dim());
  Vector step = relaxed_step(model, held, none);
  if (length_of(step) <= radius) return {step, 0};
  // Bisect on the log of the damping, from the value at which the metric alone gives the radius.
  double added =
      length_of(solve_damped(metric, model.gradient, 0, Box::whole_space(dim()))) / radius;
  double too_little = 0;
  double too_much = added;
  for (int trial = 0; trial < 24; ++trial) {
    step = relaxed_step({model.u, model.hessian + added * metric, model.gradient, model.cuts}, held,
                        none);
    const double share = length_of(step) / radius;
    if (std::abs(share - 1) < 0.1 || !std::isfinite(share)) break;
    (share > 1 ? too_little : too_much) = added;
    added = too_little > 0 ? std::sqrt(too_little) * std::sqrt(too_much) : added * 0.01;
  }
  return {step * std::min(1.0, 1.1 * radius / length_of(step)), added};
}

Vector Space::real_step_within(double radius, const Matrix& metric, const Vector& u,
                               const Matrix& hessian, const Vector& gradient,
                               const Cuts& cuts) const {
  return relaxed_step_within(radius, metric, {u, hessian, gradient, with_constraints(u, cuts)},
                             Mask::Constant(dim(), false))
      .first;
}

std::pair<Vector, double> Space::step_within(double radius, const Matrix& metric, const Vector& u,
                                             const Matrix& hessian, const Vector& gradient,
                                             const Cuts& cuts) const {
  constexpr double kRoundingOvershoot = 1.5;  // Rounding may take a step this far past the radius.
  const Cuts all = with_constraints(u, cuts);
  const Model model{u, hessian, gradient, all};
  auto relaxed = relaxed_step_within(radius, metric, model, Mask::Constant(dim(), false));
  if (!has_integers()) return relaxed;
  const Vector step = whole_step({u, hessian + relaxed.second * metric, gradient, all});
  const bool moves_whole = (whole() && step.array() != 0).any();
  if (moves_whole && step.dot(matmul(metric, step)) <= square(kRoundingOvershoot * radius))
    return {step, relaxed.second};
  return relaxed_step_within(radius, metric, model, whole());
}

}  // namespace pfcore
