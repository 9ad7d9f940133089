// The Gaussian process's kernel: Matérn 5/2, plus the covariance of a random quadratic (Rasmussen
// and Williams, 2006, chapter 4), which carries the trend on where the Matérn term has decayed.
//
// Both work on s = T L^-1 (u - centre). The diagonal L holds a length for each variable, and the
// symmetric T, whose diagonal is 1, lets a valley lie across the axes.
//
// A category adds a coordinate to s for each of its levels, which is 1 / length at that level and 0
// at the others. So all levels are equally far apart, and the quadratic gives each its own slopes.
#pragma once

#include "base/types.hpp"

namespace pfcore {

class Kernel {
 public:
  /// `parameters` has the log lengths, the log weights of the quadratic's three terms, then T.
  /// `levels` counts those of each category, and is zero for other variables.
  Kernel(const Vector& parameters, Vector centre, Vector levels = {});

  static Index size_for(Index dim) { return dim * (dim + 1) / 2 + kParts; }
  /// The prior mode of the parameters, for points with these standard deviations.
  static Vector usual(const Vector& spreads);
  /// The standard deviations of the parameters' Gaussian prior.
  static Vector deviations(Index dim);
  /// The gradient of the log of the prior density, at this distance from the usual parameters.
  static Vector prior_gradient(const Vector& offsets, Index dim);

  /// Converts rows of u to rows of s, which the methods below take.
  Matrix mapped(const Matrix& points) const;

  Matrix between(const Matrix& a, const Matrix& b) const;
  Vector variances(const Matrix& a) const;
  /// Row i is the gradient in u of the covariance of `s` with row i of `b`.
  Matrix slopes(const Vector& s, const Matrix& b) const;
  /// The Hessian in u of the sum of those covariances, under these weights.
  Matrix curvature(const Vector& s, const Matrix& b, const Vector& weights) const;
  /// The prior covariance of the process's gradient at `s`.
  Matrix slope_covariance(const Vector& s) const;
  /// The gradient in the parameters of sum(weights * K) / 2, for the covariance K of rows of u.
  Vector gradient(const Matrix& points, const Matrix& weights) const;

 private:
  /// The quadratic's terms: linear, products, and the squared distance, which alone explains most
  /// of many functions.
  static constexpr Index kParts = 3;

  Vector centre_;
  Vector levels_;
  Vector lengths_;
  /// ds / du, which is zero for categories and their levels.
  Matrix map_;
  double linear_;
  double products_;
  double isotropic_;
};

}  // namespace pfcore
