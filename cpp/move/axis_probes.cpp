#include "move/axis_probes.hpp"

#include <algorithm>
#include <cmath>
#include <utility>

namespace pfcore {
namespace {

struct Probe {
  Index axis;
  double step;
  /// The norm of a change in the outputs.
  double change = 0;
};

/// Steps lead away from zero if the bounds allow, since many functions need a variable to keep
/// its sign. From zero they go both ways.
std::vector<Probe> with_changes(FunctionProblem& problem, const Point& base,
                                std::vector<Probe> probes, Random& random) {
  Batch batch;
  std::vector<Probe*> owners;
  for (Probe& probe : probes) {
    probe.change = 0;
    const double x = base.x[probe.axis];
    const Vector step = std::copysign(probe.step, x) * Vector::Unit(base.x.size(), probe.axis);
    const bool fits = problem.bounds().contains(base.x + step);
    for (int side = 0; side < (x != 0 && fits ? 1 : 2); ++side) {
      batch.add(base.x + (side == 0 ? 1 : -1) * step, random.bits());
      owners.push_back(&probe);
    }
  }
  const std::vector<Point> ends = problem.measure(std::move(batch));
  for (std::size_t i = 0; i < ends.size(); ++i) {
    if (ends[i].failed()) continue;
    const double change = (ends[i].residuals - base.residuals).stableNorm();
    owners[i]->change = std::max(owners[i]->change, change);
  }
  return probes;
}

class ScaleFinder {
 public:
  ScaleFinder(FunctionProblem& problem, Point base, double spread, Random random)
      : problem_(problem),
        base_(std::move(base)),
        blur_(std::max(spread, 1e-9 * base_.residuals.stableNorm())),
        random_(random) {}

  /// Lengthens the steps whose effect is lost in the noise. Returns those that had one at once.
  std::vector<Probe> grow(std::vector<Probe> probes) {
    std::vector<Probe> felt;
    for (int round = 0; round < 9 && !probes.empty(); ++round) {
      const std::vector<Probe> tried =
          with_changes(problem_, base_, std::exchange(probes, {}), random_);
      for (const Probe& probe : tried) {
        // A start that is not zero may be a few orders too small, or a stand-in for zero.
        const double size = std::abs(base_.x[probe.axis]);
        const bool may_grow = size == 0 || probe.step < std::max(1000 * size, 10.0);
        if (probe.change <= (round == 0 ? 4 : 8) * blur_) {
          if (may_grow) probes.push_back({probe.axis, kFactor * probe.step});
        } else if (round == 0) {
          felt.push_back(probe);
        } else {
          const double share = std::clamp(std::sqrt(30 * blur_ / probe.change), 1 / kFactor, 1.0);
          problem_.set_scale(probe.axis, share * probe.step, 0);
        }
      }
    }
    return felt;
  }

  /// Where a thousandth of a step has much of its effect, the scale is the shortest such step.
  /// If every step has, the start is merely on a jump.
  void shrink(std::vector<Probe> probes) {
    for (Probe& probe : probes) probe.step /= 1000;
    for (int round = 0; round < 8 && !probes.empty(); ++round) {
      const std::vector<Probe> whole = std::exchange(probes, {});
      const std::vector<Probe> tried = with_changes(problem_, base_, whole, random_);
      for (std::size_t i = 0; i < tried.size(); ++i) {
        const auto [axis, step, change] = whole[i];
        if (tried[i].change > std::max(0.2 * change, 4 * blur_)) {
          // The first step is taken twice, since one evaluation may be an outlier.
          probes.push_back({axis, round > 0 ? step / kFactor : step, change});
        } else if (round > 1) {
          problem_.set_scale(axis, kFactor * step, base_.x[axis]);
        }
      }
    }
  }

 private:
  static constexpr double kFactor = 30;

  FunctionProblem& problem_;
  Point base_;
  double blur_;
  Random random_;
};

/// Steps on past `near` while the value falls, and ends with a parabola through the last three.
Point follow_slope(FunctionProblem& problem, Point from, Point near, Random& random) {
  const auto measure = [&](Vector x) {
    Batch batch;
    batch.add(std::move(x), random.bits());
    return problem.measure(std::move(batch)).front();
  };
  constexpr double kGrowth = 4;
  for (int trial = 0; trial < 30; ++trial) {
    const Vector step = near.x - from.x;
    Point far = measure(near.x + kGrowth * step);
    if (far.value < near.value) {
      from = std::exchange(near, std::move(far));
      continue;
    }
    if (far.failed()) break;
    const double fall = from.value - near.value;
    const double rise = (far.value - near.value) / kGrowth;
    Point vertex = measure(near.x + (kGrowth * fall - rise) / (2 * (fall + rise)) * step);
    return vertex.value < near.value ? vertex : near;
  }
  return near;
}

}  // namespace

void learn_scales(FunctionProblem& problem, const Point& start, Random random) {
  const Vector scale = problem.scale_at(start.x);
  const Vector width = problem.bounds().upper - problem.bounds().lower;
  std::vector<Probe> guessed;
  for (Index axis = 0; axis < problem.dim(); ++axis) {
    if (width[axis] > 2 * scale[axis]) guessed.push_back({axis, scale[axis]});
  }
  if (guessed.empty() || problem.remaining() < 20 * (problem.dim() + 1)) return;
  ThreadPool unused;
  Point base = remeasure(problem, {start}, 6, random.fork(0), unused).front();
  if (base.failed()) return;
  const double spread = problem.learn_spread(base);
  ScaleFinder finder(problem, std::move(base), spread, random.fork(1));
  finder.shrink(finder.grow(std::move(guessed)));
}

Vector steps_lost_in_jumps(FunctionProblem& problem, const Point& pooled, Random random) {
  Vector steps = 0.15 * problem.scale_at(pooled.x);
  std::vector<Probe> probes;
  probes.reserve(steps.size());
  for (Index axis = 0; axis < steps.size(); ++axis) probes.push_back({axis, steps[axis]});
  for (int round = 0; round < 3 && !probes.empty(); ++round) {
    for (const Probe& probe : with_changes(problem, pooled, std::exchange(probes, {}), random)) {
      if (probe.change > 4 * problem.jumps.size)
        probes.push_back({probe.axis, steps[probe.axis] /= 4});
    }
  }
  return probes.empty() ? steps : Vector();
}

Point lower_along_an_axis(FunctionProblem& problem, const Point& from, Random random) {
  const Vector scale = problem.scale_at(from.x);
  Batch batch;
  for (Index axis = 0; axis < problem.dim(); ++axis) {
    for (const double share : kProbeShares) {
      batch.add(from.x + share * scale[axis] * Vector::Unit(problem.dim(), axis), random.bits());
    }
  }
  const std::vector<Point> ends = problem.measure(std::move(batch));
  const Point* best = &from;
  for (std::size_t i = 0; i < ends.size(); ++i) {
    // Where the least value is zero, a gain must count against the rise over the longest step.
    const std::size_t longest = i - i % kProbesOfAnAxis;
    const double rise = std::min(ends[longest].value, ends[longest + 1].value) - from.value;
    const double least = 1e-7 * std::abs(from.value) + (rise < kInfinity ? 1e-6 * rise : 0);
    if (ends[i].value < std::min(best->value, from.value - std::max(least, 0.0))) best = &ends[i];
  }
  return best == &from ? from : follow_slope(problem, from, *best, random);
}

}  // namespace pfcore
