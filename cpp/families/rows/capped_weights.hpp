// Weights that stay within bounds: truncated raking (Deville and Sarndal, 1992).
//
// Each is its weight before times exp(-energy - mu), clipped to the bounds, where mu makes them
// add up to 1. They have the most entropy less mean energy, and that maximum takes the place of
// log Z. Its Hessian comes from the rows that are not clipped.
#pragma once

#include "base/types.hpp"

namespace pfcore {

class CappedWeights {
 public:
  /// The bounds are multiples of the weights before, whose logarithms are empty if they are equal.
  CappedWeights(const Vector& log_weights, Index count, double least, double most);

  /// Turns minus the energies into the weights, and returns what stands for log Z.
  double normalise(Vector& values);

  /// Each row's weight in the Hessian.
  const Vector& curvatures() const { return curvatures_; }
  double least_entropy() const;

 private:
  /// exp(-mu), where `curvatures_` holds exp(-energy).
  double find_factor() const;

  Vector before_;
  double log_total_;
  double least_;
  double most_;
  Vector curvatures_;
};

}  // namespace pfcore
