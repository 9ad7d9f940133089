#include "search/axis_probes.hpp"

#include <cmath>
#include <utility>

#include "base/statistics.hpp"

namespace pfcore {

/// In the space's scales, the most useful first.
constexpr std::array kProbeLengths{1e-4, 1e-6, 1e-2, 1e-9};

Index AxisProbes::affordable(Index dim, Index budget, Index left) {
  constexpr Index kProbingsInBudget = 15;
  const Index most = std::max(budget / kProbingsInBudget, left);
  return 2 * dim * std::clamp<Index>(most / (2 * dim), 1, kProbeLengths.size());
}

Ids AxisProbes::request(Study& study, const Space& space, const Vector& x, Index most,
                        Random random) {
  const Index lengths = std::clamp<Index>(most / (2 * space.dim()), 0, kProbeLengths.size());
  const Vector u = space.from_x(x);
  const Vector scale = space.scale_at(u);
  Ids ids;
  for (Index axis = 0; axis < u.size(); ++axis) {
    for (Index length = 0; length < lengths; ++length) {
      for (const double sign : {1, -1}) {
        const double size = space.whole()[axis] ? static_cast<double>(1 + length)
                                                : kProbeLengths[length] * scale[axis];
        const Vector step = sign * size * Vector::Unit(u.size(), axis);
        Vector end = x;
        end[axis] = space.to_x(space.bounds().clamp(u + step))[axis];
        if (!study.problem.met_by(end.transpose())[0]) end = space.to_x(space.nearest(u + step));
        ids.push_back(study.request({end, random.bits()}));
      }
    }
  }
  return ids;
}

AxisProbes::AxisProbes(const Log& log, Mask whole, Point from, const Ids& ids)
    : from_(std::move(from)),
      whole_(std::move(whole)),
      lengths_(std::min<Index>(static_cast<Index>(ids.size()) / (2 * whole_.size()),
                               kProbeLengths.size())) {
  for (Index k = 0; k < 2 * whole_.size() * lengths_; ++k) ends_.push_back(log.point(ids[k]));
}

const Point& AxisProbes::end(Index axis, Index length, Index side) const {
  const Point& point = ends_[2 * (axis * lengths_ + length) + side];
  return point.failed() ? from_ : point;
}

const Point& AxisProbes::end_on_axis(Index axis, Index length, Index side) const {
  const Point& point = end(axis, length, side);
  const Index moved = (point.x.array() != from_.x.array()).count();
  return moved == 1 && point.x[axis] != from_.x[axis] ? point : from_;
}

bool AxisProbes::span_every_axis() const {
  for (Index axis = 0; axis < from_.x.size() && !empty(); ++axis) {
    if (&end_on_axis(axis, 0, 0) == &end_on_axis(axis, 0, 1)) return false;
  }
  return true;
}

// A whole step is no short one, so its rise says nothing of what is negligible.
double AxisProbes::rise_along(Index axis) const {
  if (whole_[axis]) return 0;
  return std::max((end(axis, 0, 0).value + end(axis, 0, 1).value) / 2 - from_.value, 0.0);
}

double AxisProbes::rise() const {
  if (empty() || whole_.all()) return 0;
  std::vector<double> rises;
  for (Index axis = 0; axis < from_.x.size(); ++axis) {
    if (!whole_[axis]) rises.push_back(rise_along(axis));
  }
  return median(Eigen::Map<const Vector>(rises.data(), static_cast<Index>(rises.size())));
}

const Point& AxisProbes::lowest() const {
  const Point* best = &from_;
  for (std::size_t i = 0; i < ends_.size(); ++i) {
    // Where the least value is zero, a gain must count against the rise nearby.
    const double least = kSlowCreep * std::abs(from_.value) +
                         kSlowGain * rise_along(static_cast<Index>(i) / (2 * lengths_));
    if (ends_[i].value < std::min(best->value, from_.value - least)) best = &ends_[i];
  }
  return *best;
}

Vector AxisProbes::slope(Index axis, Index length) const {
  const Point& to = end_on_axis(axis, length, 0);
  const Point& from = end_on_axis(axis, length, 1);
  if (to.x[axis] == from.x[axis]) return 0 * from_.residuals;
  return (to.residuals - from.residuals) / (to.x[axis] - from.x[axis]);
}

Matrix AxisProbes::jacobian(SlopeErrors& errors) const {
  // Lengths that disagree by more, as a share of the slope, differ by curvature and not by error.
  constexpr double kWorstSlopeError = 0.01;
  const auto width = static_cast<double>(from_.residuals.size());
  errors = {Vector::Constant(from_.residuals.size(), 1 / width),
            Matrix::Zero(from_.x.size(), from_.x.size())};
  Matrix columns(from_.residuals.size(), from_.x.size());
  std::vector<int> by_length = ranking(-Eigen::Map<const Vector>(kProbeLengths.data(), lengths_));
  for (Index axis = 0; axis < columns.cols(); ++axis) {
    columns.col(axis) = slope(axis, whole_[axis] ? 0 : by_length[0]);
    double least = kInfinity;
    for (Index k = 0; k + 1 < lengths_ && !whole_[axis]; ++k) {
      const Vector longer = slope(axis, by_length[k]);
      const double gap =
          (longer - slope(axis, by_length[k + 1])).stableNorm() / longer.stableNorm();
      if (!(gap < least) || (k > 0 && gap >= 0.5)) continue;
      least = gap;
      columns.col(axis) = longer;
    }
    const double error = std::min(least < kInfinity ? least : 0, kWorstSlopeError);
    errors.covariance(axis, axis) = square(error * columns.col(axis).stableNorm());
  }
  return columns;
}

}  // namespace pfcore
