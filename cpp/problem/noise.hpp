#pragma once

#include "problem/problem.hpp"

namespace pfcore {

/// What has been seen of the kind of a function's noise. Its size varies with x, so each move
/// measures that for itself.
class NoiseProfile {
 public:
  /// Takes in the outputs of two evaluations at one point, under different seeds.
  void note_repeat(const Vector& first, const Vector& second);
  /// Takes in any number of them, as rows.
  void note_repeats(const Matrix& rows);
  void note_noise() { differed_ = std::max<Index>(differed_, 1); }
  /// Takes in a value that a repeat showed to be off by `error`, far more than is usual.
  void note_outlier(double error, Index evaluations);

  /// No repeat has ever differed by more than rounding.
  bool exact() const { return differed_ == 0; }
  /// Outliers come on both sides, so the mean may not exist, and the centre is what counts.
  bool wild() const;
  /// Repeats often agree, and otherwise differ by about one amount. Ranks say little of its odds.
  bool yes_or_no() const;
  /// Repeats often agree, and sometimes do not. Only a mean over many can then be trusted.
  bool jumps() const { return !exact() && often_agrees() && !wild(); }
  /// The variance that a point should be taken to have, even if its own few repeats agree.
  double least_variance() const { return jumps() ? variance_ : 0; }
  Index outliers() const { return high_ + low_; }
  /// About how much one-sided outliers lately add to the mean, which ranks cannot see.
  double hidden_cost(Index evaluations) const;

  /// The share of the noise's variance that is left in a difference on common random numbers. It
  /// is 1 if the function takes no seeds, and 0 until there is noise to measure it on.
  double unpaired_share = 1;

  void transfer(Transfer& io);

 private:
  bool often_agrees() const;

  Index agreed_ = 0;
  Index differed_ = 0;
  /// Of the norms of the differences: the least, the greatest, and half the recent mean square.
  double least_change_ = kInfinity;
  double most_change_ = 0;
  double variance_ = 0;
  Index high_ = 0;
  Index low_ = 0;
  double last_error_ = 0;
  Index last_seen_ = 0;
};

/// Weights that bring the noise of loud residuals down to `ratio` times that of the quiet ones.
Vector quieting_weights(const Vector& variances, double ratio);

/// The same, but a residual that is clearly not zero keeps its whole weight. Residuals that can all
/// vanish have the same best x under any weights, and these keep a loud one from hiding the rest.
/// `residuals` is the mean of `count` evaluations.
Vector balancing_weights(const Vector& residuals, const Vector& variances, double count,
                         double ratio);

/// The standard error of half the squared norm of `residuals`, whose entries have these variances.
double noise_in_cost(const Vector& residuals, const Vector& variances);

}  // namespace pfcore
