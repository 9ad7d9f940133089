#include "move/function/differences.hpp"

#include <cmath>
#include <utility>

#include "problem/tuning.hpp"

namespace pfcore {
namespace {

namespace differences = tuning::differences;

/// The change in the outputs that a step should cause: far above the noise, yet a small part of
/// the way to zero.
double wanted_response(double size, double noise, bool has_residuals) {
  if (!has_residuals)
    return std::max(differences::kScalarAboveNoise * noise, differences::kScalarShare * size);
  return std::max(
      {differences::kAboveNoise * noise, std::sqrt(noise * size), differences::kShare * size});
}

}  // namespace

Differences::Differences(const Context& context, const Vector& u)
    : steps_((context.noise.exact() ? differences::kFirstExactStep : differences::kFirstStep) *
             context.space.scale_at(u)),
      signs_(Vector::Ones(u.size())) {}

void Differences::begin(bool central) {
  central_ = central;
  attempts_ = 0;
  pending_.resize(steps_.size());
  std::iota(pending_.begin(), pending_.end(), 0);
}

void Differences::ask(const Context& context, const Vector& u, std::uint64_t seed, Random& random,
                      Requests& requests) {
  const Space& space = context.space;
  steps_ = space.felt(steps_);
  const auto allowed_from = [&](const Vector& from, double sign) {
    return space.allows(Matrix((sign * steps_).asDiagonal()).rowwise() + from.transpose());
  };
  Vector from = u;
  Mask up = allowed_from(from, 1);
  Mask down = allowed_from(from, -1);
  inset_ = space.constrained() && !(up || down).all();
  if (inset_) {
    from = space.inset(
        u, (up || down || !space.whole()).select(space.whole().select(0, steps_), steps_));
    up = allowed_from(from, 1);
    down = allowed_from(from, -1);
    requests.push_back({from, seed});
  }
  for (const Index axis : pending_) {
    // A step that is turned aside by a constraint would say nothing of its own axis.
    const auto end = [&](double sign) -> Vector {
      const bool blocked = space.constrained() && !(sign > 0 ? up : down)[axis];
      return from + (blocked ? 0 : sign * steps_[axis]) * Vector::Unit(u.size(), axis);
    };
    double& sign = signs_[axis];
    sign = retrying() || random.uniform() < 0.5 ? -sign : sign;
    if (!(sign > 0 ? up : down)[axis]) sign = -sign;
    requests.push_back({end(sign), seed});
    if (central_) requests.push_back({end(-sign), seed});
  }
}

void Differences::tell(const Context& context, const Point* replies, const Vector& variances,
                       Point& base) {
  if (base.jacobian.rows() != base.residuals.size() || !retrying()) {
    base.jacobian.setZero(base.residuals.size(), steps_.size());
  }
  const Point* centre = inset_ ? replies++ : &base;
  std::vector<Index> again;
  for (const Index axis : pending_) {
    const Point* to = replies++;
    const Point* from = central_ ? replies++ : centre;
    if (from->failed()) from = centre;
    if (to->failed()) to = centre;
    if (from->failed() || to->failed() || !fill_column(context, axis, *from, *to, variances, base))
      again.push_back(axis);
  }
  pending_ = std::move(again);
  if (++attempts_ >= differences::kAttempts) pending_.clear();
}

// Also resizes the column's step. False if the column is of no use and another step may do better.
bool Differences::fill_column(const Context& context, Index axis, const Point& from,
                              const Point& to, const Vector& variances, Point& base) {
  const bool has_residuals = context.problem.traits().has_residuals;
  const double scale = context.space.scale_at(base.x)[axis];
  const double place = std::abs(base.x[axis]);
  const double shortest =
      context.space.whole()[axis]
          ? 1
          : std::max(differences::kShortestStep * std::clamp(place, 1e-6 * scale, scale),
                     1e-14 * place);
  const bool boxed = context.space.bounds().bounded(axis);
  const double longest =
      std::max((boxed ? differences::kLongestInABox : differences::kLongest) * scale, shortest);
  const double distance = to.x[axis] - from.x[axis];
  double& step = steps_[axis];
  if (distance == 0) {
    step = std::max(step / 2, shortest);
    return false;
  }

  const Vector quieting = quieting_weights(variances, tuning::noise::kRoughLoudness);
  Vector change = to.residuals - from.residuals;
  // A loud residual's noise would otherwise pass for an effect far above those on the others.
  const auto hidden =
      change.array().square() < 2 * square(tuning::noise::kClearResidual) * variances.array();
  const double response = quieting.cwiseProduct(change).stableNorm() * step / std::abs(distance);
  change = (quieting.array() < 1 && hidden).select(0, change).eval();
  base.jacobian.col(axis) = change / distance;

  const double size = quieting.cwiseProduct(base.residuals).stableNorm();
  const double noise = quieting.cwiseProduct(variances.cwiseSqrt()).stableNorm();
  const double ratio = wanted_response(size, noise, has_residuals) / response;
  const double factor = response > 0 ? std::clamp(ratio, 1 / square(differences::kMostChange),
                                                  differences::kMostChange)
                                     : differences::kMostChange;
  const double before = std::exchange(step, std::clamp(step * factor, shortest, longest));
  const bool drowned = response <= 2 * noise && step > 2 * before;
  const bool excessive =
      has_residuals && step < before / differences::kMostChange && response > size;
  return !drowned && !excessive;
}

void Differences::transfer(Transfer& io, Index dim) {
  io.vector(steps_, dim);
  io.vector(signs_, dim);
  io.list(pending_, [&](Index& axis) { io.whole(axis, dim - 1); });
  io.count(attempts_);
  io.flag(central_);
}

}  // namespace pfcore
