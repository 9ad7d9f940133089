// The state of a fit by sampling: the multipliers, their low points and the barrier's weight.
#pragma once

#include <algorithm>
#include <deque>
#include <vector>

#include "maxent/basin.hpp"

namespace pfcore {

/// The weight of the Barrier, which is lowered whenever the steps have settled under it.
class BarrierWeight {
 public:
  /// In nats. Infinite until `start`.
  double value() const { return value_; }
  bool started() const { return value_ < kInfinity; }
  void start(double squared_decrement) { value_ = std::clamp(squared_decrement, 1e-6, kHeaviest); }

  /// Whether the objective has stopped falling under this weight. The low points come and go,
  /// which keeps the decrement up, so the steps' recent gains count too.
  bool centred(double squared_decrement) const {
    return std::min(squared_decrement, 2 * recent_gain_) < kCentred * value_;
  }
  void lighten() {
    value_ /= 4;
    recent_gain_ = kInfinity;
  }
  /// `gain` is the objective's fall, scaled to a whole step.
  void note_step(double gain, double squared_decrement) {
    recent_gain_ =
        recent_gain_ < kInfinity ? 0.6 * recent_gain_ + 0.4 * gain : squared_decrement / 2;
  }

 private:
  // A barrier that is too light, or is lightened too soon, leaves the steps to crawl.
  static constexpr double kHeaviest = 2;
  static constexpr double kCentred = 0.1;

  double value_ = kInfinity;
  double recent_gain_ = kInfinity;
};

struct Iterate {
  /// An earlier iterate to fall back on, with the objective as it was measured then.
  struct Waypoint {
    Vector alpha;
    BarrierWeight barrier;
    double objective;
  };

  Vector alpha;
  BarrierWeight barrier = {};
  /// The low points at `alpha`.
  Basins basins = {};
  /// The low points from the latest searches, including those for rejected steps.
  std::deque<Basins> searches = {};
  std::vector<Waypoint> trail = {};

  void remember(const Basins& found) {
    constexpr std::size_t kSearchesKept = 6;
    searches.push_back(found);
    if (searches.size() > kSearchesKept) searches.pop_front();
  }
};

}  // namespace pfcore
