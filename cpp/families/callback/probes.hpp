// Checks on the tails of a family of callbacks. Nothing can be proved about a callback, so its
// potentials are tabulated at a cloud of points and along rays that reach as far as doubles do.
#pragma once

#include <vector>

#include "families/callback/charted.hpp"

namespace pfcore {

class Probes {
 public:
  explicit Probes(const ChartedFamily& family);

  /// Whether the density has died away at the end of every ray, and along the highest ridge.
  bool normalisable(const ChartedFamily& family, const Vector& alpha) const;

  /// The heaviest points at which the density peaks along a ray.
  std::vector<Vector> peaks(const Vector& alpha) const;

  /// The points outside `box`, or at the end of a ray, where the log of the density times the
  /// largest potential is above `level`.
  std::vector<Vector> heavy_outside(const Vector& alpha, const Box& box, double level) const;

  /// The least alpha . psi that a search from the best of the points finds.
  double lowest_energy(const ChartedFamily& family, const Vector& alpha) const;

 private:
  Vector log_density(const Vector& alpha) const {
    return table_.log_base - matmul(table_.potentials, alpha);
  }

  bool has_rising_ridge(const ChartedFamily& family, const Vector& alpha,
                        const Vector& heights) const;

  Matrix points_;
  ChartedFamily::Table table_;
  Vector log_size_;
  std::vector<bool> ends_ray_;
};

}  // namespace pfcore
