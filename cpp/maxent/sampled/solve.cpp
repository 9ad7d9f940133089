#include "maxent/sampled/solve.hpp"

#include <algorithm>
#include <cmath>
#include <optional>
#include <utility>

#include "maxent/sampled/population.hpp"

namespace pfcore {
namespace {

/// In standard deviations. Needing mass beyond this on an unbounded axis means no maximiser exists.
constexpr double kHorizon = 300;

/// Whether the checks are still coming nearer to passing.
class CheckProgress {
 public:
  void note(const Verdict& verdict) {
    const double miss = std::max(verdict.error, verdict.noise);
    idle_checks_ = miss < 0.8 * mark_ ? 0 : idle_checks_ + 1;
    if (idle_checks_ == 0) mark_ = miss;
  }
  bool stalled() const { return idle_checks_ >= 10; }

 private:
  double mark_ = kInfinity;
  int idle_checks_ = 0;
};

class SampledSolver {
 public:
  SampledSolver(const Target& target, const Likelihood& likelihood, const SampledOptions& options,
                const FoldMoments& folds, Random random, ThreadPool& pool)
      : target_(target),
        likelihood_(likelihood),
        options_(options),
        folds_(folds),
        random_(random),
        work_{pool, options.budget} {}

  Solution solve(const Vector& start) {
    iterate_.alpha = start;
    bool settled = false;
    if (const std::optional<HeadStart> head = take_head_start()) {
      const Check check = rounds_.check(iterate_, *head, next_stream());
      if (const auto outcome = outcome_if_passed(check))
        return conclude(*outcome, check, *head->measure);
      settled = correct(check);
    } else {
      begin();
    }
    for (CheckProgress progress;;) {
      if (!settled) last_ = filter_.run(iterate_, options_.particles, next_stream());
      settled = settled || last_.finished;
      close_up_to_bounds();
      const Check check = rounds_.check(iterate_, next_stream());
      progress.note(check.verdict);
      if (!check.passes() && !progress.stalled() && filter_.undo_harm(iterate_, next_stream())) {
        settled = false;
        continue;
      }
      if (runs_away(check)) return conclude(Outcome::kNoMaximiser, check, draws_.measure());
      if (const auto outcome = outcome_if_passed(check))
        return conclude(*outcome, check, draws_.measure());
      if (!settled || progress.stalled() || !can_afford_another(check))
        return conclude(cause_of_miss(check, settled), check, draws_.measure());
      settled = correct(check);
    }
  }

 private:
  Random next_stream() { return random_.fork(++streams_); }

  /// Returns nothing if the head start fails, or raises a far mode that its points could not see.
  std::optional<HeadStart> take_head_start() {
    if (options_.particles > 1 || options_.guess.size() > 0) return std::nullopt;
    std::optional<HeadStart> head = head_start(target_, likelihood_, iterate_.alpha,
                                               options_.tolerance, next_stream(), work_.threads);
    if (!head) return std::nullopt;
    Iterate found{head->alpha};
    rounds_.search(found, 2, next_stream());
    const Bulk bulk{head->log_z, likelihood_.moments, head->variances};
    for (const Mode& mode : weigh_modes(target_, found.basins, bulk)) {
      if (mode.shift > 1 && !head->core.contains(mode.basin.x)) return std::nullopt;
    }
    iterate_ = std::move(found);
    return head;
  }

  /// Makes the first draws, and goes as far towards the guess as the pool finds best.
  void begin() {
    rounds_.explore(iterate_, 1, next_stream());
    rounds_.search(iterate_, 2, next_stream());
    if (options_.guess.size() == 0) return;
    filter_.mark(iterate_);
    const Vector start = iterate_.alpha;
    double least = filter_.objective(start);
    for (const double share : {0.25, 0.5, 0.75, 1.0}) {
      const Vector trial = likelihood_.bounds.clamp(start + share * (options_.guess - start));
      const double value = filter_.objective(trial);
      if (!(value < least)) break;
      least = value;
      iterate_.alpha = trial;
    }
    if (iterate_.alpha == start) return;
    rounds_.explore(iterate_, 1, next_stream());
    filter_.undo_harm(iterate_, next_stream());
  }

  /// Moves multipliers that are almost on a bound onto it, since the barrier keeps them just off.
  void close_up_to_bounds() {
    constexpr double kNear = 1e-5;
    const Box& bounds = likelihood_.bounds;
    const Vector& alpha = iterate_.alpha;
    Vector closed = ((alpha - bounds.lower).array() < kNear).select(bounds.lower, alpha);
    closed = ((bounds.upper - alpha).array() < kNear).select(bounds.upper, closed);
    if (likelihood_.lasso.size() > 0)
      closed = (likelihood_.lasso.array() > 0 && alpha.array().abs() < kNear).select(0, closed);
    if (closed != alpha && target_.admits(closed)) iterate_.alpha = closed;
  }

  std::optional<Outcome> outcome_if_passed(const Check& check) const {
    if (!check.passes()) return std::nullopt;
    const Vector errors = likelihood_.errors(iterate_.alpha, check.sample.moments);
    if (options_.tolerance.excess(errors, check.variances) <= Verdict::kMostError)
      return Outcome::kConverged;
    return Outcome::kConstrained;
  }

