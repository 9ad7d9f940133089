#include "search/confirm_exact.hpp"

#include "search/confirm_noisy.hpp"
#include "search/neighbours.hpp"
#include "search/refine.hpp"
#include "search/roughness.hpp"
#include "search/verdict.hpp"

namespace pfcore {
namespace {

/// A new optimiser needs several times n + 1 evaluations to be of use.
bool may_go_on(const SearchState& state) {
  return !state.options.alone && state.left() > 8 * (state.study.problem.dim() + 1);
}

/// The least gain that counts.
double threshold_of(const SearchState& state, const Context& context) {
  const Design& design = state.incumbent.design;
  const double value = std::abs(state.best().point.value);
  const double gain = design.fine_gain(context) / 100;  // That of a tenth of the step.
  if (!state.study.scalar()) {
    // A large offset makes that step long, so a misfit that has not vanished holds the gain to
    // what half a standard error is worth.
    const bool misfit = value > kFineStep * std::max(gain, state.origin.value);
    const double most = misfit ? value / static_cast<double>(4 * state.log().width()) : gain;
    return std::max(kNegligible * value, std::min(gain, most));
  }
  // A scalar may carry an offset, so only its last digits are taken for rounding.
  const double rounding = std::min(kNegligible / 1000 * value, design.least_target / 100);
  return std::max({gain, rounding, kRounding / 10 * value});
}

}  // namespace

ExactConfirm::ExactConfirm(SearchState& state, const Vector& x, const Matrix& guess) {
  place_design(state, x, guess);
  begin(state, 2);
}

std::unique_ptr<Phase> ExactConfirm::take_points(SearchState& state) {
  const Context context = context_of(state);
  Design& design = state.incumbent.design;
  stage_ = Stage::kTrials;
  const std::optional<LocalFit> fit = LocalFit::of(context, design);
  for (const Id id : fit ? request_trials(state, *fit, 1, 0) : Ids()) design.ids.push_back(id);
  return nullptr;
}

std::unique_ptr<Phase> ExactConfirm::take_trials(SearchState& state) {
  const Log& log = state.log();
  const Context context = context_of(state);
  SearchParticle& incumbent = state.best();
  const std::optional<LocalFit> fit = LocalFit::of(context, state.incumbent.design);
  const bool doubted = fit && !fit->meets_an_edge() && fit->misfits() &&
                       Roughness::is_due(state, incumbent.point.x, kNoLimit);
  if (doubted && Roughness::is_due(state, incumbent.point.x, state.budget().remaining()))
    return std::make_unique<Roughness>(state, 0);
  Point lowest = incumbent.point;
  for (const Id id : state.incumbent.design.ids) {
    if (log.value(id) < lowest.value) lowest = log.point(id);
  }
  GainLeft left{threshold_of(state, context)};
  if (incumbent.point.value - lowest.value > left.threshold) {
    incumbent.point = lowest;
    if (may_go_on(state))
      return refine_with(state, state.strategy().finisher(), state.incumbent.design.axes);
    if (state.budget().remaining() <= 2 * points_for_a_fit(state))
      return conclude(state, left, true);
    return std::make_unique<ExactConfirm>(state, lowest.x, state.incumbent.design.axes);
  }
  // No sum of squares is below zero.
  const bool at_zero = !state.study.scalar() && incumbent.point.value <= left.threshold;
  const bool rough = fit && fit->rough();
  const bool shaped = fit && !rough && fit->complete() && fit->well_shaped();
  if (fit && reshape(state, *fit)) return nullptr;
  // At a kink the way down may be a narrow wedge, which neither differences nor the design find.
  const bool trusted =
      incumbent.optimiser && !(rough && state.strategy().fallback_for(incumbent.optimiser->kind()));
  if (rough && !trusted && may_go_on(state))
    return refine_with(state, state.strategy().finisher(), state.incumbent.design.axes);
  // Rare noise gets a last chance to show.
  const Index seeds =
      context.traits().takes_seeds ? state.strategy().seeds_to_confirm() : state.verdict_size();
  const Index missing = seeds - static_cast<Index>(state.incumbent.design.replicates(log).size());
  if (missing > 0 && state.budget().remaining() > 0) {
    state.incumbent.design.request_replicates(context, missing, state.stream());
    return nullptr;
  }
  // If the design could have missed a valley, the optimiser must have stopped too.
  const bool stopped = trusted && (incumbent.optimiser->status().progress >= Progress::kSlow ||
                                   incumbent.optimiser->status().optimistic_gain < left.threshold);
  const bool tried = !tries_neighbours(state) ||
                     (state.neighbours_settled &&
                      state.study.problem.same_whole_numbers(state.visited, incumbent.point.x));
  if (at_zero || (tried && !doubted && !(fit && fit->jumps()) && (shaped || stopped)))
    left.most = incumbent.point.value - lowest.value;
  return conclude(state, left, true);
}

std::unique_ptr<Phase> ExactConfirm::conclude(SearchState& state, const GainLeft& left,
                                              bool /*falling*/) {
  Answer answer = answer_for(state.best().point, left, Status::kOutOfBudget);
  const auto another = [&](const Vector& x) {
    return !state.study.problem.same_whole_numbers(x, answer.point.x);
  };
  const std::vector<Vector>& unbeaten = state.incumbent.unbeaten;
  if (left.small() && std::any_of(unbeaten.begin(), unbeaten.end(), another)) {
    answer.status = Status::kOutOfBudget;
    answer.doubt = Answer::Doubt::kRival;
  }
  add_slopes(state, answer);
  return finish(state, std::move(answer));
}

// Its replicates may show noise after all.
std::unique_ptr<Phase> ExactConfirm::take_news(SearchState& state) {
  if (state.noise().exact()) return nullptr;
  const Design design = std::exchange(state.incumbent.design, {});
  const Point measured = pooled(state, design.replicates(state.log()));
  if (!measured.failed()) state.best().point = measured;
  if (may_go_on(state)) return refine_with(state, state.strategy().finisher());
  return std::make_unique<NoisyConfirm>(state, design.centre, true);
}

}  // namespace pfcore
