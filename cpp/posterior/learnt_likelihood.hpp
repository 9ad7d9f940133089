// The likelihood of observed outputs, learnt from simulations.
//
// Several models of the outputs are fitted to the simulations in and around a `cloud` of plausible
// parameters. The likelihood is their geometric mean, with the weights that best predict held-out
// simulations (stacking; Yao and others, 2018). Outside the cloud's region it is forced to decay.
#pragma once

#include "posterior/output_model.hpp"
#include "posterior/smc_sampler.hpp"
#include "posterior/success_model.hpp"

namespace pfcore {

struct Simulated {
  Matrix parameters;
  /// The row of a failure is NaN.
  Matrix outputs;
  /// The outputs before measurement errors were added. Empty if none were.
  Matrix quiet = {};
};

/// What the held-out simulations show.
struct Checks {
  /// The simulations tested, and those whose parameters fell outside their own 90% credible region.
  Index tested = 0;
  Index missed = 0;
  /// The log density of each simulation's outputs at its own parameters.
  Vector log_densities;
  /// In nats: a lower bound on how much worse the model predicts replicates than their noise
  /// allows. NaN if there are too few replicates.
  double shortfall = 0;
};

class LearntLikelihood {
 public:
  /// If `thorough`, every simulation in the region is held out once, and the fits are averaged. A
  /// `whole` (integer) parameter may lie anywhere within half a unit of its value.
  LearntLikelihood(const Simulated& simulated, const Vector& observed, const Matrix& cloud,
                   Mask whole, bool thorough, Random random, ThreadPool& pool);

  /// The log likelihood of each row, up to a constant.
  Vector log_at(const Matrix& parameters) const;
  /// The outputs' term of `log_at`, without the region's penalty or the chance of success.
  Vector log_density_at(const Matrix& parameters) const;

  /// Draws from the prior times the likelihood to this `power`.
  SmcDraws draw(const LogDensity& log_prior, double power, Index count, Random random,
                ThreadPool& pool) const;
  /// `count` new draws from the posterior, starting from `points` that are already drawn from it.
  Matrix redraw(const LogDensity& log_prior, const Matrix& points, Index count, Random random,
                ThreadPool& pool) const;

  /// Points around the simulations that came nearest to the observed outputs. They need no model,
  /// so they may find a mode that the models have missed.
  Matrix scouts(Index count, Random random) const;

  /// False if too few simulations succeeded, or their outputs were all the same.
  bool informed() const { return !folds_.empty(); }
  Checks checks(ThreadPool& pool) const;

 private:
  struct Fold {
    /// Each with its stacking weight.
    std::vector<std::pair<double, std::unique_ptr<OutputModel>>> models;
    Simulated held_out;

    Vector log_density(const Matrix& parameters, const Matrix& outputs) const;
  };

  void fit_outputs(const Simulated& successes, Index near, bool thorough, Random random,
                   ThreadPool& pool);
  double shortfall(const Vector& log_densities) const;
  /// Shrinks each integer parameter's distance from its rounded value to this `share` of it.
  Matrix shrink_jitter(const Matrix& parameters, double share) const;
  LogDensity target(const LogDensity& log_prior, double power) const;

  Matrix cloud_;
  Mask whole_;
  StudentMixture region_;
  /// The region's log density at its edge.
  double edge_ = -kInfinity;
  std::optional<SuccessModel> success_;
  /// The parameters of the simulations in the region, those with the closest outputs first.
  Matrix nearest_;
  double lost_ = 0;
  Vector observed_;
  std::vector<Fold> folds_;
};

}  // namespace pfcore
