#include "solver/sampled.hpp"

#include <algorithm>
#include <cmath>
#include <memory>
#include <optional>
#include <utility>

#include "base/linalg.hpp"
#include "estimator/chains/tempered.hpp"
#include "solver/head_start.hpp"

namespace pfcore {
namespace {

// As shares of the tolerance. A check sees its own noise on top of the fit's, and must leave room
// for the true error to be larger than the one measured.
constexpr double kNoiseAim = 0.36;
constexpr double kMostNoise = 0.45;
constexpr double kMostNoiseOfFit = 0.6;
constexpr double kMostError = 0.8;
/// For the error of log Z on a short run of points.
constexpr double kHeadStartSlack = 0.05;
constexpr double kMostRHat = 1.05;
constexpr double kCheckNoiseAim = 0.42;
constexpr int kFewExchanges = 8;
/// Controls that take less than this factor off the variance are not worth their time.
constexpr double kLeastControlGain = 1.25;

class SampledSolver {
 public:
  SampledSolver(const Target& target, const Likelihood& likelihood, const SampledOptions& options,
                Random random, ThreadPool& pool)
      : target_(target),
        likelihood_(likelihood),
        options_(options),
        random_(random),
        pool_(pool),
        count_(
            std::min(static_cast<double>(target.draws_to_keep()), 4096.0 + 40.0 * target.size())),
        budget_(options.budget) {}

  Solution solve(Vector alpha, const Folds& folds) {
    constexpr int kMostRounds = 300;
    solution_.alpha = alpha;
    if (!options_.check_only && options_.guess.size() == 0) {
      head_ = head_start(target_, likelihood_, alpha, options_.tolerance, random_.fork(kMostRounds),
                         pool_);
    }
    if (head_) {
      alpha = head_->alpha;
      noise_of_fit_ = head_->precise ? 0 : kInfinity;
      objective_ = head_->first_objective + kHeadStartSlack;
    }
    for (int round = 0; round < kMostRounds && (round == 0 || budget_ > 0); ++round) {
      if (!sample_at(alpha, random_.fork(round))) {
        alpha = (3 * solution_.alpha + alpha) / 4;
        continue;
      }
      if (round == 0 && options_.guess.size() > 0) {
        alpha = options_.guess;
        continue;
      }
      const NewtonResult fit = fit_to_draws();
      if (sample_passes() && fit.first_decrement <= allowed_decrement()) {
        if (!misses_mode()) return conclude(fit, folds);
        solution_.outcome = Outcome::kHiddenMode;
        if (!plan_to_see_more()) break;
        continue;
      }
      if (!plan_next_sample(fit)) break;
      if (options_.check_only) continue;
      alpha = fit.alpha;
      noise_of_fit_ = noise_;
    }
    if (solution_.r_hat > kMostRHat && solution_.outcome == Outcome::kOutOfBudget) {
      solution_.outcome = Outcome::kChainsDisagree;
    }
    return solution_;
  }

 private:
  double error_of(const TemperedSample& sample, const HeadStart& head) const {
    return options_.tolerance.excess(likelihood_.errors(head.alpha, sample.moments),
                                     head.variances);
  }

  /// A precise head start needs only its check, so those runs go on until they can settle it.
  TemperedSample check_of(const HeadStart& head, TemperedRuns& runs) const {
    const Tolerance& tolerance = options_.tolerance;
    runs.exchange(kFewExchanges);
    for (double count = count_;;) {
      runs.draw(count);
      TemperedSample sample = runs.sample();
      const double noise = tolerance.noise_excess(sample.noise, head.variances);
      const double error = error_of(sample, head);
      const bool agree = sample.r_hat(head.variances) <= kMostRHat;
      const double growth = std::clamp(square(noise / kCheckNoiseAim), agree ? 1.1 : 2.0, 8.0);
      if ((noise <= kMostNoise && agree) || !(error < 3 * noise) ||
          growth * sample.cost > budget_ / 8)
        return sample;
      count = growth * sample.count;
    }
  }

  struct Drawn {
    TemperedSample sample;
    Matrix kept;
    /// Even points that the draws agree with, which spare reweighting those. May be null.
    std::unique_ptr<Measure> confirmed_points;
  };

