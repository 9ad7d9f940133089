#pragma once

#include <vector>

#include "maxent/sampled/proposal_mixture.hpp"
#include "maxent/target.hpp"

namespace pfcore {

/// Fresh draws from a mixture, weighted to stand for one member of a family.
///
/// Any number of them takes bounded memory. The first ones are kept whole. Of the later ones only
/// the sums are kept, and enough of the heaviest that no kept draw weighs more than its share.
class ImportanceRuns {
 public:
  /// Makes the first `count` draws.
  ImportanceRuns(const Target& target, Vector alpha, ProposalMixture mixture, Index count,
                 Random random, ThreadPool& pool);

  /// Carries on to at least `count` draws in all.
  void draw(double count);
  Sample sample() const;
  /// The kept draws.
  Draws draws() const;

  /// For each of some draws from the density itself, the part of its mass that lies beyond the
  /// largest weight so far. The mixture's draws have shown nothing of that part.
  Vector unseen_shares(const Matrix& points) const;

 private:
  static constexpr int kLanes = 64;

  struct Lane {
    Vector moments;
    double log_mass = -kInfinity;
    double largest_log_weight = -kInfinity;
    std::vector<Vector> kept = {};
    /// A draw stays until the lane has this many times its first draws.
    std::vector<double> stays_until = {};
  };

  void add(Lane& lane, Index count, double growth, Random random) const;

  const Target& target_;
  Vector alpha_;
  ProposalMixture mixture_;
  Random random_;
  ThreadPool& pool_;
  std::vector<Lane> lanes_;
  /// The draws of one lane, at first and now.
  Index first_;
  Index each_;
  /// The first draws' log Z, against which a later one counts as heavy.
  double first_log_z_ = 0;
};

}  // namespace pfcore
