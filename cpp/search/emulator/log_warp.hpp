// What an emulator is fitted to in place of a function's own outputs. One huge value would set the
// scale of a whole Gaussian process, and thousands of residuals would be too many for it.
#pragma once

#include "search/emulator/gaussian_process.hpp"

namespace pfcore {

/// The logarithm of a value's height above a floor, which lies at some `depth` under the `least`
/// value that is believed. A deep one changes little. Values under the least are drawn in likewise.
struct LogWarp {
  double least = 0;
  double depth = 1;

  Vector apply(const Vector& values) const;
  double undo(double warped) const;
};

/// Fits the process to the values under their likeliest warp (Snelson and others, 2004).
LogWarp fit_warped(GaussianProcess& process, const Vector& values, double least);

}  // namespace pfcore
