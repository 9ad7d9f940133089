// Random numbers by SplitMix64 (Steele, Lea and Flood, 2014), with labelled substreams.
#pragma once

#include <cmath>
#include <cstdint>

#include "base/types.hpp"

namespace pfcore {

/// Every piece of work forks its own stream from the seed and its index, so a result does not
/// depend on the thread that computed it and a checkpoint needs no generator state.
class Random {
 public:
  explicit Random(std::uint64_t seed) : state_(mix(seed)) {}

  Random fork(std::uint64_t label) const { return Random(state_ ^ mix(label + kGolden)); }

  std::uint64_t bits() { return mix(state_ += kGolden); }

  /// In [0, 1).
  double uniform() { return static_cast<double>(bits() >> 11U) * 0x1p-53; }

  double normal() {
    const double radius = std::sqrt(-2 * std::log1p(-uniform()));
    return radius * std::cos(2 * kPi * uniform());
  }

  Vector normals(Index count) {
    return Vector::NullaryExpr(count, [this] { return normal(); });
  }

  /// For two degrees of freedom or more (Marsaglia and Tsang, 2000).
  double chi_squared(double degrees) {
    const double mode = degrees / 2 - 1.0 / 3;
    for (;;) {
      const double x = normal();
      const double root = 1 + x / std::sqrt(9 * mode);
      const double cube = root * root * root;
      if (root > 0 && std::log(uniform()) < x * x / 2 + mode * (1 - cube + std::log(cube)))
        return 2 * mode * cube;
    }
  }

  /// In 0, ..., count - 1.
  int below(int count) { return static_cast<int>(uniform() * count); }

  /// By Fisher and Yates. The order from std::shuffle would depend on the standard library.
  template <class Iterator>
  void shuffle(Iterator first, Iterator last) {
    for (auto size = static_cast<int>(last - first); size > 1; --size)
      std::swap(first[size - 1], first[below(size)]);
  }

 private:
  static constexpr std::uint64_t kGolden = 0x9e3779b97f4a7c15;

  static std::uint64_t mix(std::uint64_t z) {
    z = (z ^ (z >> 30U)) * 0xbf58476d1ce4e5b9;
    z = (z ^ (z >> 27U)) * 0x94d049bb133111eb;
    return z ^ (z >> 31U);
  }

  std::uint64_t state_;
};

}  // namespace pfcore
