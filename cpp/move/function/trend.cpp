#include "move/function/trend.hpp"

#include <cmath>
#include <utility>

#include "base/statistics.hpp"
#include "problem/tuning.hpp"

namespace pfcore {

void Trend::add(const Space& space, const Vector& values, const Vector& place,
                Index least_stretch) {
  using namespace tuning::trend;
  later_.conservativeResize(later_.size() + values.size());
  later_.tail(values.size()) = values;
  seen_ += values.size();
  const auto stretch = static_cast<Index>(kShareOfRun * static_cast<double>(seen_));
  if (later_.size() < std::clamp(stretch, least_stretch, std::max(kLongest, least_stretch))) return;
  if (earlier_.size() > 0) {
    const double effect = kLeastEffect * std::sqrt(static_cast<double>(later_.size()) / 2);
    flat_stretches_ =
        fall_in_rank(earlier_, later_) > std::max(kClearFall, effect) ? 0 : flat_stretches_ + 1;
    const double fall = std::abs(median(earlier_) - median(later_));
    fall_ = std::isnan(fall) ? kInfinity : fall;
  }
  drift_ = space.distance(place, start_);
  start_ = place;
  earlier_ = std::exchange(later_, Vector());
}

void Trend::transfer(Transfer& io, Index dim) {
  io.vector(earlier_, Transfer::kAny);
  io.vector(later_, Transfer::kAny);
  io.vector(start_, dim);
  io.count(seen_);
  io.count(flat_stretches_);
  io.expect(flat_stretches_ == 0 || earlier_.size() > 0);
  io.number(fall_);
  io.number(drift_);
}

}  // namespace pfcore