  /// Whether the moments depend on a mode beyond kHorizon: a sign of mass escaping to infinity.
  bool runs_away(const Check& check) const {
    const Box* support = target_.real_support();
    if (!support || support->bounded()) return false;
    const Bulk bulk{check.sample.log_z, check.sample.moments, check.variances};
    for (const Mode& mode : weigh_modes(target_, iterate_.basins, bulk)) {
      for (Index axis = 0; axis < support->size() && mode.matters; ++axis) {
        if (!support->bounded(axis) && std::abs(mode.basin.x[axis]) > kHorizon) return true;
      }
    }
    return false;
  }

  bool can_afford_another(const Check& check) const {
    const double needed = check.sample.cost * square(check.verdict.noise / Verdict::kMostNoise);
    return work_.left() > check.sample.cost && (check.verdict.far_off() || !work_.hopeless(needed));
  }

  Outcome cause_of_miss(const Check& check, bool settled) {
    if (check.doubt == Check::Doubt::kHiddenMode) return Outcome::kHiddenMode;
    if (check.doubt == Check::Doubt::kChainsDisagree) return Outcome::kChainsDisagree;
    if (!settled && filter_.objective(iterate_.alpha) < kCollapsedEntropy)
      return Outcome::kCollapsed;
    if (!can_afford_another(check)) return Outcome::kOutOfBudget;
    // A fit still held by the barrier, or by the need for a finite Z, wants mass at infinity.
    const bool open = target_.real_support() && !target_.real_support()->bounded();
    return open && (!last_.light || last_.at_improper) ? Outcome::kNoMaximiser : Outcome::kStalled;
  }

  /// Steps from an iterate that has failed its check. False if they have not settled.
  bool correct(const Check& check) {
    if (check.doubt != Check::Doubt::kNone && target_.real_support()) {
      // A mixture fitted to the chains' draws weighs the modes that they found better than they do.
      rounds_.explore(iterate_, 1, next_stream());
      return false;
    }
    filter_.mark(iterate_);
    const double pool_noise = filter_.noise();
    const Verdict& verdict = check.verdict;
    StepOptions options{PooledFilter::kUsualShareKept, verdict.squared_decrement_noise,
                        std::max(0.2, 0.5 * verdict.noise), damping_after(check)};
    // The pool gives the moments' change with alpha, and a precise sample their present value.
    Likelihood shifted = likelihood_;
    const bool precise = verdict.squared_decrement_noise < pool_noise / 2;
    if (precise) shifted.moments += draws_.measure().moments(work_.threads) - check.sample.moments;
    last_ = newton_.run(shifted, iterate_, options, next_stream());
    if (filter_.undo_harm(iterate_, next_stream())) return false;
    // A usual round would undo what a precise sample has gained.
    if (last_.gain < 2 * pool_noise || (precise && last_.finished)) return true;
    rounds_.explore(iterate_, 1, next_stream());
    filter_.undo_harm(iterate_, next_stream());
    return false;
  }

  /// Once the decrement passes, most directions hold only noise, and steps along them disturb the
  /// rest. This much damping leaves at most a quarter of the tolerance in the moments.
  double damping_after(const Check& check) const {
    const Verdict& verdict = check.verdict;
    const double squared_decrement =
        std::max(verdict.squared_decrement, 2 * verdict.squared_decrement_noise);
    const double allowed = allowed_decrement(options_.tolerance, target_.size());
    if (squared_decrement > square(0.6 * allowed)) return 0;
    return square(0.5 * options_.tolerance.in_deviations(check.variances)) * target_.size() /
           squared_decrement;
  }

  Solution conclude(Outcome outcome, const Check& check, Measure& measure) {
    const Sample& sample = check.sample;
    Solution solution;
    solution.outcome = outcome;
    solution.alpha = iterate_.alpha;
    solution.log_z = sample.log_z;
    solution.log_z_error = sample.log_z_error;
    solution.moments = sample.moments;
    solution.variances = check.variances;
    solution.r_hat = check.r_hat;
    const Tolerance& tolerance = options_.tolerance;
    solution.relative_error = tolerance.relative_error(
        likelihood_.errors(iterate_.alpha, sample.moments), check.variances);
    // Errors that are small in the moments can be large in the multipliers. The check shows the
    // fit's error through the Hessian, but no more finely than its own noise.
    solution.effective_draws =
        std::min(1 / square(tolerance.relative_error(sample.standard_error(), check.variances)),
                 target_.size() / std::max(check.verdict.squared_decrement,
                                           check.verdict.squared_decrement_noise));
    if (outcome != Outcome::kConverged) return solution;
    ThreadPool& pool = work_.threads;
    solution.held_out =
        cross_validate(measure, likelihood_, solution.alpha, solution.log_z, folds_, pool);
    measure.tilt(solution.alpha, pool);
    solution.covariance = measure.covariance(pool);
    solution.multiplier_variances = measure.multiplier_variances(likelihood_.penalty, pool);
    return solution;
  }

  const Target& target_;
  const Likelihood& likelihood_;
  const SampledOptions& options_;
  const FoldMoments& folds_;
  Random random_;
  int streams_ = 0;
  Work work_;
  DrawPool draws_{target_};
  SamplingRounds rounds_{target_, likelihood_, options_.tolerance, draws_, work_};
  PooledNewton newton_{target_, options_.tolerance, draws_, work_};
  PooledFilter filter_{likelihood_, draws_, rounds_, newton_, work_};
  Iterate iterate_;
  Steps last_;
};

}  // namespace

Solution solve_sampled(const Target& target, const Likelihood& likelihood, const Vector& start,
                       const SampledOptions& options, const FoldMoments& folds, Random random,
                       ThreadPool& pool) {
  return SampledSolver(target, likelihood, options, folds, random, pool).solve(start);
}

}  // namespace pfcore
