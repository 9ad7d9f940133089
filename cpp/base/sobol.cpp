#include "base/sobol.hpp"

#include "base/normal.hpp"

namespace pfcore {
namespace {

std::uint32_t degree_of(std::uint32_t polynomial) {
  std::uint32_t degree = 0;
  while ((polynomial >>= 1U) != 0) ++degree;
  return degree;
}

/// Whether the powers of x, modulo this odd polynomial over GF(2), take every nonzero value.
bool is_primitive(std::uint32_t polynomial) {
  const std::uint32_t top = 1U << degree_of(polynomial);
  std::uint32_t power = 1;
  std::uint32_t order = 0;
  do {
    power <<= 1U;
    if ((power & top) != 0) power ^= polynomial;
    ++order;
  } while (power != 1);
  return order == top - 1;
}

}  // namespace

Sobol::Sobol(int dim, Random random) : directions_(dim), shifts_(dim) {
  const auto word = [&] { return static_cast<std::uint32_t>(random.bits() >> 32U); };
  std::uint32_t polynomial = 1;
  for (int axis = 0; axis < dim; ++axis) {
    Directions& own = directions_[axis];
    const std::uint32_t degree = degree_of(polynomial);
    for (std::uint32_t k = 0; k < own.size(); ++k) {
      if (axis == 0 || k < degree) {
        own[k] = (axis == 0 ? 1U : word() | 1U) << (31 - k);
        continue;
      }
      own[k] = own[k - degree] >> degree;
      for (std::uint32_t back = 1; back <= degree; ++back) {
        if (((polynomial >> (degree - back)) & 1U) != 0) own[k] ^= own[k - back];
      }
    }
    // Matousek's scramble: each digit gains a random sum of those above it.
    Directions scrambled{};
    for (std::uint32_t digit = 0; digit < 32; ++digit) {
      const std::uint32_t spill = (word() | 0x80000000U) >> (31 - digit);
      for (std::size_t k = 0; k < own.size(); ++k) scrambled[k] ^= ((own[k] >> digit) & 1U) * spill;
    }
    own = scrambled;
    shifts_[axis] = word();
    do {
      polynomial += 2;
    } while (!is_primitive(polynomial));
  }
}

// In the order of Gray's code, where each point differs from the last by one direction number.
void Sobol::fill_normal(Index first, Eigen::Ref<Matrix> points) const {
  const std::vector<float>& midpoints = normal_cells();
  const auto start = static_cast<std::uint32_t>(first);
  std::vector<std::uint8_t> changes(points.rows());
  for (std::uint32_t i = 0; i < changes.size(); ++i) {
    for (std::uint32_t index = start + i; (index & 1U) != 0; index >>= 1U) ++changes[i];
  }
  for (Index axis = 0; axis < points.cols(); ++axis) {
    const Directions& own = directions_[axis];
    std::uint32_t bits = shifts_[axis];
    for (std::uint32_t code = start ^ (start >> 1U), k = 0; code != 0; code >>= 1U, ++k) {
      if ((code & 1U) != 0) bits ^= own[k];
    }
    for (Index i = 0; i < points.rows(); ++i) {
      points(i, axis) = midpoints[bits >> (32 - kNormalCellBits)];
      bits ^= own[changes[i]];
    }
  }
}

}  // namespace pfcore
