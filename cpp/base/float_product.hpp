// The matrix product in single precision, for tables that are large and need few digits.
#pragma once

#include "base/types.hpp"
#include "kernels/dispatch.hpp"

namespace pfcore {

/// Adds the product to `to`, whose columns must be contiguous. If `lower`, entries above the
/// diagonal may be wrong.
template <class Left, class Right>
void add_float_product(const Left& left, const Right& right, float* to, bool lower = false) {
  static const auto add = kernels_for().add_float_product;
  add({left.data(), left.rows(), left.cols(), left.rowStride(), left.colStride()},
      {right.data(), right.rows(), right.cols(), right.rowStride(), right.colStride()}, lower, to);
}

}  // namespace pfcore
