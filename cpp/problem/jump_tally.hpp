#pragma once

#include <cmath>

#include "base/types.hpp"

namespace pfcore {

/// Noise that comes in jumps, as a yes or no does, lets a few repeats agree by chance. So all the
/// repeats of a search are tallied, with a memory of about eight jumps.
struct JumpTally {
  double equal = 0;
  double jumps = 0;
  double size = 0;

  /// `change` is the norm of the difference between two measurements at one place.
  void note(double change) {
    constexpr double kKept = 0.875;
    if (change == 0) ++equal;
    if (!(change > 0 && change < kInfinity)) return;
    equal *= kKept;
    jumps = kKept * jumps + 1;
    size = std::hypot(std::sqrt(1 - 1 / jumps) * size, std::sqrt(1 / jumps) * change);
  }

  /// The spread that a place should be taken to have, whatever its own repeats show. It is zero
  /// unless repeats often agree and sometimes differ.
  double least_spread() const {
    return 2 * equal > jumps ? size * std::sqrt(jumps / (jumps + equal) / 2) : 0;
  }
};

}  // namespace pfcore
