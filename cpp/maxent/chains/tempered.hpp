// Moments, log Z and draws from several independent runs of parallel tempering.
#pragma once

#include <array>
#include <vector>

#include "maxent/target.hpp"

namespace pfcore {

/// Estimates from tempered chains. A lane is one chain together with its hotter replicas.
struct TemperedSample : Sample {
  /// The variance of a lane's mean, without control variates.
  Vector between_lanes;
  /// The factor by which the control variates cut the variance.
  double control_gain = 1;
  /// The box that many lanes have reached. The mass of a mode that few have seen is unreliable.
  Box frequented;

  /// The largest Gelman-Rubin ratio, given the potentials' variances.
  double r_hat(const Vector& variances) const;
};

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
  /// Call `draw` and `exchange` first.
  TemperedSample sample() const;
  const Vector& alpha() const { return alpha_; }
  /// Some of the target's draws, evenly spaced. Row i is from lane i % kLanes.
  const Matrix& kept() const { return kept_; }
  /// The kept draws, and the states at every higher temperature. They are moved out, to save
  /// memory.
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

/// To about 0.01.
double tempered_log_z(const Target& target, const Vector& alpha, Random random, ThreadPool& pool);

/// Draws from tempered chains, thinned until they are nearly independent.
RowMatrix thinned_draws(const Target& target, const Vector& alpha, Index count, Random random,
                        ThreadPool& pool);

}  // namespace pfcore
