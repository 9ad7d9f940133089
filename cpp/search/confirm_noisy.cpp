// Confirming under noise: points are added to the design until the gain left is clearly small or
// clearly large, or the budget for it ends.
#include <unordered_set>

#include "base/statistics.hpp"
#include "search/confirm.hpp"
#include "search/local/response_surface.hpp"
#include "search/refine.hpp"

namespace pfcore {
namespace {

Index fresh_seeds(const SearchState& state) {
  std::unordered_set<std::uint64_t> seeds;
  for (const Id id : state.design.ids) {
    if (state.design.z_of(state.log()[id].x).norm() < 2) seeds.insert(state.log()[id].seed);
  }
  return static_cast<Index>(seeds.size());
}

/// Refining goes on from the design's centre, and in its shape.
std::unique_ptr<Phase> hand_over(SearchState& state, const Point& measured) {
  SearchParticle& incumbent = state.population[0];
  incumbent.logarithmic = false;
  if (!measured.failed()) incumbent.point = measured;
  incumbent.optimiser = AnyOptimiser(std::make_unique<ResponseSurface>(
      state.context_of(incumbent), incumbent.point, state.design.centre, state.design.axes));
  return std::make_unique<Refine>(state);
}

}  // namespace

std::unique_ptr<Phase> Confirm::take_noisy_points(SearchState& state) {
  const Context context = context_of(state);
  const std::optional<LocalFit> fit = LocalFit::of(context, state.design);
  const Index more =
      std::max(points_for_a_fit(state) / 2, static_cast<Index>(state.design.ids.size()) / 3);
  if (!fit) return request_points(state, more) ? nullptr : conclude(state, {}, false);
  GainLeft left = fit->gain_left(state.stream());
  if (const std::optional<Answer>& passed = state.confirmed; passed && last_) {
    // This point was refined from one that passed, whose bound holds unless the fit says worse.
    const double before = passed->gain_left / passed->threshold * left.threshold;
    left.most = std::min(left.most, std::max(left.likely, before));
    return conclude(state, left, false);
  }
  const bool shaped = fit->well_shaped();
  if (!(shaped && left.small()) && reshape(state, *fit)) return nullptr;
  if (!shaped) left.most = kInfinity;
  if (left.in_all <= left.threshold) left.most = std::min(left.most, left.in_all);
  if (left.large() && !left.small()) {
    request_trials(state, *fit, 2);
    return nullptr;
  }
  if (!left.small()) {
    if (shaped && !last_ && adopt_minimum(state))
      state.design.request_replicates(context, 2, state.stream());
    return request_points(state, more) ? nullptr : conclude(state, left, false);
  }
  const Index missing =
      std::min(state.strategy().seeds_to_confirm() - fresh_seeds(state), state.study.remaining());
  if (missing <= 0) return conclude(state, left, false);
  if (state.design.paired(context) || !request_points(state, missing))
    state.design.request_replicates(context, missing, state.stream());
  return nullptr;
}

// The response surface's wide regression may be biased where the design's is not. So for least
// squares, if the design's fit shows its centre to be off, the centre moves to the fit's minimum.
bool Confirm::adopt_minimum(SearchState& state) {
  if (state.study.scalar()) return false;
  const Context context = context_of(state);
  const std::optional<LocalFit> fit = LocalFit::of(context, state.design);
  if (!fit || fit->meets_an_edge()) return false;
  const GainLeft left = fit->gain_left(state.stream());
  if (left.small() || !(left.likely > left.most / 2)) return false;
  state.design.centre = fit->minimum(kInnerRadius / 4);
  return true;
}

std::unique_ptr<Phase> Confirm::take_noisy_trials(SearchState& state) {
  const Log& log = state.log();
  const Context context = context_of(state);
  Design& design = state.design;
  const std::optional<LocalFit> fit = LocalFit::of(context, design);
  const Point measured = pooled(state, design.replicates(log));
  if (!fit || measured.failed()) return conclude(state, {}, true);
  // The incumbent's many evaluations locate a failing region's edge better than the design's few.
  if (fit->meets_an_edge()) return conclude(state, fit->gain_left(state.stream()), true);
  const Vector values = Vector::NullaryExpr(measured.replicates.rows(), [&](Index k) {
    return state.study.problem.value_of(measured.replicates.row(k));
  });
  double least = median(values) - 2 * std::sqrt(column_variances(values)[0]);
  // Residuals are so nearly linear within the design that a short step needs no trial.
  Vector better = state.study.scalar() ? design.centre : fit->minimum(1);
  for (std::size_t k = 0; k + 1 < trials_.size(); k += 2) {
    const double value = std::max(log.value(trials_[k]), log.value(trials_[k + 1]));
    if (value < least) better = log[trials_[k]].x;
    least = std::min(least, value);
  }
  // The design is the best guide over a long way, as along a valley that the incumbent missed.
  const bool far = design.z_of(better).norm() > 2 * kInnerRadius;
  if (better != design.centre && (last_ ? state.study.remaining() > state.verdict_size()
                                        : far && state.left() > points_for_a_fit(state)))
    return std::make_unique<Confirm>(state, better, last_, design.axes);
  if (last_) return conclude(state, fit->gain_left(state.stream()), true);
  if (better == design.centre) return end_early_test(state, {});
  design.centre = better;
  return hand_over(state, measured);
}

std::unique_ptr<Phase> Confirm::end_early_test(SearchState& state, const GainLeft& left) {
  const Point measured = pooled(state, state.design.replicates(state.log()));
  if (left.small() && !measured.failed())
    state.confirmed = Answer{measured, Status::kConverged, left.most, left.threshold};
  // Refining on common random numbers is blind to rare events.
  const bool blind = !left.small() && state.design.events && state.noise().pairing_helps();
  if (blind) state.study.noise.unpaired_share = 1;
  if (blind || state.design.centre != state.estimate_of(state.population[0]))
    return hand_over(state, measured);
  return std::make_unique<Refine>(state);
}

}  // namespace pfcore
