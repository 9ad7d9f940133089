// Importance sampling of one member of a family from a mixture proposal, in bounded memory.
#pragma once

#include <vector>

#include "maxent/sampled/proposal_mixture.hpp"
#include "maxent/target.hpp"

namespace pfcore {

/// The first draws are all kept. Later ones count in the sums, but only enough of the heaviest are
/// kept that none has an outsize weight. The draws come in independent lanes, for error estimates.
class ImportanceRuns {
 public:
  /// Makes the first `count` draws.
  ImportanceRuns(const Target& target, Vector alpha, ProposalMixture mixture, Index count,
                 Random random, ThreadPool& pool);

  /// Carries on to at least `count` draws in all.
  void draw(double count);
  Sample sample() const;
  Draws draws() const;

  /// For each of `points`, drawn from the target itself, the share of its importance weight above
  /// the largest weight so far. The mixture's draws say nothing of that share of the mass.
  Vector unseen_shares(const Matrix& points) const;

 private:
  static constexpr int kLanes = 64;

  struct Lane {
    Vector moments;
    double log_mass = -kInfinity;
    double largest_log_weight = -kInfinity;
    std::vector<Vector> kept = {};
    /// Each draw is kept until the lane has grown by this factor.
    std::vector<double> stays_until = {};
  };

  void add(Lane& lane, Index count, double growth, Random random) const;

  const Target& target_;
  Vector alpha_;
  ProposalMixture mixture_;
  Random random_;
  ThreadPool& pool_;
  std::vector<Lane> lanes_;
  /// The number of draws in each lane, at first and now.
  Index first_;
  Index each_;
  /// The first draws' log Z, against which a later one counts as heavy.
  double first_log_z_ = 0;
};

}  // namespace pfcore
