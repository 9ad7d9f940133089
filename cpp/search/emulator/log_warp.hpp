// A logarithmic transform of a scalar's values, to which the emulator is fitted. Without it, one
// huge value would set the scale of the whole Gaussian process.
#pragma once

#include "search/emulator/gaussian_process.hpp"

namespace pfcore {

/// sign(h) log(1 + |h| / depth), where h is the height above the `least` trusted value. The log's
/// singularity, or floor, is `depth` under `least`; a deep floor makes the warp nearly linear,
/// and an infinite one leaves the values as they are.
struct LogWarp {
  double least = 0;
  double depth = kInfinity;

  Vector apply(const Vector& values) const;
  double undo(double warped) const;
};

/// Fits the process to the values under their likeliest warp (Snelson and others, 2004), with a
/// floor no shallower than `least_depth`.
LogWarp fit_warped(GaussianProcess& process, const Vector& values, double least,
                   double least_depth = 0);

}  // namespace pfcore
