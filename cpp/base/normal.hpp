// The standard normal distribution: density, CDF, quantiles and a table for fast sampling.
#pragma once

#include <cmath>
#include <cstdint>
#include <vector>

#include "base/types.hpp"

namespace pfcore {

inline double normal_log_density(double x) { return -(x * x + std::log(2 * kPi)) / 2; }

inline double normal_cdf(double x) { return std::erfc(-x / std::sqrt(2.0)) / 2; }

/// To about 1e-10: formula 26.2.23 of Abramowitz and Stegun, then a step of Halley's method.
inline double normal_quantile(double share) {
  const double tail = share < 0.5 ? share : 1 - share;
  const double t = std::sqrt(-2 * std::log(tail));
  double x = (2.515517 + t * (0.802853 + t * 0.010328)) /
                 (1 + t * (1.432788 + t * (0.189269 + t * 0.001308))) -
             t;
  const double step = (normal_cdf(x) - tail) * std::exp(-normal_log_density(x));
  x -= step / (1 + x * step / 2);
  return share < 0.5 ? x : -x;
}

inline constexpr std::uint32_t kNormalCellBits = 16;

/// The medians of 2^16 equally likely cells, to turn bits into normal variates. They end at 4.3.
inline const std::vector<float>& normal_cells() {
  static const std::vector<float> middles = [] {
    constexpr std::uint32_t kCells = 1U << kNormalCellBits;
    std::vector<float> each(kCells);
    for (std::uint32_t cell = 0; cell < kCells / 2; ++cell) {
      each[cell] = static_cast<float>(normal_quantile((cell + 0.5) / kCells));
      each[kCells - 1 - cell] = -each[cell];
    }
    return each;
  }();
  return middles;
}

}  // namespace pfcore
