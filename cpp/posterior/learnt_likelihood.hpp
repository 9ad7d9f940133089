// The likelihood of observed outputs, learnt from simulations.
//
// Several models of the outputs are fitted to the simulations in and around a cloud of plausible
// parameters. It is their geometric mean, under the weights with which they best predict
// simulations that were held out (stacking; Yao and others, 2018). Outside the cloud's region it is
// made to fall.
#pragma once

#include "posterior/output_model.hpp"
#include "posterior/smc_sampler.hpp"
#include "posterior/success_model.hpp"
#include "study/function_problem.hpp"

namespace pfcore {

struct Simulated {
  Matrix parameters;
  /// The row of a failure is NaN.
  Matrix outputs;
  /// The same before any errors of measurement were added. It is empty if none were.
  Matrix quiet = {};
};

/// What the held-out simulations show.
struct Checks {
  /// How many were tested, and how many of their parameters fell outside the 90% region that their
  /// outputs give.
  Index tested = 0;
  Index missed = 0;
  /// The log density of each one's outputs at its own parameters.
  Vector log_densities;
  /// In nats: by how much the model clearly predicts replicates worse than their own noise allows.
  /// It is NaN if they are too few to tell.
  double shortfall = 0;
};

class LearntLikelihood {
 public:
  /// If it is `thorough`, every simulation is held out once, and the fits are averaged.
  /// A parameter that is `whole` may lie anywhere within half a unit of its value.
  LearntLikelihood(const Simulated& simulated, const Vector& observed, const Matrix& cloud,
                   Mask whole, bool thorough, Random random, ThreadPool& pool);

  /// For each row, up to a constant.
  Vector log_at(const Matrix& parameters) const;
  /// The part of that which is the density of the observed outputs.
  Vector log_density_at(const Matrix& parameters) const;

  /// Draws from the prior times the likelihood to this `power`.
  SmcDraws draw(const LogDensity& log_prior, double power, Index count, Random random,
                ThreadPool& pool) const;
  /// `count` new draws from the posterior, given some.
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
    /// With their weights.
    std::vector<std::pair<double, std::unique_ptr<OutputModel>>> models;
    Simulated held_out;

    Vector log_density(const Matrix& parameters, const Matrix& outputs) const;
  };

  void fit_outputs(const Simulated& successes, Index near, bool thorough, Random random,
                   ThreadPool& pool);
  double shortfall(const Vector& log_densities) const;
  /// With whole parameters this `share` as far from their values.
  Matrix drawn_in(const Matrix& parameters, double share) const;
  LogDensity target(const LogDensity& log_prior, double power) const;

  Matrix cloud_;
  Mask whole_;
  StudentMixture region_;
  /// The region's log density at its edge.
  double edge_ = -kInfinity;
  std::optional<SuccessModel> success_;
  /// The near simulations' parameters, from those whose outputs are nearest to the observed ones.
  Matrix nearest_;
  double lost_ = 0;
  Vector observed_;
  std::vector<Fold> folds_;
};

}  // namespace pfcore
