// Weighted sums of products of monomials, over a staircase-shaped part of their Gram matrix.
#pragma once

#include "kernels/accumulate.hpp"

namespace pfcore {
namespace {

/// Registers of points in a row of the table.
constexpr int kStairLength = kStairRounds * Lanes<double>::kPerRound;

/// Each monomial of a block of points, times the root of the point's weight.
inline void fill_stair_table(const Staircase& stairs, const double* draws, const double* roots,
                             Lanes<double>::Reals* table) {
  using L = Lanes<double>;
  for (int k = 0; k < kStairLength; ++k) table[k] = L::read(roots + k * L::kCount);
  for (int row = 1; row < stairs.size; ++row) {
    const L::Reals* earlier = table + stairs.earlier[row] * kStairLength;
    L::Reals* out = table + row * kStairLength;
    for (int round = 0; round < kStairRounds; ++round) {
      const double* x = draws + (round * stairs.dim + stairs.axis[row]) * kChains;
      for (int k = 0; k < L::kPerRound; ++k) *out++ = *earlier++ * L::read(x + k * L::kCount);
    }
  }
}

inline void add_staircase(const Staircase& stairs, const double* draws, const double* roots,
                          int blocks, double* sums, void* scratch) {
  using L = Lanes<double>;
  using Reals = L::Reals;
  Reals* const table = static_cast<Reals*>(scratch);
  Reals* const partial = table + (stairs.size + kTile) * kStairLength;
  const auto each_tile = [&](const auto& visit) {
    Reals* tile = partial;
    for (int i = 0; i < stairs.size; i += kTile) {
      for (int j = 0; j < stairs.widths[i]; j += kTile, tile += kTile * kTile) visit(i, j, tile);
    }
  };
  for (int block = 0; block < blocks; ++block) {
    const int first = block * kStairRounds * kChains;
    fill_stair_table(stairs, draws + first * stairs.dim, roots + first, table);
    each_tile([&](int i, int j, Reals* tile) {
      const Reals* right[kTile];
      for (int k = 0; k < kTile; ++k) right[k] = table + stairs.right_rows[j + k] * kStairLength;
      add_tile<Reals, false>(table + i * kStairLength, right, kStairLength, tile);
    });
  }
  each_tile([&](int i, int j, Reals* tile) {
    for (int entry = 0; entry < kTile * kTile; ++entry) {
      const int row = i + entry / kTile;
      const int column = j + entry % kTile;
      if (row < stairs.size && column < stairs.size)
        sums[row * stairs.size + column] += L::total(tile[entry]);
      tile[entry] = Reals{};
    }
  });
}

}  // namespace
}  // namespace pfcore
