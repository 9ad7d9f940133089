// The general matrix product. A panel of the left factor is packed so that it stays in the nearest
// cache, and a tile of the result stays in registers (Goto and van de Geijn, 2008).
#pragma once

#include "kernels/lanes.hpp"

namespace pfcore {
namespace {

inline constexpr int kTileRegisters = 3;
template <class Real>
constexpr int kTileRows = kTileRegisters * Lanes<Real>::kCount;
inline constexpr int kTileColumns = 4;
inline constexpr int kPanelDepth = 192;

/// Adds the panel times a few `columns` of the right factor to the `rows` by `count` corner of
/// `to`.
template <class Real>
PFCORE_INLINE void add_tile(const Real* panel, const Real* const* columns, std::int64_t step,
                            int depth, int rows, int count, Real* to, std::int64_t stride) {
  using L = Lanes<Real>;
  using Reals = typename L::Reals;
  Reals sums[kTileColumns][kTileRegisters] = {};
  for (int k = 0; k < depth; ++k) {
    PFCORE_UNROLL
    for (int j = 0; j < kTileColumns; ++j) {
      const Reals factor = columns[j][k * step] - Reals{};
      PFCORE_UNROLL
      for (int v = 0; v < kTileRegisters; ++v)
        sums[j][v] += factor * load<Reals>(panel + k * kTileRows<Real> + v * L::kCount);
    }
  }
  Real tile[kTileColumns * kTileRows<Real>];
  PFCORE_UNROLL
  for (int k = 0; k < kTileColumns * kTileRegisters; ++k)
    store(tile + k * L::kCount, sums[k / kTileRegisters][k % kTileRegisters]);
  for (int j = 0; j < count; ++j) {
    for (int i = 0; i < rows; ++i) to[j * stride + i] += tile[j * kTileRows<Real> + i];
  }
}

template <class Real>
void add_product(const StridedOf<Real>& left, const StridedOf<Real>& right, bool lower,
                 Real* result) {
  const auto least = [](std::int64_t a, std::int64_t b) { return static_cast<int>(a < b ? a : b); };
  alignas(64) Real panel[kPanelDepth * kTileRows<Real>];
  for (std::int64_t first = 0; first < left.cols; first += kPanelDepth) {
    const int depth = least(kPanelDepth, left.cols - first);
    for (std::int64_t top = 0; top < left.rows; top += kTileRows<Real>) {
      const int rows = least(kTileRows<Real>, left.rows - top);
      for (int k = 0; k < depth; ++k) {
        const Real* from = left.data + top * left.row_step + (first + k) * left.col_step;
        PFCORE_UNROLL
        for (int i = 0; i < kTileRows<Real>; ++i)
          panel[k * kTileRows<Real> + i] = i < rows ? from[i * left.row_step] : 0;
      }
      const std::int64_t end = lower ? top + rows : right.cols;
      for (std::int64_t j = 0; j < end; j += kTileColumns) {
        const int count = least(kTileColumns, end - j);
        const Real* columns[kTileColumns];
        for (int k = 0; k < kTileColumns; ++k)
          columns[k] =
              right.data + first * right.row_step + (j + least(k, count - 1)) * right.col_step;
        add_tile(panel, columns, right.row_step, depth, rows, count, result + j * left.rows + top,
                 left.rows);
      }
    }
  }
}

}  // namespace
}  // namespace pfcore
