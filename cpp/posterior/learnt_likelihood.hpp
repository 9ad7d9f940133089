// The likelihood of observed outputs, learnt from simulations.
//
// A model of the outputs is fitted to the simulations in and around a `cloud` of plausible
// parameters. Outside the cloud's region the likelihood is forced to decay.
//
// If many simulations give exactly the observed outputs, the likelihood is the chance of that
// event.
#pragma once

#include "posterior/blend.hpp"
#include "posterior/envelopes.hpp"
#include "posterior/scouts.hpp"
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

class LearntLikelihood {
 public:
  /// If `thorough`, every simulation in the region is held out once, and the fits are averaged. A
  /// `whole` (integer) parameter may lie anywhere within half a unit of its value.
  LearntLikelihood(const Simulated& simulated, const Vector& observed, const Matrix& cloud,
                   Mask whole, bool thorough, Random random, ThreadPool& pool);
  /// It has no simulations, so it gives no scouts and no checks.
  explicit LearntLikelihood(Reader& reader);
  void write(Writer& writer) const;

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

  const Scouts& scouts() const { return scouts_; }

  /// False if too few simulations succeeded, or their outputs were all the same.
  bool informed() const { return blend_ || tie_; }
  /// The simulations that gave the observed outputs, if the likelihood is their chance. Then there
  /// are no `checks`.
  Index ties() const { return ties_; }
  Checks checks(ThreadPool& pool) const;

 private:
  /// The first `near` simulations are in the region, and the first `close` in or beside it.
  void fit_outputs(const Simulated& successes, const Vector& observed, Index near, Index close,
                   bool thorough, Random random, ThreadPool& pool);
  /// Shrinks each integer parameter's distance from its rounded value to this `share` of it.
  Matrix shrink_jitter(const Matrix& parameters, double share) const;
  LogDensity target(const LogDensity& log_prior, double power, ThreadPool& pool) const;

  Matrix cloud_;
  Mask whole_;
  StudentMixture region_;
  /// The region's log density at its edge.
  double edge_ = -kInfinity;
  std::optional<SuccessModel> success_;
  std::optional<SuccessModel> tie_;
  Index ties_ = 0;
  std::optional<Envelopes> envelopes_;
  Scouts scouts_;
  double lost_ = 0;
  std::optional<Blend> blend_;
  /// The near simulations, those whose summaries are most like the observed ones first.
  std::vector<int> nearest_;
};

}  // namespace pfcore