  Drawn draw_at(const Vector& alpha, Random random) {
    std::optional<HeadStart> head = std::exchange(head_, std::nullopt);
    TemperedRuns runs(target_, alpha, controlled_, random, pool_);
    bool may_be_last = noise_ * std::sqrt(sample_.count / count_) < 2 * kMostNoise;
    if (head && head->precise) {
      TemperedSample sample = check_of(*head, runs);
      if (std::abs(sample.log_z - head->log_z) < 4 * sample.log_z_error) {
        sample.log_z = head->log_z;
        sample.log_z_error = head->log_z_error;
        const bool confirmed = error_of(sample, *head) <= kMostError;
        return {std::move(sample), std::move(runs).kept(),
                confirmed ? std::move(head->measure) : nullptr};
      }
      may_be_last = true;
    }
    runs.draw(count_);
    // The last sample also gives log Z, whose error need not be far below the moments'.
    const double exchanges = std::clamp(0.004 / square(options_.tolerance.relative), 32.0, 160.0);
    runs.exchange(may_be_last ? static_cast<int>(exchanges) : kFewExchanges);
    TemperedSample sample = runs.sample();
    return {std::move(sample), std::move(runs).kept(), nullptr};
  }

  /// False if the step to `alpha` reached mass that the last draws could not see, and did harm.
  bool sample_at(const Vector& alpha, Random random) {
    auto [sample, kept, confirmed_points] = draw_at(alpha, random);
    budget_ -= sample.cost;
    const double objective = likelihood_.objective(alpha, sample.log_z);
    const double slack = 0.02 + 4 * std::hypot(sample.log_z_error, sample_.log_z_error);
    if (objective_ < kInfinity && !options_.check_only && !(objective <= objective_ + slack)) {
      objective_ += slack;  // In case it was the last value that was wrong.
      return false;
    }
    objective_ = objective;
    sample_ = std::move(sample);
    count_ = sample_.count;
    controlled_ = controlled_ && (sample_.control_gain > kLeastControlGain || sample_.count < 1e5);
    measure_ = confirmed_points ? std::move(confirmed_points) : target_.reweight(kept, alpha);
    kept_draws_ = static_cast<double>(kept.rows());
    kept = Matrix();
    kept_log_z_ = measure_->tilt(alpha, pool_);

    solution_.alpha = alpha;
    solution_.log_z = sample_.log_z;
    solution_.log_z_error = sample_.log_z_error;
    solution_.moments = sample_.moments;
    const Vector& variances = solution_.variances = measure_->variances(pool_);
    const Vector errors = likelihood_.errors(alpha, sample_.moments);
    const Tolerance& tolerance = options_.tolerance;
    solution_.relative_error = tolerance.relative_error(errors, variances);
    solution_.effective_draws =
        1 / square(tolerance.relative_error(sample_.standard_error, variances));
    solution_.r_hat = sample_.r_hat(variances);
    error_ = tolerance.excess(errors, variances);
    noise_ = tolerance.noise_excess(sample_.noise, variances);
    return true;
  }

  /// The kept draws say how the moments change with alpha, and the whole sample where they start.
  NewtonResult fit_to_draws() {
    Likelihood shifted = likelihood_;
    shifted.moments += measure_->moments(pool_) - sample_.moments;
    NewtonOptions newton;
    // With few draws for each potential, further steps would only fit those draws.
    newton.max_steps = target_.draws_to_keep() < Index{100} * target_.size() ? 2 : 4;
    newton.decrement = 0.1 * std::sqrt(target_.size() / solution_.effective_draws);
    // An answer that passes is returned as it was checked, so steps from it would be wasted.
    if (sample_passes()) newton.decrement = std::max(newton.decrement, allowed_decrement());
    newton.share_of_room = 0.9;
    newton.admits = [&](const Vector& alpha) {
      return target_.admits(alpha) && !target_.hides_mass(alpha, sample_.visited, 1);
    };
    NewtonResult fit = maximise_likelihood(*measure_, shifted, solution_.alpha, newton, pool_);
    gain_ =
        shifted.objective(solution_.alpha, kept_log_z_) - shifted.objective(fit.alpha, fit.log_z);
    budget_ -= fit.passes * kept_draws_ * target_.cost_per_kept_draw();
    return fit;
  }

  bool sample_passes() const {
    // A rough fit can pass by luck. Where controls make draws cheap, it is not given the chance.
    if (sample_.control_gain > kLeastControlGain && noise_of_fit_ > kMostNoiseOfFit) return false;
    return error_ <= kMostError && noise_ <= kMostNoise && solution_.r_hat <= kMostRHat;
  }

  /// The decrement covers combinations of moments that are too small to show in the error.
  double allowed_decrement() const {
    if (options_.check_only) return kInfinity;
    return 3 * std::max(options_.tolerance.relative, 1 / std::sqrt(solution_.effective_draws)) *
           std::sqrt(target_.size());
  }

