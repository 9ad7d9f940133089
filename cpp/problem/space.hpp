#pragma once

#include "problem/function_problem.hpp"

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
    return {problem.scale(), Vector::Zero(problem.dim())};
  }
  void transfer(Transfer& io, Index dim);
};

/// The coordinates u in which a move works. Each is a variable x of the function, or its logarithm.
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
  /// The longest part of the way from `a` to `b`, in those lengths.
  double distance(const Vector& a, const Vector& b) const;

  /// The allowed point that is nearest to `u`.
  Vector nearest(const Vector& u) const { return bounds_.clamp(u); }

  /// The allowed step s from `u`, within `cuts`, that minimises g's + s'Hs / 2.
  Vector newton_step(const Vector& u, const Matrix& hessian, const Vector& gradient,
                     const Cuts& cuts = {}) const;

  /// The same, with as much of `metric` added to H as keeps s' metric s to about `radius`^2.
  /// Returns how much that was, too.
  std::pair<Vector, double> step_within(double radius, const Matrix& metric, const Vector& u,
                                        const Matrix& hessian, const Vector& gradient,
                                        const Cuts& cuts = {}) const;

 private:
  Box x_bounds_;
  Box bounds_;
  Scales scales_;
  Eigen::Array<bool, Eigen::Dynamic, 1> logarithmic_;
  /// Added before the logarithm, for a lower bound of zero.
  Vector shift_;
};

}  // namespace pfcore
