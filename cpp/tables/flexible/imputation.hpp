// Weighted draws of a row's gaps from a flexible density, given its other cells.
#pragma once

#include "base/thread_pool.hpp"
#include "tables/flexible/flexible.hpp"

namespace pfcore {

struct Completions {
  /// A row of draws for each gap, in reading order. One with no weight may hold NaN.
  RowMatrix values;
  RowMatrix weights;
};

/// `known` has the first columns. If `alike`, every row uses the same random numbers.
Completions complete(const FlexibleDensity& density, const Matrix& known, Index draws, bool alike,
                     const Random& random, ThreadPool& pool);

}  // namespace pfcore
