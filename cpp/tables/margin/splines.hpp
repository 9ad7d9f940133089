// Cubic B-splines on increasing knots, held constant beyond the first and the last.
#pragma once

#include <array>

#include "base/types.hpp"

namespace pfcore {

class Splines {
 public:
  /// The four splines that are not zero at a point.
  struct Values {
    Index first = 0;
    std::array<double, 4> heights{};

    double dot(const Vector& alpha) const {
      return heights[0] * alpha[first] + heights[1] * alpha[first + 1] +
             heights[2] * alpha[first + 2] + heights[3] * alpha[first + 3];
    }
    void add_to(Vector& sums, double weight) const {
      for (Index k = 0; k < 4; ++k) sums[first + k] += weight * heights[k];
    }
  };

  explicit Splines(const Vector& knots);

  Index size() const { return knots_.size() + 2; }
  const Vector& knots() const { return knots_; }
  double front() const { return knots_[0]; }
  double back() const { return knots_[knots_.size() - 1]; }
  Values at(double t) const;

 private:
  Vector knots_;
  /// The knots with three more at each end, at that end's spacing.
  Vector padded_;
};

/// The index i of rising `edges` with edges[i] <= t < edges[i + 1], or of the nearest interval.
inline Index interval_of(const Vector& edges, double t) {
  return std::upper_bound(edges.data() + 1, edges.data() + edges.size() - 1, t) - edges.data() - 1;
}

}  // namespace pfcore
