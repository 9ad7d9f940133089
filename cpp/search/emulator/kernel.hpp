// The prior covariance of a Gaussian process: Matérn's with a smoothness of 5/2, plus that of a
// random quadratic (Rasmussen and Williams, 2006, chapter 4). Far from its samples the first
// forgets them, and the second carries their trend on.
//
// Both work on s = T L^-1 (u - centre). The diagonal L holds a length for each variable, and the
// symmetric T, whose diagonal is 1, lets a valley lie across the axes.
#pragma once

#include "base/types.hpp"

namespace pfcore {

class Kernel {
 public:
  /// The logarithms of the lengths, then those of the weights of the quadratic's parts, then T.
  Kernel(const Vector& parameters, Vector centre);

  static Index size_for(Index dim) { return dim * (dim + 1) / 2 + kParts; }
  /// The likeliest parameters before any outputs are seen, for points with these deviations.
  static Vector usual(const Vector& spreads);
  /// Those of the Gaussian prior around them.
  static Vector deviations(Index dim);
  /// The gradient of the log of the prior density, at this distance from the usual parameters.
  static Vector prior_gradient(const Vector& offsets, Index dim);

  /// Rows of u as rows of s, which is what the rest takes.
  Matrix mapped(const Matrix& points) const;

  Matrix between(const Matrix& a, const Matrix& b) const;
  Vector variances(const Matrix& a) const;
  /// Row i is the gradient in u of the covariance of `s` with row i of `b`.
  Matrix slopes(const Vector& s, const Matrix& b) const;
  /// The Hessian in u of the sum of those covariances, under these weights.
  Matrix curvature(const Vector& s, const Matrix& b, const Vector& weights) const;
  /// Of the process's own gradient at `s`.
  Matrix slope_covariance(const Vector& s) const;
  /// The gradient in the parameters of half the sum of `weights` times the covariances of these
  /// rows of u.
  Vector gradient(const Matrix& points, const Matrix& weights) const;

 private:
  /// Linear terms, products, and the squared distance, which by itself explains most of many
  /// functions.
  static constexpr Index kParts = 3;

  Vector centre_;
  Vector lengths_;
  Matrix map_;
  double linear_;
  double products_;
  double isotropic_;
};

}  // namespace pfcore
