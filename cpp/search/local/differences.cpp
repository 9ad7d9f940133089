#include "search/local/differences.hpp"

#include <cmath>
#include <utility>

namespace pfcore {
namespace {

/// Limits on a step, relative to the scale. The shortest is the root of the rounding error. The
/// longest is quartered for a bounded variable, whose scale is its whole range.
constexpr double kShortestDifference = 1e-8;
constexpr double kLongestDifference = 0.2;
/// The most that a step grows from one try to the next.
constexpr double kMostGrowth = 100;
/// Without noise, the share of the residuals by which a step should change them.
constexpr double kExactShare = 1e-5;

/// The change in the outputs that a step should cause: far above the noise, yet small beside them.
double wanted_response(double size, double noise, bool has_residuals) {
  if (!has_residuals) return std::max(4 * noise, kSlowCreep * size);
  return std::max({2 * kClear * noise, std::sqrt(noise * size), kExactShare * size});
}

}  // namespace

Differences::Differences(const Context& context, const Vector& u)
    : steps_((context.noise().exact() ? kExactShare : 1 / kMostGrowth) * context.space.scale_at(u)),
      signs_(Vector::Ones(u.size())) {}

void Differences::begin(bool central) {
  central_ = central;
  attempts_ = 0;
  pending_.resize(steps_.size());
  std::iota(pending_.begin(), pending_.end(), 0);
}

void Differences::ask(const Context& context, const Vector& u, std::uint64_t seed, Random& random) {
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
    context.request(from, seed);
  }
  for (const Index axis : pending_) {
    // A step that is deflected by a constraint would not measure the slope along its own axis.
    const auto end = [&](double sign) -> Vector {
      const bool blocked = space.constrained() && !(sign > 0 ? up : down)[axis];
      return from + (blocked ? 0 : sign * steps_[axis]) * Vector::Unit(u.size(), axis);
    };
    double& sign = signs_[axis];
    sign = retrying() || random.uniform() < 0.5 ? -sign : sign;
    if (!(sign > 0 ? up : down)[axis]) sign = -sign;
    context.request(end(sign), seed);
    if (central_) context.request(end(-sign), seed);
  }
}

void Differences::tell(const Context& context, Id first, const Vector& variances, Point& base) {
  if (base.jacobian.rows() != base.residuals.size() || !retrying()) {
    base.jacobian.setZero(base.residuals.size(), steps_.size());
  }
  std::deque<Point> replies;
  const auto next = [&] { return &replies.emplace_back(context.read(first++)); };
  const Point* centre = inset_ ? next() : &base;
  std::vector<Index> again;
  for (const Index axis : pending_) {
    const Point* to = next();
    const Point* from = central_ ? next() : centre;
    if (from->failed()) from = centre;
    if (to->failed()) to = centre;
    if (from->failed() || to->failed() || !fill_column(context, axis, *from, *to, variances, base))
      again.push_back(axis);
  }
  pending_ = std::move(again);
  constexpr Index kMostAttempts = 3;
  if (++attempts_ >= kMostAttempts) pending_.clear();
}

// Also resizes the column's step. False if the column is of no use and another step may do better.
bool Differences::fill_column(const Context& context, Index axis, const Point& from,
                              const Point& to, const Vector& variances, Point& base) {
  const bool has_residuals = context.traits().has_residuals;
  const double scale = context.space.scale_at(base.x)[axis];
  const double place = std::abs(base.x[axis]);
  const double shortest =
      context.space.whole()[axis]
          ? 1
          : std::max(kShortestDifference * std::clamp(place, 1e-6 * scale, scale),
                     kRounding * place);
  const bool boxed = context.space.bounds().bounded(axis);
  const double longest = std::max(kLongestDifference * scale / (boxed ? 4 : 1), shortest);
  const double distance = to.x[axis] - from.x[axis];
  double& step = steps_[axis];
  if (distance == 0) {
    step = std::max(step / 2, shortest);
    return false;
  }

  const Vector output_weights = variance_weights(variances, true);
  Vector change = to.residuals - from.residuals;
  // The noise of a high-variance residual would otherwise pass for the largest effect.
  const auto hidden = change.array().square() < 2 * square(kClear) * variances.array();
  const double response =
      output_weights.cwiseProduct(change).stableNorm() * step / std::abs(distance);
  change = (output_weights.array() < 1 && hidden).select(0, change).eval();
  base.jacobian.col(axis) = change / distance;

  const double size = output_weights.cwiseProduct(base.residuals).stableNorm();
  const double noise = output_weights.cwiseProduct(variances.cwiseSqrt()).stableNorm();
  const double ratio = wanted_response(size, noise, has_residuals) / response;
  const double factor =
      response > 0 ? std::clamp(ratio, 1 / square(kMostGrowth), kMostGrowth) : kMostGrowth;
  const double before = std::exchange(step, std::clamp(step * factor, shortest, longest));
  const bool drowned = response <= 2 * noise && step > 2 * before;
  const bool excessive = has_residuals && step < before / kMostGrowth && response > size;
  return !drowned && !excessive;
}

void Differences::transfer(const Fields& io, Index dim) {
  io("steps", steps_, dim);
  io("signs", signs_, dim);
  io("pending", pending_);
  io("attempts", attempts_);
  io("central", central_);
  io("inset", inset_);
  for (const Index axis : pending_) io.expect(axis < dim);
}

}  // namespace pfcore
