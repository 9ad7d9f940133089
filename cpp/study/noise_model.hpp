// Estimates a function's noise from replicates (evaluations of one point under different seeds):
// its size near a point, its kind, and whether common random numbers help.
#pragma once

#include <deque>
#include <map>

#include "study/log.hpp"

namespace pfcore {

/// Relative changes below this are only rounding.
constexpr double kRounding = 1e-14;
/// An effect counts as real at this many standard errors.
constexpr double kClear = 3;
/// An event is this many times the usual scatter.
constexpr double kEventSize = 8;

class NoiseModel {
 public:
  /// Learns from a newly completed evaluation, whichever part of the search asked for it.
  void observe(const Log& log, Id id, bool takes_seeds);
  /// Records an outlier: a value that a replicate showed to be off by `error`.
  void note_outlier(double error);

  /// Each output's variance, from the `pairs` pairs of replicates nearest `x` in units of `scale`.
  Vector variances_near(const Log& log, const Vector& x, const Vector& scale, Index pairs) const;

  /// From the same pairs: rows whose Gram matrix is the covariance of one evaluation.
  Matrix deviations_near(const Log& log, const Vector& x, const Vector& scale, Index pairs) const;

  /// No replicates have ever differed by more than rounding.
  bool exact() const { return differed_ == 0; }
  /// Outliers come on both sides, so the mean may not exist, and the centre is what counts.
  bool heavy_tailed() const;
  /// Discrete noise: replicates often agree, but not always. Only a mean of many can be trusted.
  bool jumps() const { return !exact() && often_agrees() && !heavy_tailed(); }
  /// Binary outcomes: all jumps are about one size, so ranks say little about their probability.
  bool yes_or_no() const;
  /// A floor on a scalar's variance, for points whose own few replicates happen to agree.
  double least_variance() const { return jumps() ? jump_variance_ : 0; }
  /// Whether the noise anywhere has been orders of magnitude above this standard deviation.
  bool dwarfs(double deviation) const { return most_change_ > 1e3 * deviation; }
  Index outliers() const { return high_ + low_; }
  /// Whether common random numbers take most of the noise out of a comparison.
  bool pairing_helps() const;
  /// The share of a difference's variance that common random numbers leave. It is 1 if the function
  /// takes no seeds, and otherwise 0 until there is noise to measure it on.
  double unpaired_share = 1;
  /// Whether a seed seems to add the same noise to every point.
  bool additive = false;

  /// Whether outliers that fall `high` times above and `low` times below are on both sides.
  static bool two_sided(Index high, Index low);

  void assume_noise() { differed_ = std::max<Index>(differed_, 1); }
  /// Keeps only what is known of common random numbers.
  void forget_replicates();
  /// Lets later replicates pair up with an evaluation that was observed before it was saved.
  void recall(const Log& log, Id id) { exchange_latest(log, id); }
  /// Saves or restores the private members only.
  void transfer(const Fields& io, const Log& log);

 private:
  /// Each pair's difference over sqrt(2), nearest first; and how many pairs are at the nearest x.
  std::pair<Matrix, Index> differences_near(const Log& log, const Vector& x, const Vector& scale,
                                            Index pairs) const;
  bool often_agrees() const;
  bool jumps_are_alike() const { return most_change_ < 2 * least_change_; }
  void note_pair(const Vector& first, const Vector& second);
  /// Records `id` as the latest evaluation at its point. Returns the previous one there, or -1.
  Id exchange_latest(const Log& log, Id id);

  std::map<std::vector<double>, Id> latest_;
  std::deque<std::pair<Id, Id>> pairs_;
  Index agreed_ = 0;
  Index differed_ = 0;
  /// Of the norms of the pairs' differences: the least, the greatest, half the recent mean square.
  double least_change_ = kInfinity;
  double most_change_ = 0;
  double jump_variance_ = 0;
  /// The largest norm of the outputs in a pair that agreed.
  double agreed_size_ = 0;
  /// The outliers on each side.
  Index high_ = 0;
  Index low_ = 0;
  /// The sizes of the largest few on each side, in rising order.
  Vector highest_ = Vector::Zero(3);
  Vector lowest_ = Vector::Zero(3);
};

/// Weights that bring the noise of high-variance residuals down to a few times that of the least
/// noisy ones. `rough` variances rest on a few replicates, and must differ by more.
Vector variance_weights(const Vector& variances, bool rough);

/// `variance_weights`, except that a residual that is clearly not zero keeps its full weight. If
/// all residuals can vanish, weights do not move the minimum, and these keep a noisy one from
/// hiding the rest. `residuals` is the mean of `count` evaluations.
Vector balancing_weights(const Vector& residuals, const Vector& variances, double count,
                         bool rough);

}  // namespace pfcore
