// The paper's particle filter on the likelihood, run to within the pool's noise of the optimum.
#pragma once

#include "filter/move.hpp"
#include "maxent/sampled/pooled_newton.hpp"
#include "maxent/sampled/rounds.hpp"

namespace pfcore {

/// A particle's move is a run of Newton steps on the pool, and its damping says how far they may
/// go. Its measurement is a round of draws, which join the pool whether or not the steps did harm.
/// Its value is the objective, on the draws of all the particles.
class PooledFilter : public Move, public Problem {
 public:
  PooledFilter(const Likelihood& likelihood, DrawPool& draws, SamplingRounds& rounds,
               PooledNewton& newton, Work& work)
      : likelihood_(likelihood), draws_(draws), rounds_(rounds), newton_(newton), work_(work) {}

  /// StepOptions::share_kept at the initial damping.
  static constexpr double kUsualShareKept = 0.4;

  /// Starts at `iterate`, where the pool must have draws. Ends at the first iterate whose steps
  /// settle, or else at the best. Returns the last steps.
  Steps run(Iterate& iterate, int particles, Random random);

  /// Goes back to the best waypoint, and returns true, if the pool now shows the iterate is worse.
  bool undo_harm(Iterate& iterate, Random random);
  /// Makes the iterate a waypoint.
  void mark(Iterate& iterate);
  double objective(const Vector& alpha);
  /// The square of the Newton decrement that the pool's noise gives, at its present tilt.
  double noise() const;

  Problem& problem() override { return *this; }
  void advance(Population& particles, Random random, ThreadPool& pool) override;

  const Box& bounds() const override { return likelihood_.bounds; }
  void evaluate(const std::vector<Point*>& points, Random random, ThreadPool& pool) override;
  double value_of(const Vector& residuals) const override { return root_mean_square(residuals); }

 private:
  struct State : MoveState {
    explicit State(Iterate its) : iterate(std::move(its)) {}
    Iterate iterate;
  };

  const Likelihood& likelihood_;
  DrawPool& draws_;
  SamplingRounds& rounds_;
  PooledNewton& newton_;
  Work& work_;
  /// The start of particles that have no state yet; later, the first iterate that settles.
  Iterate leader_;
  Steps last_;
  bool settled_ = false;
};

}  // namespace pfcore
