// Gibbs sweeps of a Potts model. Each chain keeps the sum of the couplings to every level, so a
// column that keeps its level costs almost nothing. The draws are vectorised across the chains.
#pragma once

#include "kernels/lanes.hpp"

namespace pfcore {
namespace {

/// exp(x) for x <= 0, to a relative error of 1e-6.
PFCORE_INLINE Lanes<float>::Reals narrow_exp(Lanes<float>::Reals x) {
  using L = Lanes<float>;
  x = x > L::all(-80) ? x : L::all(-80);
  // Adding 1.5 * 2^23 rounds to a whole number and leaves it in the lowest bits.
  const L::Reals shifted = x * 1.44269504F + 0x1.8p23F;
  const L::Reals rest = x - (shifted - 0x1.8p23F) * 0.69314718F;
  L::Reals series = L::all(1.0 / 720);
  float coefficient = 1.0F / 720;
  PFCORE_UNROLL
  for (int order = 6; order > 0; --order)
    series = series * rest + (coefficient *= static_cast<float>(order));
  const L::Bits scaled = load<L::Bits>(&series) + (load<L::Bits>(&shifted) << 23U);
  return load<L::Reals>(&scaled);
}

/// Adds `sign` times the second row too.
template <int kSign>
PFCORE_INLINE void add_two_rows(const float* first, const float* second, int stride, float* to) {
  using Reals = Lanes<float>::Reals;
  for (int k = 0; k < stride; k += kLevelMultiple) {
    PFCORE_UNROLL
    for (int v = 0; v < kLevelMultiple; v += Lanes<float>::kCount) {
      const Reals both = load<Reals>(first + k + v) + float{kSign} * load<Reals>(second + k + v);
      store(to + k + v, load<Reals>(to + k + v) + both);
    }
  }
}

inline void add_potts_sums(const PottsTables& model, const std::int8_t* states, float* sums) {
  const std::int64_t stride = model.stride;
  for (int i = 0; i < model.columns; i += 2) {
    for (int chain = 0; chain < kPottsChains; ++chain) {
      // The last row is zero, and stands for a gap.
      const auto row = [&](int column) {
        const int level = column < model.columns ? states[column * kPottsChains + chain] : -1;
        return model.couplings +
               stride * (level < 0 ? model.first[model.columns] : model.first[column] + level);
      };
      add_two_rows<1>(row(i), row(i + 1), model.stride, sums + chain * stride);
    }
  }
}

/// A level for each lane's chain, from `logits` laid out [level][chain].
PFCORE_INLINE Lanes<float>::Ints draw_levels(const float* logits, int levels, std::uint32_t* bits) {
  using L = Lanes<float>;
  L::Reals below[kMostLevels];
  auto top = load<L::Reals>(logits);
  for (int a = 1; a < levels; ++a) {
    const auto own = load<L::Reals>(logits + a * kPottsChains);
    top = own > top ? own : top;
  }
  L::Reals total{};
  for (int a = 0; a < levels; ++a)
    below[a] = total += narrow_exp(load<L::Reals>(logits + a * kPottsChains) - top);
  const L::Reals target =
      total * convert<L::Reals>(convert<L::Ints>(L::next_bits(bits) >> 8U)) * 0x1p-24F;
  L::Ints drawn{};
  for (int a = 0; a + 1 < levels; ++a) drawn = below[a] <= target ? drawn + 1 : drawn;
  return drawn;
}

inline void sweep_potts(const PottsTables& model, float power, const PottsBatch& batch) {
  const std::int64_t stride = model.stride;
  for (int i = 0; i < model.columns; ++i) {
    const int first = model.first[i];
    const int levels = model.first[i + 1] - first;
    float logits[kMostLevels * kPottsChains];
    for (int a = 0; a < levels; ++a) {
      PFCORE_UNROLL
      for (int chain = 0; chain < kPottsChains; ++chain)
        logits[a * kPottsChains + chain] =
            model.fields[first + a] + power * batch.sums[chain * stride + first + a];
    }
    std::int32_t drawn[kPottsChains];
    for (int chain = 0; chain < kPottsChains; chain += Lanes<float>::kCount)
      store(drawn + chain, draw_levels(logits + chain, levels, batch.bits + chain));
    // A list of the chains that move saves a mispredicted branch for each.
    std::int8_t* states = batch.states + i * kPottsChains;
    int moved[kPottsChains];
    int count = 0;
    for (int chain = 0; chain < kPottsChains; ++chain) {
      moved[count] = chain;
      count += (drawn[chain] != states[chain]) & batch.free[i * kPottsChains + chain];
    }
    for (int k = 0; k < count; ++k) {
      const int chain = moved[k];
      add_two_rows<-1>(model.couplings + (first + drawn[chain]) * stride,
                       model.couplings + (first + states[chain]) * stride, model.stride,
                       batch.sums + chain * stride);
      states[chain] = static_cast<std::int8_t>(drawn[chain]);
    }
  }
}

}  // namespace
}  // namespace pfcore
