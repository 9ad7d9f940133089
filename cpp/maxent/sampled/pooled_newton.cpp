#include "maxent/sampled/pooled_newton.hpp"

#include <algorithm>
#include <cmath>
#include <optional>
#include <utility>

#include "base/lm_solve.hpp"
#include "maxent/sampled/barrier.hpp"

namespace pfcore {
namespace {

/// The penalty whose Hessian also has `diagonal` added.
Penalty with_diagonal(Penalty penalty, Vector diagonal) {
  if (penalty.diagonal.size() > 0) diagonal += penalty.diagonal.cwiseAbs2();
  penalty.diagonal = diagonal.cwiseSqrt();
  return penalty;
}

/// The longest step that keeps `share` of each slack, given what a whole step does to them.
double room_within(const Vector& slack_changes, double share) {
  if (slack_changes.size() == 0 || slack_changes.minCoeff() >= 0) return kInfinity;
  return (share - 1) / slack_changes.minCoeff();
}

}  // namespace

struct PooledNewton::Direction {
  Bulk bulk;
  Vector step = {};
  /// The square of the Newton decrement.
  double squared_decrement = 0;
  /// The share by which the step changes each of the barrier's slacks.
  Vector slack_changes = {};
  /// Whether the barrier is too light to bias the moments.
  bool light = true;
  /// The error of the pool's moments, in tolerances.
  double error = 0;
};

struct PooledNewton::LineSearchResult {
  double length = 0;
  /// The change in the objective, barrier included.
  double change = 0;
  double log_z = 0;
  /// Whether the step was cut short to keep enough effective draws in the pool.
  bool held = false;
  bool at_improper = false;
};

/// The objective and its barrier along a step, from the pool's energies at both ends.
class PooledNewton::Line {
 public:
  Line(PointMeasure& measure, const Likelihood& likelihood, const Iterate& from,
       const Direction& direction, ThreadPool& pool)
      : likelihood_(likelihood),
        from_(from),
        direction_(direction),
        origin_(likelihood.objective(from.alpha, measure.tilt(from.alpha, pool))),
        log_masses_(measure.log_weights() - measure.tilted_energies()),
        slopes_(measure.energies(direction.step, pool)) {}

  double origin() const { return origin_; }

  LineSearchResult at(double length, double least_size) const {
    Vector shares = log_masses_ - length * slopes_;
    const double log_z = normalise_masses(shares, kernels_);
    double change = likelihood_.objective(from_.alpha + length * direction_.step, log_z) - origin_;
    if (direction_.slack_changes.size() > 0)
      change -= from_.barrier.value() * (length * direction_.slack_changes).array().log1p().mean();
    return {length, change, log_z, effective_sample_size(shares) < least_size};
  }

  /// The best step length, up to `longest`, at which the pool keeps `least_size` effective draws.
  LineSearchResult lowest(double longest, double least_size) const {
    LineSearchResult best;
    bool held = false;
    double length = longest;
    while (length > 1e-12) {
      const LineSearchResult place = at(length, least_size);
      length *= length > longest / 100 ? 0.8 : 0.5;
      if (best.length > 0 && !(place.change < best.change)) break;
      if (!(place.change < 0)) continue;
      if (!place.held) best = place;
      best.held = place.held || held;
      held = place.held;
    }
    return best;
  }