  /// False if more sampling is of no use.
  bool plan_next_sample(const NewtonResult& fit) {
    const bool at_noise = error_ < 2.5 * noise_;
    const bool blocked = gain_ < 0.02 * square(fit.first_decrement) && !at_noise;
    const bool whole = fit.stop != NewtonStop::kHeld;
    blocked_rounds_ = blocked ? blocked_rounds_ + 1 : 0;
    short_steps_ += whole ? 0 : 1;
    if (!options_.check_only && (blocked_rounds_ >= 6 || short_steps_ >= 120)) {
      solution_.outcome =
          objective_ < kCollapsedEntropy ? Outcome::kCollapsed : Outcome::kStepsBlocked;
      return false;
    }
    // More draws are wasted while steps still gain far more than noise would.
    const bool gaining = gain_ > 0.02 + 4 * target_.size() / solution_.effective_draws;
    if ((gaining || (!whole && !at_noise)) && !options_.check_only) return true;

    if (noise_ <= kMostNoise && solution_.r_hat <= kMostRHat) {
      if (options_.check_only) return false;
      if (++failed_checks_ >= 3 && !at_noise &&
          presses_on_bound(likelihood_, solution_.alpha, sample_.moments, 1e-4)) {
        solution_.outcome = Outcome::kConstrained;
        return false;
      }
    }
    double growth = std::max(square(noise_ / kNoiseAim), 1.0);
    if (solution_.r_hat > kMostRHat || failed_checks_ >= 2) growth = std::max(growth, 2.0);
    const double affordable = budget_ / (2 * sample_.cost);
    if (growth > 10 * affordable && sample_.cost > 0.003 * options_.budget) return false;
    // Equal stages, so that the last one is not a near repeat of the one before.
    growth = std::pow(growth, 1 / std::max(1.0, std::ceil(std::log(growth) / std::log(16.0))));
    if (growth > affordable && ++rounds_at_limit_ > 2) return false;
    count_ = sample_.count * std::clamp(affordable, 1.0, growth);
    return true;
  }

  bool misses_mode() {
    const Vector& variances = solution_.variances;
    // The error, in standard deviations, that both parts of the tolerance allow.
    const double allowed = 1 / options_.tolerance.excess(variances.cwiseSqrt(), variances);
    measure_->tilt(solution_.alpha, pool_);
    return target_.hides_mass(solution_.alpha,
                              target_.has_controls() ? sample_.frequented : sample_.visited,
                              allowed) ||
           measure_->lacks_mode(solution_.log_z, options_.tolerance.relative / 2, pool_);
  }

  /// With controls a sample can be precise and yet too small to meet a rare mode. False if a larger
  /// one is of no use.
  bool plan_to_see_more() {
    constexpr double kGrowth = 6;
    count_ = kGrowth * sample_.count;
    return target_.has_controls() && 8 * kGrowth * sample_.cost < budget_;
  }

  Solution conclude(const NewtonResult& fit, const Folds& folds) {
    solution_.outcome = Outcome::kConverged;
    solution_.held_out =
        cross_validate(*measure_, likelihood_, solution_.alpha, solution_.log_z, folds, pool_);
    measure_->tilt(solution_.alpha, pool_);
    solution_.covariance = measure_->covariance(pool_);
    if (solution_.covariance.size() > 0) {
      // Errors that are small in the moments can be large in the multipliers. The check shows the
      // fit's error through the Hessian, but no more finely than its own noise.
      const double noise =
          solve_normal_equations(solution_.covariance, gram(sample_.noise)).trace();
      solution_.effective_draws = std::min(
          solution_.effective_draws, target_.size() / std::max(noise, square(fit.first_decrement)));
    }
    solution_.multiplier_variances = measure_->multiplier_variances(likelihood_.penalty, pool_);
    return solution_;
  }

  const Target& target_;
  const Likelihood& likelihood_;
  const SampledOptions& options_;
  Random random_;
  ThreadPool& pool_;
  double count_;
  double budget_;

  std::optional<HeadStart> head_;
  bool controlled_ = true;
  TemperedSample sample_;
  std::unique_ptr<Measure> measure_;
  Solution solution_;
  double objective_ = kInfinity;
  double kept_draws_ = 0;
  double kept_log_z_ = 0;
  double gain_ = 0;
  /// The last sample's error and noise, as multiples of the tolerance.
  double error_ = kInfinity;
  double noise_ = kInfinity;
  /// That of the sample from which the present multipliers came.
  double noise_of_fit_ = 0;
  int blocked_rounds_ = 0;
  int short_steps_ = 0;
  int failed_checks_ = 0;
  int rounds_at_limit_ = 0;
};

}  // namespace

Solution solve_sampled(const Target& target, const Likelihood& likelihood, const Vector& start,
                       const SampledOptions& options, const Folds& folds, Random random,
                       ThreadPool& pool) {
  return SampledSolver(target, likelihood, options, random, pool).solve(start, folds);
}

}  // namespace pfcore
