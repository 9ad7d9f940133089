#include "search/probes.hpp"

#include <cmath>
#include <utility>

#include "base/statistics.hpp"
#include "problem/tuning.hpp"

namespace pfcore {

using tuning::answer::kProbeLengths;

Index AxisProbes::size(Index dim, Index most) {
  return 2 * dim * std::clamp<Index>(most / (2 * dim), 1, kProbeLengths.size());
}

AxisProbes::AxisProbes(FunctionProblem& problem, const Space& space, Point from, Index most,
                       const Requests& others, Random random)
    : from_(std::move(from)),
      lengths_(std::clamp<Index>(most / (2 * space.dim()), 0, kProbeLengths.size())) {
  const Vector u = space.from_x(from_.x);
  const Vector scale = space.scale_at(u);
  Requests requests;
  for (Index axis = 0; axis < u.size(); ++axis) {
    for (Index length = 0; length < lengths_; ++length) {
      for (const double sign : {1, -1}) {
        const Vector step =
            sign * kProbeLengths[length] * scale[axis] * Vector::Unit(u.size(), axis);
        Vector x = from_.x;
        x[axis] = space.to_x(space.bounds().clamp(u + step))[axis];
        requests.push_back({x, random.bits()});
      }
    }
  }
  const auto count = static_cast<Index>(requests.size());
  requests.insert(requests.end(), others.begin(), others.end());
  ends_ = problem.measure(requests);
  other_replies_.assign(ends_.begin() + count, ends_.end());
  ends_.resize(count);
}

const Point& AxisProbes::end(Index axis, Index length, Index side) const {
  const Point& point = ends_[2 * (axis * lengths_ + length) + side];
  return point.failed() ? from_ : point;
}

double AxisProbes::rise_along(Index axis) const {
  return std::max((end(axis, 0, 0).value + end(axis, 0, 1).value) / 2 - from_.value, 0.0);
}

double AxisProbes::rise() const {
  if (empty()) return 0;
  return median(Vector::NullaryExpr(from_.x.size(), [&](Index axis) { return rise_along(axis); }));
}

const Point& AxisProbes::lowest() const {
  using namespace tuning::answer;
  const Point* best = &from_;
  for (std::size_t i = 0; i < ends_.size(); ++i) {
    // Where the least value is zero, a gain must count against the rise nearby.
    const double least = kClearGain * std::abs(from_.value) +
                         kClearShareOfRise * rise_along(static_cast<Index>(i) / (2 * lengths_));
    if (ends_[i].value < std::min(best->value, from_.value - least)) best = &ends_[i];
  }
  return *best;
}

Vector AxisProbes::slope(Index axis, Index length) const {
  const Point& to = end(axis, length, 0);
  const Point& from = end(axis, length, 1);
  if (to.x[axis] == from.x[axis]) return 0 * from_.residuals;
  return (to.residuals - from.residuals) / (to.x[axis] - from.x[axis]);
}

Matrix AxisProbes::jacobian() const {
  Matrix columns(from_.residuals.size(), from_.x.size());
  std::vector<int> by_length = ranking(-Eigen::Map<const Vector>(kProbeLengths.data(), lengths_));
  for (Index axis = 0; axis < columns.cols(); ++axis) {
    columns.col(axis) = slope(axis, by_length[0]);
    double least = kInfinity;
    for (Index k = 0; k + 1 < lengths_; ++k) {
      const Vector longer = slope(axis, by_length[k]);
      const double gap =
          (longer - slope(axis, by_length[k + 1])).stableNorm() / longer.stableNorm();
      if (!(gap < least) || (k > 0 && gap >= 0.5)) continue;
      least = gap;
      columns.col(axis) = longer;
    }
  }
  return columns;
}

}  // namespace pfcore
