// Weights that stay within bounds: truncated raking (Deville and Sarndal, 1992).
//
// Each is its initial weight times exp(-energy - mu), with that factor clipped to the bounds and mu
// set so that they add up to 1. They maximise entropy minus mean energy, and that maximum takes the
// place of log Z. Its Hessian comes from the rows that are not clipped.
#pragma once

#include "base/types.hpp"

namespace pfcore {

class CappedWeights {
 public:
  /// The bounds are multiples of the initial weights. `log_weights` is empty if those are equal.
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
