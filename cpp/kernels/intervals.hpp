// Interval probabilities under many Gaussians at once: ObservedGaussian::observe, in floats.
#pragma once

#include "kernels/lanes.hpp"

namespace pfcore {
namespace {

struct IntervalLanes {
  using L = Lanes<float>;
  using Reals = L::Reals;

  static PFCORE_INLINE Reals most(Reals a, Reals b) { return a > b ? a : b; }
  static PFCORE_INLINE Reals least(Reals a, Reals b) { return a < b ? a : b; }

  /// For x <= 0. It is zero below -80.
  static PFCORE_INLINE Reals exp(Reals x) {
    const Reals held = most(x, L::all(-80));
    const auto octaves = convert<L::Ints>(held * 1.44269504F - 0.5F);
    const Reals r = held - convert<Reals>(octaves) * 0.69314718F;
    const Reals series =
        1 +
        r * (1 + r * (0.5F + r * (1.F / 6 + r * (1.F / 24 + r * (1.F / 120 + r * (1.F / 720))))));
    const L::Ints power = (octaves + 127) << 23;
    return x > L::all(-80) ? series * load<Reals>(&power) : Reals{};
  }

  static PFCORE_INLINE Reals log(Reals x) {
    const auto pattern = load<L::Ints>(&x);
    // The mantissa is taken between sqrt(1/2) and sqrt(2).
    const L::Ints octaves = (pattern - 0x3f3504f3) >> 23;
    const L::Ints mantissa = pattern - octaves * (1 << 23);
    const Reals s = (load<Reals>(&mantissa) - 1) / (load<Reals>(&mantissa) + 1);
    const Reals q = s * s;
    return convert<Reals>(octaves) * 0.69314718F +
           s * (2 + q * (2.F / 3 + q * (0.4F + q * (2.F / 7))));
  }

  /// Newton's method, from a guess that halves the exponent.
  static PFCORE_INLINE Reals inverse_root(Reals x) {
    const L::Ints guess = 0x5f375a86 - (load<L::Ints>(&x) >> 1);
    auto y = load<Reals>(&guess);
    for (int step = 0; step < 3; ++step) y *= 1.5F - 0.5F * x * y * y;
    return y;
  }

  /// The normal tail beyond x >= 0 over the density there: a least-squares fit, good to 1e-7.
  static PFCORE_INLINE Reals mills_ratio(Reals x) {
    constexpr float kCoefficients[] = {0.00435321273F, 0.0511674826F, 0.0180913663F, -0.125818783F,
                                       -0.138852522F,  0.150713813F,  0.605506077F,  0.935101449F,
                                       0.970411377F,   0.761885244F,  0.473304757F};
    const Reals t = 4 / (4 + x);
    Reals sum{};
    PFCORE_UNROLL
    for (const float coefficient : kCoefficients) sum = sum * (t - 0.5F) + coefficient;
    return sum * t;
  }

  /// As `Truncation`, with the probability split into factor * exp(-pivot^2 / 2) / sqrt(2 pi).
  struct Truncated {
    Reals pivot;
    Reals factor;
    Reals mean;
    Reals variance;
  };

  static PFCORE_INLINE Truncated truncated(const ObservedCell& cell, Reals mean, Reals unit) {
    const Reals from = (cell.lower - mean) * unit;
    if (cell.width == 0) return {from, unit, from, Reals{}};
    const Reals to = (cell.upper - mean) * unit;
    const Reals middle = 0.5F * (from + to);
    const Reals width = cell.width * unit;
    const Reals breadth = width * (1 + L::magnitude(middle));
    const Reals variance = width * width * (1.F / 12);
    const Reals bend = 0.5F * variance * (middle * middle - 1);
    const Truncated narrow{middle, width * (1 + bend), middle * (1 - variance), variance};
    if (L::highest(breadth) < 0.5) return narrow;

    // Mirrored if need be, so that the interval lies mostly below zero.
    const Reals lower = least(from, -to);
    const Reals upper = least(to, -from);
    const Reals pivot = least(upper, Reals{});
    const Reals high = exp(0.5F * (pivot - upper) * (pivot + upper));
    const Reals low = exp(least(0.5F * (pivot - lower) * (pivot + lower), Reals{}));
    const Reals tail = high * mills_ratio(L::magnitude(upper));
    const Reals mass =
        most((upper > Reals{} ? 2.50662827F - tail : tail) - low * mills_ratio(L::magnitude(lower)),
             L::all(1e-30));
    const Reals inverse = 1 / mass;
    const Reals shift = (low - high) * inverse;
    const Reals spread =
        least(most(1 + (lower * low - upper * high) * inverse - shift * shift, Reals{}), L::all(1));
    const auto is_narrow = breadth < L::all(0.5);
    return {is_narrow ? narrow.pivot : pivot, is_narrow ? narrow.factor : mass,
            is_narrow ? narrow.mean : (middle > Reals{} ? -shift : shift),
            is_narrow ? narrow.variance : spread};
  }
};

inline void observe_cells(const GaussianBlock& block, const ObservedCell* cells, int count,
                          float* log_probabilities, float* scratch) {
  using I = IntervalLanes;
  using Reals = I::Reals;
  const auto at = [](auto* table, int entry, int lane) {
    return table + entry * kGaussiansInBlock + lane;
  };
  float* shifts = scratch;
  float* gains = at(shifts, count, 0);
  float* entries = at(gains, count, 0);
  float* eliminated = at(entries, count, 0);
  for (int lane = 0; lane < block.size; lane += I::L::kCount)
    store(log_probabilities + lane, Reals{});
  for (int t = 0; t < count; ++t) {
    const int axis = cells[t].axis;
    // The registers do not depend on each other, so the processor overlaps their long chains.
    for (int lane = 0; lane < block.size; lane += I::L::kCount) {
      const float* covariances = at(block.covariances, axis * block.dim, lane);
      auto mean = load<Reals>(at(block.centres, axis, lane));
      const auto prior = load<Reals>(at(covariances, axis, 0));
      Reals variance = prior;
      for (int s = 0; s < t; ++s) {
        const float* factors = at(eliminated, s * (s - 1) / 2, lane);
        auto entry = load<Reals>(at(covariances, cells[s].axis, 0));
        for (int r = 0; r < s; ++r)
          entry -= load<Reals>(at(factors, r, 0)) * load<Reals>(at(entries, r, lane));
        const Reals gained = load<Reals>(at(gains, s, lane)) * entry;
        store(at(entries, s, lane), entry);
        store(at(eliminated, t * (t - 1) / 2 + s, lane), gained);
        mean += load<Reals>(at(shifts, s, lane)) * entry;
        variance -= gained * entry;
      }
      const Reals unit = I::inverse_root(I::most(variance, 1e-6F * prior));
      const I::Truncated found = I::truncated(cells[t], mean, unit);
      store(at(shifts, t, lane), found.mean * unit);
      store(at(gains, t, lane), (1 - found.variance) * unit * unit);
      store(log_probabilities + lane, load<Reals>(log_probabilities + lane) + I::log(found.factor) -
                                          0.5F * found.pivot * found.pivot - 0.91893853F);
    }
  }
}

}  // namespace
}  // namespace pfcore
