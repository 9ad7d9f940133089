#include "maxent/sampled/rounds.hpp"

#include <algorithm>
#include <cmath>
#include <type_traits>
#include <utility>

#include "maxent/sampled/far_states.hpp"
#include "maxent/sampled/proposal.hpp"

namespace pfcore {
namespace {

/// In more variables than this, chains with their controls need less work than a mixture.
constexpr int kMostMixtureVariables = 24;
constexpr int kThoroughSearch = 16;
constexpr int kFewExchanges = 8;
constexpr double kMostRHat = 1.05;
constexpr double kMostLogZError = 0.01;

/// The steps after a check must be precise, so a check by mixture adds several rounds' draws.
Index kept_by_check(const Target& target) {
  return std::min(6 * target.draws_to_keep(), target.most_pooled() / 3);
}

/// With fewer draws than this, chains cannot estimate their own noise.
double least_in_check(const Target& target) {
  return std::min(4096.0 + 40.0 * target.size(), 4.0 * static_cast<double>(target.draws_to_keep()));
}

}  // namespace

SamplingRounds::SamplingRounds(const Target& target, const Likelihood& likelihood,
                               const Tolerance& tolerance, DrawPool& draws, Work& work)
    : target_(target),
      likelihood_(likelihood),
      tolerance_(tolerance),
      draws_(draws),
      work_(work),
      by_chains_(!suits_a_mixture(target)),
      chains_tried_(!target.has_controls()),
      far_modes_(target.expects_far_modes()),
      capacity_(std::min(4 * target.draws_to_keep(), target.most_pooled())) {}

bool SamplingRounds::suits_a_mixture(const Target& target) {
  return target.real_support() && target.dim() <= kMostMixtureVariables;
}

void SamplingRounds::search(Iterate& iterate, int effort, Random random) {
  iterate.basins = search_for_basins(target_, iterate.alpha, std::move(iterate.basins), draws_,
                                     effort, random, work_);
  iterate.remember(iterate.basins);
}

ConvergenceTest SamplingRounds::test_at(const Vector& alpha) {
  draws_.measure().tilt(alpha, work_.threads);
  work_.spent += target_.cost_of_covariance(draws_.size());
  return {draws_.measure(), likelihood_, tolerance_, alpha, work_.threads};
}

std::optional<ProposalMixture> SamplingRounds::mixture_at(const Iterate& iterate,
                                                          const ConvergenceTest& test,
                                                          Random random) {
  if (by_chains_) return std::nullopt;
  const std::vector<Mode> modes =
      weigh_modes(target_, iterate.basins, draws_.bulk_at(iterate.alpha, work_.threads));
  return adapted_mixture(target_, iterate.alpha, modes, test, draws_, random, work_);
}

void SamplingRounds::add(TemperedRuns&& runs, Random random) {
  const TemperedSample sample = runs.sample();
  std::optional<Draws> rare = target_.rare_draws(runs.alpha(), sample.moments, random);
  std::optional<FarStates> far;
  if (far_modes_)
    far = far_states(target_, runs.alpha(), sample.log_z, runs.kept(), random.fork(0));
  work_.spent += sample.cost;
  draws_.add_round(std::move(runs).draws(), capacity_, work_);
  if (far) draws_.add(std::move(far->draws), work_);
  if (rare) draws_.add(std::move(*rare), work_);
}

void SamplingRounds::explore(Iterate& iterate, double share, Random random) {
  const double count = share * static_cast<double>(target_.draws_to_keep());
  std::optional<ProposalMixture> mixture;
  if (draws_.size() > 0 && !by_chains_)
    mixture = mixture_at(iterate, test_at(iterate.alpha), random.fork(0));
  if (mixture) {
    const ImportanceRuns runs(target_, iterate.alpha, std::move(*mixture),
                              static_cast<Index>(count), random.fork(1), work_.threads);
    work_.spent += runs.sample().cost;
    draws_.add_round(runs.draws(), capacity_, work_);
    return;
  }
  TemperedRuns runs(target_, iterate.alpha, false, count * target_.cost_per_sweep(), random.fork(1),
                    work_.threads);
  runs.draw(count);
  runs.exchange(kFewExchanges);
  add(std::move(runs), random.fork(2));
}

template <class Runs>
Verdict SamplingRounds::grow(Runs& runs, const ConvergenceTest& test) {
  constexpr double kNoiseAim = 0.42;
  for (;;) {
    const auto sample = runs.sample();
    const Verdict verdict = test.judge(sample);
    double needed = verdict.noise > Verdict::kMostNoise ? square(verdict.noise / kNoiseAim) : 1;
    if constexpr (std::is_same_v<Runs, TemperedRuns>) {
      if (sample.r_hat(test.variances()) > kMostRHat) needed = std::max(needed, 2.0);
    } else if (sample.log_z_error > kMostLogZError) {
      needed = std::max(needed, 2.0);
    }
    // The noise is itself uncertain, so a large sample is reached in stages.
    const double growth = std::clamp(needed, 1.1, 6.0);
    // If a step will be needed after this sample, save some of the budget for the next check.
    const double affordable = work_.left() / (verdict.error < 2 * verdict.noise ? 1 : 3);
    if (!(needed > 1) || verdict.far_off() || growth * sample.cost > affordable ||
        work_.hopeless(needed * sample.cost))
      return verdict;
    runs.draw(growth * sample.count);
  }
}

Check SamplingRounds::check(Iterate& iterate, Random random) {
  const ConvergenceTest test = test_at(iterate.alpha);
  search(iterate, kThoroughSearch, random.fork(0));
  std::optional<ProposalMixture> mixture = mixture_at(iterate, test, random.fork(1));
  if (mixture) {
    ImportanceRuns runs(target_, iterate.alpha, std::move(*mixture), kept_by_check(target_),
                        random.fork(2), work_.threads);
    by_chains_ = !chains_tried_ && chains_are_cheaper(iterate, runs.sample(), test, random.fork(3));
    if (!by_chains_) return check_by_mixture(iterate.alpha, runs, test, random.fork(4));
  }
  return check_by_chains(iterate, test, nullptr, random.fork(4));
}

Check SamplingRounds::check(const Iterate& iterate, const HeadStart& head, Random random) {
  by_chains_ = chains_tried_ = true;
  head.measure->tilt(iterate.alpha, work_.threads);
  const ConvergenceTest test(*head.measure, likelihood_, tolerance_, iterate.alpha, work_.threads);
  return check_by_chains(iterate, test, &head, random);
}

bool SamplingRounds::chains_are_cheaper(const Iterate& iterate, const Sample& by_mixture,
                                        const ConvergenceTest& test, Random random) {
  // Chains seldom reach a mode with less mass than this.
  constexpr double kSmallMass = 0.01;
  const Verdict rough = test.judge(by_mixture);
  const double to_beat = by_mixture.cost * square(rough.noise / Verdict::kMostNoise);
  const Bulk bulk{by_mixture.log_z, by_mixture.moments, test.variances()};
  for (const Mode& mode : weigh_modes(target_, iterate.basins, bulk)) {
    const double log_mass = mode.basin.log_volume - mode.basin.energy - bulk.log_z;
    if (mode.matters && log_mass < std::log(kSmallMass)) return false;
  }
  chains_tried_ = true;
  TemperedRuns runs(target_, iterate.alpha, true, to_beat / 64, random, work_.threads);
  runs.exchange(kFewExchanges);
  runs.draw(least_in_check(target_));
  const double half_way = runs.sample().cost;
  runs.draw(2 * least_in_check(target_));
  const TemperedSample sample = runs.sample();
  work_.spent += sample.cost;
  const double noise = test.judge(sample).noise;
  const double gap = tolerance_.excess(sample.moments - by_mixture.moments, test.variances());
  const double cost = half_way + 2 * (sample.cost - half_way) * square(noise / Verdict::kMostNoise);
  return gap < 2 * std::hypot(noise, rough.noise) && cost < to_beat;
}

Check SamplingRounds::check_by_mixture(const Vector& alpha, ImportanceRuns& runs,
                                       const ConvergenceTest& test, Random random) {
  grow(runs, test);
  capacity_ = std::max(capacity_, 3 * kept_by_check(target_));
  draws_.add_round(runs.draws(), capacity_, work_);
  // The new draws give better variances.
  const ConvergenceTest refined = test_at(alpha);
  Check check{runs.sample(), {}, refined.variances()};
  check.verdict = refined.judge(check.sample);
  work_.spent += check.sample.cost;
  if (check.sample.log_z_error > kMostLogZError)
    check.verdict.noise = std::max(check.verdict.noise, 1.0);
  if (check.verdict.passes() && chains_find_more(runs, alpha, check, random))
    check.doubt = Check::Doubt::kHiddenMode;
  return check;
}

bool SamplingRounds::chains_find_more(const ImportanceRuns& runs, const Vector& alpha,
                                      const Check& check, Random random) {
  constexpr double kDraws = 4096;
  constexpr Index kLanes = TemperedRuns::kLanes;
  TemperedRuns chains(target_, alpha, false, check.sample.cost / 16, random.fork(0), work_.threads);
  chains.draw(kDraws);
  chains.exchange(kFewExchanges);
  const Matrix& points = chains.kept();
  Vector unseen = runs.unseen_shares(points) / static_cast<double>(points.rows());
  // A visit by one lane may be chance, so the heaviest lane is ignored.
  auto by_lane = unseen.reshaped(kLanes, points.rows() / kLanes);
  Index heaviest = 0;
  by_lane.rowwise().sum().maxCoeff(&heaviest);
  by_lane.row(heaviest).setZero();
  const Vector shift =
      target_.measure_on(points)->sums(unseen, work_.threads) - unseen.sum() * check.sample.moments;
  if (unseen.sum() < kMostLogZError &&
      tolerance_.excess(shift, check.variances) < Verdict::kMostNoise) {
    work_.spent += chains.sample().cost;
    return false;
  }
  add(std::move(chains), random.fork(1));
  return true;
}

Check SamplingRounds::check_by_chains(const Iterate& iterate, const ConvergenceTest& test,
                                      const HeadStart* head, Random random) {
  TemperedRuns runs(target_, iterate.alpha, true, TemperedRuns::kFullBurnIn, random.fork(0),
                    work_.threads);
  runs.exchange(kFewExchanges);
  runs.draw(least_in_check(target_));
  Check check{{}, grow(runs, test), test.variances()};
  TemperedSample sample = runs.sample();
  if (head && head->precise && std::abs(sample.log_z - head->log_z) < 4 * sample.log_z_error) {
    sample.log_z = head->log_z;
    sample.log_z_error = head->log_z_error;
  } else if (check.verdict.passes()) {
    // The last sample also gives log Z.
    for (int exchanges = 160; exchanges == 160 || (sample.log_z_error > kMostLogZError &&
                                                   2 * sample.cost < work_.left());
         exchanges *= 2) {
      runs.exchange(exchanges);
      sample = runs.sample();
    }
    if (sample.log_z_error > kMostLogZError) check.doubt = Check::Doubt::kChainsDisagree;
  }
  check.sample = sample;
  check.r_hat = sample.r_hat(test.variances());
  if (check.r_hat > kMostRHat && !check.verdict.far_off())
    check.doubt = Check::Doubt::kChainsDisagree;
  if (check.verdict.passes() && chains_miss_a_mode(iterate, sample, test))
    check.doubt = Check::Doubt::kHiddenMode;
  if (check.verdict.passes()) {
    const auto far = far_states(target_, iterate.alpha, sample.log_z, runs.kept(), random.fork(1));
    if (far && far->missing > tolerance_.relative / 2) check.doubt = Check::Doubt::kHiddenMode;
    far_modes_ = far_modes_ || check.doubt == Check::Doubt::kHiddenMode;
  }
  if (check.doubt != Check::Doubt::kNone && target_.real_support()) {
    by_chains_ = false;
    chains_tried_ = true;
  }
  if (!head || !check.passes()) add(std::move(runs), random.fork(2));
  return check;
}

bool SamplingRounds::chains_miss_a_mode(const Iterate& iterate, const TemperedSample& sample,
                                        const ConvergenceTest& test) {
  const Vector& variances = test.variances();
  const Box near{sample.frequented.lower.array() - 0.5, sample.frequented.upper.array() + 0.5};
  double shift = 0;
  for (const Mode& mode :
       weigh_modes(target_, iterate.basins, {sample.log_z, sample.moments, variances})) {
    if (!near.contains(mode.basin.x)) shift += mode.shift;
  }
  return shift > Verdict::kMostNoise * tolerance_.in_deviations(variances);
}

}  // namespace pfcore
