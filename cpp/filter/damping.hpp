// Marquardt's rule: less damping after a step that helped, more after one that did not.
#pragma once

#include <algorithm>

namespace pfcore {

struct DampingSchedule {
  double factor = 10;
  /// Limits from which a particle recovers in a few steps.
  double least = 1e-8;
  double most = 1e6;

  double after(bool improved, double damping) const {
    damping = std::clamp(damping, least, most);
    return std::clamp(improved ? damping / factor : damping * factor, least, most);
  }
};

}  // namespace pfcore