 private:
  const KernelSet& kernels_ = kernels_for();
  const Likelihood& likelihood_;
  const Iterate& from_;
  const Direction& direction_;
  double origin_;
  Vector log_masses_;
  Vector slopes_;
};

Steps PooledNewton::run(const Likelihood& likelihood, Iterate& iterate, const StepOptions& options,
                        Random random) {
  // Further steps would mostly overfit the pool.
  constexpr int kMostSteps = 10;
  const auto objective = [&](const Vector& alpha) {
    return likelihood.objective(alpha, draws_.measure().tilt(alpha, work_.threads));
  };
  const Vector start = iterate.alpha;
  const double first = objective(start);
  const double least_size = options.share_kept * draws_.effective_size();
  Steps steps;
  // A rise means that the search had missed a mode. The caller undoes it.
  for (int taken = 0; taken < kMostSteps && objective(iterate.alpha) < first + 1; ++taken) {
    const Direction direction = direction_from(likelihood, iterate, options);
    const LineSearchResult landing =
        advance(likelihood, iterate, direction, options.share_kept, least_size, random.fork(taken));
    steps.light = direction.light;
    steps.at_improper = landing.at_improper;
    // A whole step leaves at most about a third of the error, even of a mode that must shrink.
    steps.finished = direction.light && direction.squared_decrement < 2 * options.noise &&
                     direction.error < 3 * options.most_error && !landing.held &&
                     (landing.length > 0.5 || landing.length == 0);
    if (steps.finished || landing.held || landing.length == 0) break;
  }
  steps.gain = objective(start);
  steps.gain -= objective(iterate.alpha);
  return steps;
}

PooledNewton::Direction PooledNewton::direction_from(const Likelihood& likelihood, Iterate& iterate,
                                                     const StepOptions& options) {
  ThreadPool& pool = work_.threads;
  PointMeasure& measure = draws_.measure();
  Direction direction{draws_.bulk_at(iterate.alpha, pool)};
  const Bulk& bulk = direction.bulk;
  const Vector gradient = likelihood.gradient(iterate.alpha, bulk.moments);
  direction.error =
      tolerance_.excess(likelihood.free_errors(iterate.alpha, bulk.moments), bulk.variances);
  const Box limits = room_to_step(likelihood, iterate.alpha, gradient, 1);
  const Penalty penalty = options.damping > 0
                              ? with_diagonal(likelihood.penalty, options.damping * bulk.variances)
                              : likelihood.penalty;
  const auto set_step = [&](Vector step, const Vector& slope) {
    direction.step = clipped_step(std::move(step), slope, limits);
    direction.squared_decrement = -slope.dot(direction.step);
  };

  const Barrier barrier(target_, Barrier::points_for(iterate, target_, bulk.log_z), iterate.alpha,
                        bulk, pool);
  BarrierWeight& weight = iterate.barrier;
  if (barrier.size() == 0 || !weight.started())
    set_step(measure.newton_step(gradient, penalty, limits, pool), gradient);
  if (barrier.size() > 0) {
    if (!weight.started()) weight.start(direction.squared_decrement);
    const Vector push = barrier.gradient(pool);
    const Matrix hessian =
        penalty.added_to(measure.covariance(pool)) + weight.value() * barrier.hessian(pool);
    const auto solve = [&] {
      const Vector slope = gradient + weight.value() * push;
      set_step(solve_damped(hessian, slope, 0, limits), slope);
    };
    solve();
    direction.light = weight.value() < options.noise &&
                      tolerance_.excess(weight.value() * push, bulk.variances) < options.most_error;
    // With the Hessian of the old weight, the step follows the barrier's central path.
    if (!direction.light && weight.centred(direction.squared_decrement)) {
      weight.lighten();
      solve();
    }
    direction.slack_changes = barrier.changes(direction.step, pool);
  }
  const Index points = draws_.size() + barrier.size();
  work_.spent +=
      (measure.passes_of_step() + 2) * static_cast<double>(points) * target_.cost_per_point() +
      target_.cost_of_covariance(draws_.size()) + target_.cost_of_covariance(barrier.size()) +
      target_.cost_of_covariance(Index{2} * target_.size());  // The last is as much as the solve.
  return direction;
}

PooledNewton::LineSearchResult PooledNewton::advance(const Likelihood& likelihood, Iterate& iterate,
                                                     const Direction& direction, double share_kept,
                                                     double least_size, Random random) {
  constexpr int kMostTrials = 12;
  constexpr int kFirstEffort = 4;
  ThreadPool& pool = work_.threads;
  const Bulk& bulk = direction.bulk;
  std::optional<Line> line(std::in_place, draws_.measure(), likelihood, iterate, direction, pool);
  double longest = std::min(1.0, room_within(direction.slack_changes, share_kept));
  Basins known = iterate.basins;
  bool at_improper = false;
  for (int trial = 0; trial < kMostTrials; ++trial) {
    LineSearchResult landing = line->lowest(longest, least_size);
    landing.at_improper = at_improper;
    if (landing.length == 0) return landing;
    const Vector alpha = likelihood.bounds.clamp(iterate.alpha + landing.length * direction.step);
    Basins found = search_for_basins(target_, alpha, known, draws_, trial == 0 ? kFirstEffort : 1,
                                     random.fork(trial).fork(0), work_);
    iterate.remember(found);
    known.insert(known.end(), found.begin(), found.end());

    const Barrier at_found(target_, found, iterate.alpha, bulk, pool);
    const double room = room_within(at_found.changes(direction.step, pool), share_kept);
    if (room < landing.length) {
      longest = 0.7 * room;  // The low points move as the step shortens.
      continue;
    }
    const Bulk there{landing.log_z, bulk.moments, bulk.variances};
    if (cover_modes(target_, weigh_modes(target_, found, there), draws_, random.fork(trial).fork(1),
                    work_)) {
      line.emplace(draws_.measure(), likelihood, iterate, direction, pool);
      const LineSearchResult lowest = line->lowest(landing.length, least_size);
      const LineSearchResult same = line->at(landing.length, least_size);
      longest = lowest.length;
      if (longest == 0 || same.change > 0.9 * lowest.change) continue;
      landing.log_z = same.log_z;
    }
    if (!target_.admits(alpha)) {
      at_improper = true;
      longest = landing.length / 3;
      continue;
    }
    const double gain = line->origin() - likelihood.objective(alpha, landing.log_z);
    iterate.barrier.note_step(gain / landing.length, direction.squared_decrement);
    iterate.alpha = alpha;
    iterate.basins = std::move(found);
    return landing;
  }
  return {0, 0, bulk.log_z, true, at_improper};
}

}  // namespace pfcore
