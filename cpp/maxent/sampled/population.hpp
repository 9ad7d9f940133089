#pragma once

#include "filter/move.hpp"
#include "maxent/sampled/pooled_newton.hpp"
#include "maxent/sampled/rounds.hpp"

namespace pfcore {

/// The paper's filter on the likelihood, which brings an iterate to within the pool's noise of the
/// optimum.
///
/// A particle's move is a run of Newton steps on the pool, and its damping says how far they may
/// go. Its measurement is a round of draws, which join the pool whether or not the steps did harm.
/// Its value is the objective, on the draws of all the particles.
class PooledFilter : public Move, public Problem {
 public:
  PooledFilter(const Likelihood& likelihood, DrawPool& draws, SamplingRounds& rounds,
               PooledNewton& newton, Work& work)
      : likelihood_(likelihood), draws_(draws), rounds_(rounds), newton_(newton), work_(work) {}

  /// The share that steps with the first damping keep; see StepOptions.
  static constexpr double kUsualShareKept = 0.4;

  /// Starts from an iterate that the pool has draws of, and ends at one where the steps have
  /// settled, or else at the best. Returns the last steps.
  Steps run(Iterate& iterate, int particles, Random random);

  /// If the pool now shows that the way to the iterate did harm, goes back to the best waypoint.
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
  /// Where particles with no state yet are, and then the first iterate that settles.
  Iterate leader_;
  Steps last_;
  bool settled_ = false;
};

}  // namespace pfcore
