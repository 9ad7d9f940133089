// Projecting a space's points onto the integers and the constraints.
#include <cmath>

#include "base/random.hpp"
#include "search/local/space.hpp"

namespace pfcore {

Vector Space::felt(const Vector& steps) const {
  return whole().select(steps.array().sign() * steps.array().abs().round().max(1.0), steps);
}

RowMatrix Space::rows_to_x(const Matrix& points) const {
  RowMatrix rows(points.rows(), dim());
  for (Index i = 0; i < rows.rows(); ++i) rows.row(i) = to_x(points.row(i));
  return rows;
}

Mask Space::allows(const Matrix& points) const {
  Mask allowed = problem_->met_by(rows_to_x(points));
  for (Index i = 0; i < points.rows(); ++i)
    allowed[i] = allowed[i] && bounds_.contains(points.row(i));
  return allowed;
}

Space Space::holding(const Vector& u) const {
  Space copy = *this;
  copy.bounds_ = {whole().select(u, bounds_.lower), whole().select(u, bounds_.upper)};
  return copy;
}

Space Space::linearised_at(const Vector& u) const {
  Space space = *this;
  if (constrained()) space.linearised_at_ = u;
  return space;
}

Vector Space::excess_at(const Vector& u) const {
  return problem_->excess(to_x(u).transpose()).transpose();
}

// Differences are one-sided, but central along integer variables, where steps cannot be short.
Matrix Space::normals_at(const Vector& u) const {
  constexpr double kConstraintStep = 1e-7;  // Constraints are free of noise.
  const Vector centre = problem_->rounded(u);
  const Vector steps = felt(kConstraintStep * scale_at(u));
  const Vector up = bounds_.clamp(centre + steps);
  const Vector down = (whole() || up.array() < (centre + steps).array())
                          .select(bounds_.clamp(centre - steps), centre);
  Matrix points = centre.transpose().replicate(2 * dim(), 1);
  points.topRows(dim()).diagonal() = up;
  points.bottomRows(dim()).diagonal() = down;
  const Matrix excess = problem_->excess(rows_to_x(points));
  return (excess.topRows(dim()) - excess.bottomRows(dim())).transpose() *
         (up - down).cwiseInverse().asDiagonal();
}

/// A constraint that is not finite nearby gives no cut.
static Cuts cuts_through(const Vector& u, const Vector& excess, const Matrix& normals) {
  if (normals.rows() != excess.size()) return {Matrix::Zero(1, u.size()), Vector::Zero(1)};
  Cuts cuts{normals, matmul(normals, u) - excess};
  for (Index k = 0; k < cuts.size(); ++k) {
    if (std::isfinite(cuts.limits[k])) continue;
    cuts.normals.row(k).setZero();
    cuts.limits[k] = 0;
  }
  return cuts;
}

Cuts Space::cuts_at(const Vector& u) const {
  const Vector centre = problem_->rounded(u);
  return cuts_through(centre, excess_at(centre),
                      normals_at(linearised_at_.size() > 0 ? linearised_at_ : u));
}

Vector Space::step_into(const Vector& u, const Cuts& cuts) const {
  return whole_step(
      {u, scale_at(u).cwiseAbs2().cwiseInverse().asDiagonal(), Vector::Zero(dim()), cuts});
}

// Broyden's method, which measures the slopes again only when a step does poorly. Linearised steps
// approach a convex region from outside, so each try aims further in.
Vector Space::nearest(const Vector& u) const {
  // The first try aims inside by this share of the violation, and later ones by up to all of it.
  constexpr double kFirstMargin = 1e-3;
  constexpr int kMostProjections = 16;
  if (!restricted()) return bounds_.clamp(u);
  Vector start = problem_->rounded(bounds_.clamp(u));
  if (!constrained() || !start.allFinite()) return start;
  Vector point = start;
  Vector excess = excess_at(point);
  if ((excess.array() <= 0).all()) return point;
  Matrix normals = normals_at(linearised_at_.size() > 0 ? linearised_at_ : point);
  bool measured_here = linearised_at_.size() == 0;
  for (int tries = 0; tries < kMostProjections; ++tries) {
    Cuts cuts = cuts_through(point, excess, normals);
    const Vector breach = (matmul(cuts.normals, point) - cuts.limits).cwiseMax(0.0);
    const Vector scale = scale_at(point);
    const Vector rounding =
        matmul(1e-14 * cuts.normals.cwiseAbs(), scale.cwiseMax(point.cwiseAbs()));
    cuts.limits -= std::min(std::pow(10.0, tries) * kFirstMargin, 1.0) * breach +
                   std::pow(3.0, tries) * rounding;
    const Vector next = problem_->rounded(bounds_.clamp(point + step_into(point, cuts)));
    if (measured_here && (!next.allFinite() || breach.isZero(0))) break;
    const Vector after = next.allFinite() ? excess_at(next) : excess;
    if ((after.array() <= 0).all()) return next;
    if (after.size() != excess.size() || normals.rows() != excess.size()) break;
    const bool good = after.cwiseMax(0.0).sum() < breach.sum() / 2;
    if (good) {
      const Vector direction = (next - point).cwiseQuotient(scale.cwiseAbs2());
      normals += (after - excess - matmul(normals, next - point)) * direction.transpose() /
                 direction.dot(next - point);
    }
    if (good || measured_here) {
      point = next;
      excess = after;
    }
    measured_here = !good;
    if (measured_here) normals = normals_at(point);
  }
  return towards_anchor(start);
}

Vector Space::towards_anchor(const Vector& u) const {
  if (problem_->anchor.size() == 0) return u;
  Vector inside = from_x(problem_->anchor);
  const Vector way = u - inside;
  const Vector origin = inside;
  double reached = 0;
  for (int halving = 1; halving <= std::numeric_limits<float>::digits; ++halving) {
    const double share = reached + std::ldexp(1.0, -halving);
    const Vector point = problem_->rounded(origin + share * way);
    if (!allows(point.transpose())[0]) continue;
    reached = share;
    inside = point;
  }
  return inside;
}

Vector Space::nearest_unrounded(const Vector& u) const {
  Vector allowed = nearest(u);
  if (!has_integers()) return allowed;
  const Vector within = bounds_.clamp(u);
  return (whole() && within.array().round() == allowed.array()).select(within, allowed);
}

Vector Space::inset(const Vector& u, const Vector& steps) const {
  constexpr double kInset = 1.5;  // In steps, with room for a constraint that curves.
  Cuts cuts = cuts_at(u);
  cuts.limits -= kInset * (cuts.normals.cwiseAbs() * steps.asDiagonal()).rowwise().maxCoeff();
  const Vector step = step_into(u, cuts);
  return step.allFinite() ? nearest(u + step) : u;
}

// Where no start can be repaired, random points around the first are tried.
RowMatrix allowed_starts(FunctionProblem& problem, RowMatrix starts) {
  constexpr Index kRandomStarts = 300;  // They cost only calls of the constraints.
  const Space space(problem, Scales::guessed(problem), false);
  require(starts.rows() > 0 && starts.cols() == space.dim(), "x0 does not match the bounds");
  const Vector first = starts.row(0);
  Random random(0);
  for (Index tries = 0; problem.anchor.size() == 0; ++tries) {
    require(tries < starts.rows() + kRandomStarts,
            "no point was found that meets the constraints within the bounds; check that they do "
            "not conflict, or give such a point as x0");
    const double reach = std::ldexp(1.0, static_cast<int>(tries % 6) - 3);
    const Vector draw = reach * random.normals(space.dim());
    const Vector point =
        space.nearest(tries < starts.rows() ? Vector(starts.row(tries))
                                            : first + draw.cwiseProduct(space.scale_at(first)));
    if (space.allows(point.transpose())[0]) problem.anchor = point;
    if (tries >= starts.rows() && problem.anchor.size() > 0) starts.row(0) = point;
  }
  for (auto start : starts.rowwise()) start = space.nearest(start);
  return starts;
}

}  // namespace pfcore
