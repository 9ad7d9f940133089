// A vectorised exponential function in double precision.
#pragma once

#include "kernels/lanes.hpp"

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
  // Taylor's series, as two short chains of dependent operations rather than a long one.
  const Wide squared = rest * rest;
  double coefficient = 1.0 / 479001600;  // 1 / 12!
  Wide even = L::all(coefficient);
  Wide odd = L::all(coefficient *= 12);
  PFCORE_UNROLL
  for (int order = 11; order > 1; order -= 2) {
    even = even * squared + (coefficient *= order);
    odd = odd * squared + (coefficient *= order - 1);
  }
  const Wide series = (even * rest + odd) * rest + 1;
  const Pattern scaled = load<Pattern>(&series) + (load<Pattern>(&shifted) << 52U);
  return counts ? load<Wide>(&scaled) : Wide{};
}

inline void exponentiate(double* values, int count) {
  using L = Lanes<double>;
  for (int i = 0; i < count; i += L::kCount)
    L::write(values + i, exp_of_negative(L::read(values + i)));
}

}  // namespace
}  // namespace pfcore
