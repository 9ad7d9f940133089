#pragma once

#include "kernels/powers.hpp"

namespace pfcore {
namespace {

using Wide = Lanes<double>::Reals;

/// exp(x) for x <= 0, to a relative error of 1e-15. Below -100 it is 0: such weights count for
/// nothing, and products of them would be slow subnormal numbers.
PFCORE_INLINE Wide exp_of_negative(Wide x) {
  using L = Lanes<double>;
  using Pattern = VectorOf<std::uint64_t, L::kCount>::Type;
  const auto counts = x > L::all(-100);
  x = counts ? x : L::all(-100);
  // Adding 1.5 * 2^52 rounds to a whole number and leaves it in the lowest bits.
  const Wide shifted = x * 1.4426950408889634 + 0x1.8p52;
  const Wide octaves = shifted - 0x1.8p52;
  const Wide rest = x - octaves * 0x1.62e42feep-1 - octaves * 0x1.a39ef35793c76p-33;
  double coefficient = 1.0 / 479001600;  // 1 / 12!
  Wide series = L::all(coefficient);
  PFCORE_UNROLL
  for (int order = 12; order > 0; --order) {
    coefficient *= order;
    series = series * rest + coefficient;
  }
  const Pattern scaled = load<Pattern>(&series) + (load<Pattern>(&shifted) << 52U);
  return counts ? load<Wide>(&scaled) : Wide{};
}

inline void exponentiate(double* values, int count) {
  using L = Lanes<double>;
  for (int i = 0; i < count; i += L::kCount)
    L::write(values + i, exp_of_negative(L::read(values + i)));
}

/// The lines from `first` that fill kGroup registers, which here may be fewer than the usual four.
template <int kGroup>
void sum_line_group(const GridLine& line, int first, const double* coefficients, double cutoff,
                    double* peaks, double* sums, Wide* weights) {
  using L = Lanes<double>;
  Wide peak[kGroup];
  PFCORE_EACH(v) peak[v] = L::all(-1e300);
  for (int node = 0; node < line.count; ++node) {
    Wide energy[kGroup] = {};
    for (int power = line.degree; power >= 0; --power) {
      const double* row = coefficients + power * kChains + first;
      PFCORE_EACH(v) energy[v] = energy[v] * line.nodes[node] + L::read(row + v * L::kCount);
    }
    PFCORE_EACH(v) {
      const Wide log_weight = line.log_weights[node] - energy[v];
      weights[node * kGroup + v] = log_weight;
      peak[v] = log_weight > peak[v] ? log_weight : peak[v];
    }
  }
  Wide above_cutoff{};
  PFCORE_EACH(v) {
    L::write(peaks + first + v * L::kCount, peak[v]);
    above_cutoff = peak[v] > cutoff ? L::all(1) : above_cutoff;
  }
  const int count = L::total(above_cutoff) > 0 ? line.count : 0;
  for (int node = 0; node < count; ++node) {
    Wide* weight = weights + node * kGroup;
    PFCORE_EACH(v) weight[v] = exp_of_negative(weight[v] - peak[v]);
  }
  // Three powers at a time keep all the sums in registers.
  for (int power = 0; power <= line.top_power; power += 3) {
    Wide sum[3][kGroup] = {};
    for (int node = 0; node < count; ++node) {
      const double t = line.nodes[node];
      Wide* weight = weights + node * kGroup;
      PFCORE_EACH(v) {
        sum[0][v] += weight[v];
        sum[1][v] += weight[v] * t;
        sum[2][v] += weight[v] * (t * t);
        weight[v] *= t * t * t;
      }
    }
    PFCORE_UNROLL
    for (int k = 0; k < 3; ++k) {
      if (power + k > line.top_power) break;
      PFCORE_EACH(v) L::write(sums + (power + k) * kChains + first + v * L::kCount, sum[k][v]);
    }
  }
}

inline void sum_lines(const GridLine& line, int lines, const double* coefficients, double cutoff,
                      double* peaks, double* sums, void* scratch) {
  constexpr int kCount = Lanes<double>::kCount;
  for (int first = 0; first < lines; first += kGroup * kCount) {
    const int left = lines - first;
    const auto sum = left <= 2 * kCount   ? sum_line_group<2>
                     : left <= 3 * kCount ? sum_line_group<3>
                                          : sum_line_group<kGroup>;
    sum(line, first, coefficients, cutoff, peaks, sums, static_cast<Wide*>(scratch));
  }
}

}  // namespace
}  // namespace pfcore
