// Many simulators report a failure by returning a huge constant, such as 1e12. Fitted as a value,
// it would swamp every regression near it.
#pragma once

#include "study/log.hpp"

namespace pfcore {

/// The reason of an evaluation that gave one. The caller's own reasons are smaller.
constexpr Index kPenaltyReason = 1'000'000;

/// Outputs are a penalty if they are all one number, which is far larger than the usual outputs,
/// and which is round or has been returned at two points.
class Penalties {
 public:
  /// Fails those among the `news`, and earlier ones that these show up. True if there were any of
  /// the second kind.
  bool fail_among(const Ids& news, Log& log);

  void transfer(const Fields& io);

 private:
  bool is_huge(double size) const;

  /// The sizes of the first outputs.
  Vector usual_;
  /// The latest that may yet turn out to be penalties, and those that have.
  Ids suspects_;
  Vector known_;
};

}  // namespace pfcore
