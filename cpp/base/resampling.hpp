// Resampling schemes for weighted particles.
#pragma once

#include <vector>

#include "base/random.hpp"
#include "base/types.hpp"

namespace pfcore {

enum class Resampling { kMultinomial, kSystematic, kStratified, kResidual };

/// The inverse CDF of `weights` at each of the sorted `uniforms`. A zero weight is never picked.
std::vector<int> invert_cdf(const Vector& weights, const std::vector<double>& uniforms);

/// `count` ancestors in rising order. Index i is expected count * weights[i] times.
std::vector<int> resample(Resampling scheme, const Vector& weights, int count, Random random);

}  // namespace pfcore
