// Kernels for Student t mixtures: a component's density, and weighted scatter matrices for EM.
#pragma once

#include "kernels/lanes.hpp"

namespace pfcore {
namespace {

/// Independent sums kept in registers, to hide the latency of each.
constexpr int kStudentSums = 4;

PFCORE_INLINE bool all_beyond(const Lanes<double>::Reals* squares, double reach) {
  Lanes<double>::Reals least = squares[0];
  for (int s = 1; s < kStudentSums; ++s) least = squares[s] < least ? squares[s] : least;
  return -Lanes<double>::highest(-least) > reach;
}

inline void evaluate_student(const StudentShape& shape, const PointChunk& points, double* values,
                             double* closeness, double* totals, double* scratch) {
  using L = Lanes<double>;
  constexpr int kStep = kStudentSums * L::kCount;
  // Points that are this far off in their first variables need no more work.
  const double reach = 1 / shape.least_closeness;
  for (int first = 0; first < points.rows; first += kStep) {
    L::Reals squares[kStudentSums] = {};
    for (int i = 0; i < points.dim; ++i) {
      const double* column = points.values + i * points.stride + first;
      for (int r = 0; r < kStep; r += L::kCount)
        L::write(scratch + i * kStep + r, L::read(column + r) - shape.centre[i]);
      L::Reals white[kStudentSums] = {};
      for (int j = 0; j <= i; ++j) {
        const double entry = shape.whitening[i * points.dim + j];
        PFCORE_UNROLL
        for (int s = 0; s < kStudentSums; ++s)
          white[s] += entry * L::read(scratch + j * kStep + s * L::kCount);
      }
      PFCORE_UNROLL
      for (int s = 0; s < kStudentSums; ++s) squares[s] += white[s] * white[s];
      if (i % 3 == 2 && i + 2 < points.dim && all_beyond(squares, reach)) break;
    }
    PFCORE_UNROLL
    for (int s = 0; s < kStudentSums; ++s) {
      const int row = first + s * L::kCount;
      L::Reals base = 1 / (1 + squares[s]);
      base = base > L::all(shape.least_closeness) ? base : L::Reals{};
      L::write(closeness + row, base);
      L::Reals value = L::all(shape.height);
      for (auto bits = static_cast<unsigned>(shape.power); bits > 1; bits >>= 1U, base *= base) {
        if ((bits & 1U) != 0) value *= base;
      }
      value *= base;
      L::write(values + row, value);
      L::add_to(totals + row, value);
    }
  }
}

inline void add_scatter(const double* centre, const PointChunk& points, const double* weights,
                        double* sums, double* scratch) {
  using L = Lanes<double>;
  const int size = points.dim + 1;
  for (int i = 0; i < size; ++i) {
    for (int r = 0; r < points.rows; r += L::kCount) {
      L::write(
          scratch + i * kChunkRows + r,
          i < points.dim ? L::read(points.values + i * points.stride + r) - centre[i] : L::all(1));
    }
  }
  for (int i = 0; i < size; ++i) {
    for (int j = 0; j <= i; j += kStudentSums) {
      L::Reals products[kStudentSums] = {};
      for (int r = 0; r < points.rows; r += L::kCount) {
        const L::Reals weighted = L::read(weights + r) * L::read(scratch + i * kChunkRows + r);
        PFCORE_UNROLL
        for (int s = 0; s < kStudentSums; ++s)
          products[s] += weighted * L::read(scratch + (j + s) * kChunkRows + r);
      }
      PFCORE_UNROLL
      for (int s = 0; s < kStudentSums; ++s) {
        if (j + s <= i) sums[i * size + j + s] += L::total(products[s]);
      }
    }
  }
}

}  // namespace
}  // namespace pfcore
