#pragma once

#include <algorithm>
#include <deque>
#include <vector>

#include "maxent/basin.hpp"

namespace pfcore {

/// The weight of the barrier on the low points, which falls once the steps have settled under it.
class BarrierWeight {
 public:
  /// In nats. Infinite until `start`.
  double value() const { return value_; }
  bool started() const { return value_ < kInfinity; }
  /// `promise` is the square of the Newton decrement.
  void start(double promise) { value_ = std::clamp(promise, 1e-6, kHeaviest); }

  /// Whether the objective has stopped falling under this weight. The low points come and go,
  /// which keeps the decrement up, so the steps' recent gains count too.
  bool centred(double promise) const {
    return std::min(promise, 2 * recent_gain_) < kCentred * value_;
  }
  void lighten() {
    value_ /= 4;
    recent_gain_ = kInfinity;
  }
  /// `gain` is the objective's fall, scaled to a whole step.
  void note_step(double gain, double promise) {
    recent_gain_ = recent_gain_ < kInfinity ? 0.6 * recent_gain_ + 0.4 * gain : promise / 2;
  }

 private:
  // A barrier that is too light, or is lightened too soon, leaves the steps to crawl.
  static constexpr double kHeaviest = 2;
  static constexpr double kCentred = 0.1;

  double value_ = kInfinity;
  double recent_gain_ = kInfinity;
};

/// Multipliers, with what is known of their energy and of the way to them.
struct Iterate {
  /// An earlier place, with the objective as it was measured there.
  struct Waypoint {
    Vector alpha;
    BarrierWeight barrier;
    double objective;
  };

  Vector alpha;
  BarrierWeight barrier = {};
  /// The low points at `alpha`.
  Basins basins = {};
  /// Those of the latest searches, which include steps that went too far.
  std::deque<Basins> searches = {};
  std::vector<Waypoint> trail = {};

  void remember(const Basins& found) {
    constexpr std::size_t kSearchesKept = 6;
    searches.push_back(found);
    if (searches.size() > kSearchesKept) searches.pop_front();
  }
};

}  // namespace pfcore
