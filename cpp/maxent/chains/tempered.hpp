#pragma once

#include <array>
#include <utility>
#include <vector>

#include "maxent/target.hpp"

namespace pfcore {

/// What a run of tempered chains from a fresh start saw.
struct TemperedSample : Sample {
  /// The variance of a lane's plain mean, which no control has touched.
  Vector between_lanes;
  /// How many times less variance the controls left.
  double control_gain = 1;
  /// Where many lanes have been. A mode that only a few have seen has no trustworthy weight.
  Box frequented;

  /// The largest Gelman-Rubin ratio, given the potentials' variances.
  double r_hat(const Vector& variances) const;
};

/// Independent runs of tempering from a fresh start, which can be carried on.
class TemperedRuns {
 public:
  /// The number of runs is fixed, so that the bits do not depend on the threads.
  static constexpr int kRuns = 4;
  static constexpr Index kLanes = Index{kRuns} * kChains;
  /// The most that a run spends on burning in, in rough nanoseconds.
  static constexpr double kFullBurnIn = 3e9;

  /// `controlled` asks for the target's controls, which are used where they lessen the noise.
  TemperedRuns(const Target& target, const Vector& alpha, bool controlled, double burn_in,
               Random random, ThreadPool& pool);
  ~TemperedRuns();

  /// Carries on to at least `count` draws in all.
  void draw(double count);
  /// Carries on until each run has swept all its replicas this many times, for log Z.
  void exchange(int times);
  /// Needs both draws and exchanges.
  TemperedSample sample() const;
  const Vector& alpha() const { return alpha_; }
  /// Some of the target's draws, evenly spaced. Row i is from lane i % kLanes.
  const Matrix& kept() const { return kept_; }
  /// Those, and the present states at every higher temperature. They can be large, so they are
  /// handed over.
  Draws draws() &&;

 private:
  struct Run;

  void advance(int index, Index rounds, Matrix& kept);
  void regress();

  const Target& target_;
  Vector alpha_;
  bool controlled_;
  ThreadPool& pool_;
  std::vector<Run> runs_;
  Index rounds_ = 0;
  Matrix kept_;
  /// For each half of the lanes.
  std::array<Matrix, 2> coefficients_;
  Index regressed_rows_ = 0;
};

/// Draws so far apart in their chains that they pass for independent.
RowMatrix thinned_draws(const Target& target, const Vector& alpha, Index count, Random random,
                        ThreadPool& pool);

}  // namespace pfcore
