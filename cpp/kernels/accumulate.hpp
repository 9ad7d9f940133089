// Kernels that sum a block's rows and their pairwise products, for means and covariances.
#pragma once

#include "kernels/lanes.hpp"

namespace pfcore {
namespace {

/// The side of a square of products that fits in the registers.
constexpr int kTile = PFCORE_VECTOR_BYTES == 64 ? 4 : 3;

template <class Real>
void add_sums(const Block& block, double* sums) {
  using L = Lanes<Real>;
  const auto* row = static_cast<const typename L::Reals*>(block.values);
  for (int term = 0; term < block.size; ++term, row += block.rounds * L::kPerRound) {
    for (int part = 0; part < L::kPerRound; ++part) {
      typename L::Reals sum = row[part];
      for (int round = 1; round < block.rounds; ++round) sum += row[round * L::kPerRound + part];
      L::add_to(sums + term * kChains + part * L::kCount, sum);
    }
  }
}

template <class Reals, bool Diagonal>
PFCORE_INLINE void add_tile(const Reals* left, const Reals* const* right, int length,
                            Reals* partial) {
  Reals sum[kTile * kTile];
  PFCORE_UNROLL
  for (int entry = 0; entry < kTile * kTile; ++entry) sum[entry] = partial[entry];
  for (int k = 0; k < length; ++k) {
    Reals column[kTile];
    PFCORE_UNROLL
    for (int j = 0; j < kTile; ++j) column[j] = right[j][k];
    PFCORE_UNROLL
    for (int i = 0; i < kTile; ++i) {
      const Reals row = Diagonal ? column[i] : left[i * length + k];
      PFCORE_UNROLL
      for (int j = 0; j < (Diagonal ? i + 1 : kTile); ++j) sum[i * kTile + j] += row * column[j];
    }
  }
  PFCORE_UNROLL
  for (int entry = 0; entry < kTile * kTile; ++entry) partial[entry] = sum[entry];
}

/// As above, where the rows on the right are also contiguous.
template <class Reals, bool Diagonal>
PFCORE_INLINE void add_tile(const Reals* left, const Reals* right, int length, Reals* partial) {
  const Reals* rows[kTile];
  PFCORE_UNROLL
  for (int j = 0; j < kTile; ++j) rows[j] = right + j * length;
  add_tile<Reals, Diagonal>(left, rows, length, partial);
}

template <class Real>
void add_products(const Block& block, void* partial) {
  using Reals = typename Lanes<Real>::Reals;
  const int length = block.rounds * Lanes<Real>::kPerRound;
  const auto* rows = static_cast<const Reals*>(block.values);
  auto* tile = static_cast<Reals*>(partial);
  for (int i = 0; i < block.size; i += kTile) {
    for (int j = 0; j < i; j += kTile, tile += kTile * kTile) {
      add_tile<Reals, false>(rows + i * length, rows + j * length, length, tile);
    }
    add_tile<Reals, true>(rows + i * length, rows + i * length, length, tile);
    tile += kTile * kTile;
  }
}

inline void add_cross_products(const Block& left, const void* right, void* partial) {
  using Reals = Lanes<float>::Reals;
  const int length = left.rounds * Lanes<float>::kPerRound;
  auto* tile = static_cast<Reals*>(partial);
  for (int i = 0; i < left.size; i += kTile) {
    for (int j = 0; j <= i; j += kTile, tile += kTile * kTile) {
      add_tile<Reals, false>(static_cast<const Reals*>(left.values) + i * length,
                             static_cast<const Reals*>(right) + j * length, length, tile);
    }
  }
}

template <class Real>
void flush_products(int size, void* partial, double* products) {
  using Reals = typename Lanes<Real>::Reals;
  auto* sum = static_cast<Reals*>(partial);
  for (int i = 0; i < size; i += kTile) {
    for (int j = 0; j <= i; j += kTile) {
      for (int entry = 0; entry < kTile * kTile; ++entry, ++sum) {
        const int row = i + entry / kTile;
        const int column = j + entry % kTile;
        if (row < size && column <= row) products[column * size + row] += Lanes<Real>::total(*sum);
        *sum = Reals{};
      }
    }
  }
}

}  // namespace
}  // namespace pfcore
