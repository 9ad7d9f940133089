// Detects penalty values: huge constants, such as 1e12, by which many simulators report a failure.
// Fitted as a value, one would swamp every regression near it.
#pragma once

#include "study/log.hpp"

namespace pfcore {

/// The failure code of an evaluation that returned a penalty. The caller's own codes are smaller.
constexpr Index kPenaltyReason = 1'000'000;

/// Outputs are a penalty if they are all one number, which is far larger than the usual outputs,
/// and which is round or has been returned at two points.
class Penalties {
 public:
  /// Marks the penalties among `news` as failures, and also any earlier evaluations that now prove
  /// to be penalties. True if there were such earlier ones.
  bool fail_among(const Ids& news, Log& log);

  void transfer(const Fields& io);

 private:
  bool is_huge(double size) const;

  /// The sizes of the first outputs.
  Vector usual_;
  /// Recent evaluations that may yet prove to be penalties, and the penalty values found so far.
  Ids suspects_;
  Vector known_;
};

}  // namespace pfcore
