// The one estimate of a function's noise: its size near a point, its kind, and whether common
// random numbers help. It learns from replicates, which are evaluations of one point under
// different seeds, whoever asked for them.
#pragma once

#include <deque>
#include <map>

#include "study/log.hpp"

namespace pfcore {

/// Relative changes below this are only rounding.
constexpr double kRounding = 1e-14;
/// An effect counts as real at this many standard errors.
constexpr double kClear = 3;

class NoiseModel {
 public:
  /// Takes in an evaluation that has just been completed.
  void observe(const Log& log, Id id, bool takes_seeds);
  /// Takes in a value that a replicate showed to be off by `error`, far more than is usual.
  void note_outlier(double error) { ++(error > 0 ? high_ : low_); }

  /// Of each output, from the `pairs` pairs of replicates nearest to `x` in units of `scale`.
  Vector variances_near(const Log& log, const Vector& x, const Vector& scale, Index pairs) const;

  /// From the same pairs: rows whose Gram matrix is the covariance of one evaluation.
  Matrix deviations_near(const Log& log, const Vector& x, const Vector& scale, Index pairs) const;

  /// No replicates have ever differed by more than rounding.
  bool exact() const { return differed_ == 0; }
  /// Outliers come on both sides, so the mean may not exist, and the centre is what counts.
  bool heavy_tailed() const;
  /// Replicates often agree, and sometimes do not. Only a mean over many can then be trusted.
  bool jumps() const { return !exact() && often_agrees() && !heavy_tailed(); }
  /// They jump by about one amount, so ranks say little of the odds.
  bool yes_or_no() const;
  /// The variance that a scalar should be taken to have, even if its own few replicates agree.
  double least_variance() const { return jumps() ? jump_variance_ : 0; }
  /// Whether the noise elsewhere has been larger by orders than this standard deviation.
  bool dwarfs(double deviation) const { return most_change_ > 1e3 * deviation; }
  Index outliers() const { return high_ + low_; }
  /// Whether common random numbers take most of the noise out of a comparison.
  bool pairing_helps() const;
  /// The share of the variance that they leave in a difference. It is 1 if the function takes no
  /// seeds, and 0 until there is noise to measure it on.
  double unpaired_share = 1;
  /// Whether a seed seems to add the same noise to every point.
  bool additive = false;

  /// Whether outliers that fall `high` times above and `low` times below are on both sides.
  static bool two_sided(Index high, Index low);

  /// Takes it as known that there is noise.
  void assume_noise() { differed_ = std::max<Index>(differed_, 1); }
  /// Keeps only what is known of common random numbers.
  void forget_replicates();
  /// Lets later replicates pair up with an evaluation that was observed before it was saved.
  void recall(const Log& log, Id id) { exchange_latest(log, id); }
  /// All but the public members.
  void transfer(const Fields& io, const Log& log);

 private:
  /// Each pair's difference over root 2, nearest first; and how many are at the nearest place.
  std::pair<Matrix, Index> differences_near(const Log& log, const Vector& x, const Vector& scale,
                                            Index pairs) const;
  bool often_agrees() const;
  bool jumps_are_alike() const { return most_change_ < 2 * least_change_; }
  void note_pair(const Vector& first, const Vector& second);
  /// The evaluation that was last seen at the same point, or -1.
  Id exchange_latest(const Log& log, Id id);

  std::map<std::vector<double>, Id> latest_;
  std::deque<std::pair<Id, Id>> pairs_;
  Index agreed_ = 0;
  Index differed_ = 0;
  /// Of the norms of the differences: the least, the greatest, and half the recent mean square.
  double least_change_ = kInfinity;
  double most_change_ = 0;
  double jump_variance_ = 0;
  /// The largest outputs of replicates that agreed.
  double agreed_size_ = 0;
  /// The outliers on each side.
  Index high_ = 0;
  Index low_ = 0;
};

/// Weights that bring the noise of high-variance residuals down to a few times that of the quiet
/// ones. `rough` variances rest on a few replicates, and must differ by more.
Vector variance_weights(const Vector& variances, bool rough);

/// The same, but a residual that is clearly not zero keeps its whole weight. Residuals that can all
/// vanish have the same best x under any weights, and these keep a noisy one from hiding the rest.
/// `residuals` is the mean of `count` evaluations.
Vector balancing_weights(const Vector& residuals, const Vector& variances, double count,
                         bool rough);

/// The standard error of half the squared norm of `residuals`, whose entries have these variances.
double noise_in_cost(const Vector& residuals, const Vector& variances);

}  // namespace pfcore
