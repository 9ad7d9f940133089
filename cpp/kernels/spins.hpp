// Kernels for Ising models: Gibbs (heat-bath) sweeps, local fields and sums of spin products.
#pragma once

#include "kernels/accumulate.hpp"
#include "kernels/powers.hpp"

namespace pfcore {
namespace {

using Narrow = Lanes<float>::Reals;

/// +1 with chance 1 / (1 + exp(2 field)), from a logistic variate, and otherwise -1.
PFCORE_INLINE Narrow draw_sign(Narrow field, std::uint32_t* bits) {
  using L = Lanes<float>;
  const L::Bits uniform = L::next_bits(bits);
  const Narrow logistic = L::exponential(uniform) - L::exponential(~uniform);
  return logistic > field + field ? L::all(1) : L::all(-1);
}

PFCORE_INLINE void draw_spin(const Couplings& couplings, int spin, std::uint32_t* bits, Narrow* s) {
  using L = Lanes<float>;
  const float* row = couplings.values + (spin + 1) * couplings.stride;
  Narrow field[kGroup];
  PFCORE_EACH(v) field[v] = L::all(row[0]);
  for (int other = 0; other < couplings.spins; ++other) {
    PFCORE_EACH(v) field[v] += row[other + 1] * s[other * kGroup + v];
  }
  PFCORE_EACH(v) s[spin * kGroup + v] = draw_sign(field[v], bits + v * L::kCount);
}

/// A Gibbs move that may flip every spin, which leaves the couplings' energy unchanged. Models of
/// sparse, correlated data have a rare mode with most spins up, which single flips seldom reach.
PFCORE_INLINE void draw_overall_sign(const Couplings& couplings, std::uint32_t* bits, Narrow* s) {
  Narrow sign[kGroup] = {};
  for (int i = 0; i < couplings.spins; ++i) {
    PFCORE_EACH(v) sign[v] += couplings.values[i + 1] * s[i * kGroup + v];
  }
  PFCORE_EACH(v) sign[v] = draw_sign(sign[v], bits + v * Lanes<float>::kCount);
  for (int i = 0; i < couplings.spins; ++i) {
    PFCORE_EACH(v) s[i * kGroup + v] *= sign[v];
  }
}

inline void sweep_spins(const Couplings& couplings, const ChainState& chains, int rounds,
                        double* draws, void* scratch) {
  using L = Lanes<float>;
  auto* s = static_cast<Narrow*>(scratch);
  const int spins = couplings.spins;
  for (int first = 0; first < kChains; first += kGroup * L::kCount) {
    const auto write = [&](double* round) {
      for (int i = 0; i < spins; ++i) {
        PFCORE_EACH(v) L::write(round + i * kChains + first + v * L::kCount, s[i * kGroup + v]);
      }
    };
    for (int i = 0; i < spins; ++i) {
      PFCORE_EACH(v) s[i * kGroup + v] = L::read(chains.x + i * kChains + first + v * L::kCount);
    }
    for (int round = 0; round < rounds; ++round) {
      for (int i = 0; i < spins; ++i) draw_spin(couplings, i, chains.bits + first, s);
      draw_overall_sign(couplings, chains.bits + first, s);
      if (draws) write(draws + round * spins * kChains);
    }
    write(chains.x);
  }
}

inline void add_spin_sums(int spins, const double* draws, int rounds, double* sums, void* scratch) {
  using L = Lanes<float>;
  auto* s = static_cast<Narrow*>(scratch);  // [spin][round], for one register of chains.
  for (int first = 0; first < kChains; first += L::kCount) {
    double* next = sums + first;
    for (int i = 0; i < spins; ++i, next += kChains) {
      Narrow sum{};
      for (int round = 0; round < rounds; ++round) {
        sum += s[i * rounds + round] = L::read(draws + (round * spins + i) * kChains + first);
      }
      L::add_to(next, sum);
    }
    for (int i = 0; i < spins; ++i) {
      for (int j = i + 1; j < spins; ++j, next += kChains) {
        Narrow sum{};
        for (int round = 0; round < rounds; ++round) {
          sum += s[i * rounds + round] * s[j * rounds + round];
        }
        L::add_to(next, sum);
      }
    }
  }
}

inline void spin_fields(const Couplings& couplings, bool triangular, const Block& spins,
                        void* fields) {
  const int length = spins.rounds * Lanes<float>::kPerRound;
  for (int first = 0; first < length; first += kGroup) {
    const Narrow* s = static_cast<const Narrow*>(spins.values) + first;
    for (int i = 0; i < spins.size; i += kTile) {
      Narrow sum[kTile][kGroup] = {};
      const int end = triangular && i + kTile < spins.size ? i + kTile : spins.size;
      for (int j = 0; j < end; ++j) {
        PFCORE_UNROLL
        for (int k = 0; k < kTile; ++k) {
          const float coupling = couplings.values[j * couplings.stride + i + k];
          PFCORE_EACH(v) sum[k][v] += coupling * s[j * length + v];
        }
      }
      PFCORE_UNROLL
      for (int k = 0; k < kTile; ++k) {
        PFCORE_EACH(v) static_cast<Narrow*>(fields)[(i + k) * length + first + v] = sum[k][v];
      }
    }
  }
}

}  // namespace
}  // namespace pfcore
