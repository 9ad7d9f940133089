// The interface that a family implements to be fitted by quadrature.
#pragma once

#include <memory>
#include <vector>

#include "maxent/axis_rule.hpp"
#include "maxent/measure.hpp"

namespace pfcore {

class Integrand {
 public:
  virtual ~Integrand() = default;

  virtual const Box& support() const = 0;
  virtual std::unique_ptr<Measure> on(const Grid& grid) const = 0;
  /// The log of the unnormalised mass at each node of one axis.
  virtual Vector log_marginal(const Grid& grid, const Vector& alpha, int axis,
                              ThreadPool& pool) const = 0;
  /// The work of one pass over one point, where a quartic polynomial's is about 1.
  virtual double cost_per_point() const = 0;
  /// Errors at x count as (1 + |x|)^growth in the moments.
  virtual int growth(int axis) const = 0;
  /// False if the potentials may have jumps or kinks.
  virtual bool smooth() const { return true; }
  /// A potential with a larger variance shows that mass has escaped to the outermost points.
  virtual double most_variance() const { return kInfinity; }
  /// False where Z is known to be infinite.
  virtual bool admits(const Vector& alpha) const = 0;
  /// The least energy on the support, or minus infinity if that is not known.
  virtual double lowest_energy(const Vector& alpha) const = 0;
  /// Points of the support beyond `domain` where the density may matter, given its log Z.
  virtual std::vector<Vector> mass_outside(const Vector& alpha, double log_z,
                                           const Box& domain) const = 0;
};

}  // namespace pfcore
