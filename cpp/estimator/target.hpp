#pragma once

#include <algorithm>
#include <memory>

#include "estimator/even_points.hpp"
#include "estimator/measure.hpp"
#include "estimator/sampler.hpp"

namespace pfcore {

/// Kept draws take at most this many doubles.
inline constexpr Index kMostKeptEntries = 33'554'432;

/// kChains chains on the density reference^(1 - beta) * target^beta.
class Tier {
 public:
  virtual ~Tier() = default;

  /// Starts from the next hotter tier's positions, or from scratch at beta = 0, and burns in.
  virtual void start(const Vector& alpha, double beta, const Tier* hotter, Random random,
                     ThreadPool& pool) = 0;
  /// Stores each sweep in `draws`, [round][variable][chain], unless that is null.
  virtual void advance(int rounds, double* draws) = 0;
  /// A row for each chain. The caller may exchange rows with other tiers.
  virtual Matrix& positions() = 0;
  /// The target's energy less the reference's, for each chain.
  virtual void excess_energy(Vector& energy) = 0;
  /// Adds the potentials of the rounds that `advance` stored to `sums`, a row for each chain.
  virtual void add_potentials(const double* draws, int rounds, Matrix& sums) = 0;
  /// The same for the controls of a target that has them, after `add_potentials`.
  virtual void add_controls(const double* /*draws*/, int /*rounds*/, Matrix& /*sums*/) {}
};

/// A family as MCMC sees it, with a broad reference density whose Z is known.
class Target {
 public:
  virtual ~Target() = default;

  virtual int size() const = 0;
  virtual int dim() const = 0;
  /// Samplers and tiers must not outlive the target.
  virtual std::unique_ptr<Sampler> make_sampler() const = 0;
  virtual std::unique_ptr<Tier> make_tier() const = 0;
  virtual double reference_log_z() const = 0;

  /// The rough nanoseconds of one sweep of one chain. Budgets count these, never the clock.
  virtual double cost_per_sweep() const = 0;
  /// The same for one kept draw in one pass of a Newton step.
  virtual double cost_per_kept_draw() const { return cost_per_sweep(); }
  /// How many draws to keep for reweighting.
  virtual Index draws_to_keep() const;
  /// The measure of `draws`, one a row, made at `alpha`.
  virtual std::unique_ptr<Measure> reweight(const Matrix& draws, const Vector& alpha) const = 0;

  /// Whether each potential has a control: a function whose mean is known to be zero.
  virtual bool has_controls() const { return false; }
  /// A column for each potential, of the multiples of the controls that best cancel its noise.
  virtual Matrix regress_on_controls(const Matrix& /*draws*/, const Vector& /*alpha*/,
                                     ThreadPool& /*pool*/) const {
    return {};
  }
  /// Points that cover the densities with about these moments, or null.
  virtual std::unique_ptr<EvenPoints> even_points(const Vector& /*moments*/,
                                                  Random /*random*/) const {
    return nullptr;
  }

  /// False where Z is known to be infinite.
  virtual bool admits(const Vector& /*alpha*/) const { return true; }
  /// Whether a mode outside `visited` would shift the moments by more than `tolerance`.
  virtual bool hides_mass(const Vector& /*alpha*/, const Box& /*visited*/,
                          double /*tolerance*/) const {
    return false;
  }
};

inline Index Target::draws_to_keep() const {
  return std::clamp<Index>(Index{200} * size(), 8192, kMostKeptEntries / size());
}

}  // namespace pfcore
