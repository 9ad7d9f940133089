// The coordinates in which a local optimiser works, and the points that are allowed (feasible) in
// them: those that meet the bounds, the constraints and integrality.
#pragma once

#include "base/fields.hpp"
#include "study/function_problem.hpp"

namespace pfcore {

/// The points u with `normals * u <= limits`.
struct Cuts {
  Matrix normals;
  Vector limits;

  Index size() const { return limits.size(); }
};

/// How far each variable must move to matter: by `least`, or by its distance from `origin` if that
/// is more.
struct Scales {
  Vector least;
  Vector origin;

  static Scales guessed(const FunctionProblem& problem) {
    return {problem.scale, Vector::Zero(problem.dim())};
  }
  void transfer(const Fields& io, Index dim);
};

/// Each coordinate u is a variable x of the function, or its logarithm.
class Space {
 public:
  /// `logarithmic` applies to the variables whose bounds are positive and wide.
  Space(const FunctionProblem& problem, Scales scales, bool logarithmic);

  Index dim() const { return bounds_.size(); }
  const Box& bounds() const { return bounds_; }
  bool has_logarithms() const { return logarithmic_.any(); }

  Vector to_x(const Vector& u) const;
  Vector from_x(const Vector& x) const;
  /// dx / du.
  Vector stretch_at(const Vector& u) const;

  /// The lengths over which the function may change, around `u`.
  Vector scale_at(const Vector& u) const;
  /// The largest difference in any coordinate, in units of `scale_at(a)`.
  double distance(const Vector& a, const Vector& b) const;

  // space_allowed.cpp
  const Mask& whole() const { return problem_->whole; }
  bool has_integers() const { return whole().any(); }
  bool constrained() const { return static_cast<bool>(problem_->excess); }
  bool restricted() const { return has_integers() || constrained(); }
  /// `steps`, rounded along each integer variable to a length of at least 1.
  Vector felt(const Vector& steps) const;
  /// A copy that starts from the constraints' gradients at `u`. All the points of one round then
  /// share those gradients, which saves most calls of the constraints.
  Space linearised_at(const Vector& u) const;
  /// A copy in which the integer variables are fixed at their values in `u`.
  Space holding(const Vector& u) const;
  /// For each row, whether it is within the bounds and meets the constraints.
  Mask allows(const Matrix& points) const;
  /// An allowed point that is near to `u`; the nearest, if there are only bounds.
  Vector nearest(const Vector& u) const;
  /// The same, but integer variables stay unrounded where they would round to that point.
  Vector nearest_unrounded(const Vector& u) const;
  /// An allowed point near `u`, from which each of `steps` can be taken along its axis.
  Vector inset(const Vector& u, const Vector& steps) const;

  // space_steps.cpp
  /// The allowed step s from `u`, within `cuts`, that minimises g's + s'Hs / 2.
  Vector newton_step(const Vector& u, const Matrix& hessian, const Vector& gradient,
                     const Cuts& cuts = {}) const;

  /// The trust-region step: as `newton_step`, with the multiple of `metric` added to H that keeps
  /// s' metric s to about `radius`^2. Also returns that multiple.
  std::pair<Vector, double> step_within(double radius, const Matrix& metric, const Vector& u,
                                        const Matrix& hessian, const Vector& gradient,
                                        const Cuts& cuts = {}) const;

  /// The same, as if every variable could take any real value.
  Vector real_step_within(double radius, const Matrix& metric, const Vector& u,
                          const Matrix& hessian, const Vector& gradient, const Cuts& cuts) const;

 private:
  /// The constraints' slopes at `u`, as rows.
  Matrix normals_at(const Vector& u) const;
  Vector excess_at(const Vector& u) const;
  /// The constraints, linearised through their true values at `u`.
  Cuts cuts_at(const Vector& u) const;
  Cuts with_constraints(const Vector& u, const Cuts& cuts) const;
  RowMatrix rows_to_x(const Matrix& points) const;
  /// The shortest step into the cuts.
  Vector step_into(const Vector& u, const Cuts& cuts) const;
  Vector towards_anchor(const Vector& u) const;

  /// g's + s'Hs / 2, for steps s from `u` that stay within the cuts.
  struct Model {
    const Vector& u;
    Matrix hessian;
    const Vector& gradient;
    const Cuts& cuts;
  };
  /// The `held` variables step by `offset`, and the others by any real amount.
  Vector relaxed_step(const Model& model, const Mask& held, const Vector& offset) const;
  Vector whole_step(const Model& model) const;
  std::pair<Vector, double> relaxed_step_within(double radius, const Matrix& metric,
                                                const Model& model, const Mask& held) const;

  const FunctionProblem* problem_;
  Box bounds_;
  Scales scales_;
  Mask logarithmic_;
  /// Added before the logarithm, for a lower bound of zero.
  Vector shift_;
  Vector linearised_at_;
};

/// The starts, each moved to an allowed point nearby. The first becomes the problem's anchor.
RowMatrix allowed_starts(FunctionProblem& problem, RowMatrix starts);

}  // namespace pfcore
