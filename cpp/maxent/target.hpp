// The interfaces that a family implements to be fitted by MCMC with parallel tempering.
#pragma once

#include <algorithm>
#include <memory>
#include <optional>

#include "maxent/basin.hpp"
#include "maxent/draws.hpp"
#include "maxent/qmc_points.hpp"
#include "maxent/sampler.hpp"

namespace pfcore {

/// The pool of draws takes at most this many doubles.
inline constexpr Index kMostKeptEntries = 33'554'432;

/// Discrete variables: variable k takes `counts[k]` values, from `least` upwards by `step`.
struct Grading {
  std::vector<Index> counts;
  double least;
  double step;
};

/// kChains chains on the density reference^(1 - beta) * target^beta.
class Replica {
 public:
  virtual ~Replica() = default;

  /// Starts from the next hotter replica's positions, or from scratch at beta = 0, and burns in.
  virtual void start(const Vector& alpha, double beta, const Replica* hotter, Random random,
                     ThreadPool& pool) = 0;
  /// Stores each sweep in `draws`, [round][variable][chain], unless that is null.
  virtual void advance(int rounds, double* draws) = 0;
  /// A row for each chain. The caller may exchange rows with other replicas.
  virtual Matrix& positions() = 0;
  /// The target's energy less the reference's, for each chain.
  virtual void excess_energy(Vector& energy) = 0;
  /// Adds the potentials of the rounds that `advance` stored to `sums`, a row for each chain.
  virtual void add_potentials(const double* draws, int rounds, Matrix& sums) = 0;
  /// The same for the control variates, if the target has them. Call it after `add_potentials`.
  virtual void add_controls(const double* /*draws*/, int /*rounds*/, Matrix& /*sums*/) {}
};

/// A family of densities, with a broad reference density whose Z is known.
class Target {
 public:
  virtual ~Target() = default;

  virtual int size() const = 0;
  virtual int dim() const = 0;
  /// Samplers and replicas must not outlive the target.
  virtual std::unique_ptr<Sampler> make_sampler() const = 0;
  virtual std::unique_ptr<Replica> make_replica() const = 0;
  virtual double reference_log_z() const = 0;
  /// The reference's unnormalised log density at each row of `points`.
  virtual Vector log_reference(const Matrix& points) const = 0;
  /// The support, if positions are real vectors; else null.
  virtual const Box* real_support() const { return nullptr; }
  /// The values that positions take, if they are discrete variables.
  virtual std::optional<Grading> grading() const { return std::nullopt; }

  /// The rough nanoseconds of one sweep of one chain. Budgets count these, never the clock.
  virtual double cost_per_sweep() const = 0;
  /// The same for the energy, or the potentials, of one point.
  virtual double cost_per_point() const { return cost_per_sweep(); }
  /// The same for the covariance of `count` points.
  virtual double cost_of_covariance(Index count) const {
    return 0.04 * static_cast<double>(count) * size() * size();
  }
  /// How many draws the pool may hold.
  virtual Index most_pooled() const { return kMostKeptEntries / size(); }
  /// How many draws a usual round adds to the pool.
  virtual Index draws_to_keep() const {
    return std::min(std::max<Index>(Index{20} * size(), 2048), most_pooled() / 2);
  }
  /// How many rounds of chains go to `add_potentials` at once.
  virtual int rounds_at_once() const { return 8; }
  /// A measure on the rows of `points`, whose log weights are their log density where alpha is
  /// zero. It must not outlive the target.
  virtual std::unique_ptr<PointMeasure> measure_on(const Matrix& points) const = 0;

  /// Whether each potential has a control variate: a function whose mean is known to be zero.
  virtual bool has_controls() const { return false; }
  /// A column for each potential, of the multiples of the controls that best cancel its noise.
  virtual Matrix regress_on_controls(const Matrix& /*draws*/, const Vector& /*alpha*/,
                                     ThreadPool& /*pool*/) const {
    return {};
  }
  /// Quasi-Monte Carlo points that cover the densities with about these moments, or null.
  virtual std::unique_ptr<QmcPoints> qmc_points(const Vector& /*moments*/,
                                                Random /*random*/) const {
    return nullptr;
  }

  /// False where Z is known to be infinite.
  virtual bool admits(const Vector& /*alpha*/) const { return true; }
  /// Searches for low points of the energy, where mass may hide. It starts from those `known` at
  /// nearby multipliers, and `effort` scales the search for others. Its work is added to `cost`.
  virtual Basins basins(const Vector& /*alpha*/, const Basins& /*known*/, int /*effort*/,
                        Random /*random*/, ThreadPool& /*pool*/, double& /*cost*/) const {
    return {};
  }
  /// Draws of states that are rare now, but that a small step could make common.
  virtual std::optional<Draws> rare_draws(const Vector& /*alpha*/, const Vector& /*moments*/,
                                          Random /*random*/) const {
    return std::nullopt;
  }
  /// Whether any step may raise a far mode that those draws do not foresee.
  virtual bool expects_far_modes() const { return false; }
};

}  // namespace pfcore
