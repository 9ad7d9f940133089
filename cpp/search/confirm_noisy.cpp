#include "search/confirm_noisy.hpp"

#include <unordered_set>

#include "base/statistics.hpp"
#include "search/events.hpp"
#include "search/local/response_surface.hpp"
#include "search/refine.hpp"
#include "search/verdict.hpp"

namespace pfcore {
namespace {

Index fresh_seeds(const SearchState& state) {
  std::unordered_set<std::uint64_t> seeds;
  for (const Id id : state.incumbent.design.ids) {
    if (state.incumbent.design.z_of(state.log()[id].x).norm() < 2)
      seeds.insert(state.log()[id].seed);
  }
  return static_cast<Index>(seeds.size());
}

/// Refining goes on from the design's centre, and in its shape.
std::unique_ptr<Phase> hand_over(SearchState& state, const Point& measured) {
  SearchParticle& incumbent = state.best();
  incumbent.logarithmic = false;
  if (!measured.failed()) incumbent.point = measured;
  incumbent.optimiser = AnyOptimiser(std::make_unique<ResponseSurface>(
      state.context_of(incumbent), incumbent.point, state.incumbent.design.centre,
      state.incumbent.design.axes));
  return std::make_unique<Refine>(state);
}

}  // namespace

NoisyConfirm::NoisyConfirm(SearchState& state, const Vector& x, bool last, const Matrix& guess,
                           const Ids& replicates)
    : last_(last) {
  Design& design = state.incumbent.design;
  if (!design.empty() && design.z_of(x).norm() < 1) {
    design.centre = x;
    adopt_minimum(state);
  } else {
    place_design(state, x, guess.size() > 0 ? guess : design.axes);
  }
  design.ids.insert(design.ids.end(), replicates.begin(), replicates.end());
  const Index known = design.centre == x ? static_cast<Index>(replicates.size()) : 0;
  const Index spare = std::max(state.budget().unspent() - kEventsToProve, kEventsToProve);
  begin(state,
        last ? std::min(state.verdict_size() * 3 / 2 - known, spare) : state.design_size() / 6);
  if (!last) state.budget().allow(std::min(state.left(), state.design_size() * 3 / 2));
}

void NoisyConfirm::extend(SearchState& state, Index count) const {
  if (!last_) state.budget().allow(std::min(state.budget().remaining() + count, state.left()));
}

// An early test is not the end of the run, so free workers may exceed its allowance.
void NoisyConfirm::fill(SearchState& state, Index room) {
  if (last_ || state.left() <= 0 || state.budget().remaining() - state.design_size() / 2 >= room)
    return Confirm::fill(state, room);
  room = std::min(room, state.left());
  extend(state, room);
  state.incumbent.design.request_points(context_of(state), room, state.stream());
}

std::unique_ptr<Phase> NoisyConfirm::take_news(SearchState& state) {
  Design& design = state.incumbent.design;
  if (!design.events && state.study.scalar() && design.paired(context_of(state)) &&
      design.shows_events(context_of(state))) {
    design.events = true;
    design.share = 1;
    state.incumbent.set_passed({});
  }
  return nullptr;
}

Answer::Doubt NoisyConfirm::doubt_about(const SearchState& state, const Answer& answer) {
  const Design& design = state.incumbent.design;
  for (const Vector& rival : state.incumbent.unbeaten) {
    if (design.z_of(rival).norm() > kOutermost ||
        design.coarse.dot(design.z_of(rival).cwiseAbs()) > 0.5)
      return Answer::Doubt::kRival;
  }
  const Context context = context_of(state);
  const std::optional<LocalFit> fit = LocalFit::of(context, design);
  if (fit && !fit->vanishes() && fit->has_unseen_direction(answer.threshold))
    return Answer::Doubt::kUnseenEffect;
  return state.incumbent.passed() ? state.incumbent.passed()->doubt : Answer::Doubt::kNone;
}

std::unique_ptr<Phase> NoisyConfirm::take_points(SearchState& state) {
  const Context context = context_of(state);
  std::optional<LocalFit> fit = LocalFit::of(context, state.incumbent.design);
  const double missed = state.incumbent.design.log_events.missed;
  if (fit) {
    Design& design = state.incumbent.design;
    const Index charged = state.log().charged();
    const std::vector<Vector> doubtful = count_events(context, *fit, design);
    for (const Vector& x : doubtful) state.study.request({x, state.stream().bits()});
    if (state.log().charged() > charged) return nullptr;
    // An earlier test that saw much less of them than there is has proved nothing.
    if (design.log_events.missed > 0.5) {
      if (state.study.scalar() || !doubtful.empty()) state.incumbent.set_passed({});
      if (!doubtful.empty()) return conclude(state, {}, false);
    }
  }
  if (fit && state.incumbent.design.log_events.missed != missed)
    fit = LocalFit::of(context, state.incumbent.design);
  const Index more = std::max(points_for_a_fit(state) / 2,
                              static_cast<Index>(state.incumbent.design.ids.size()) / 3);
  if (!fit) return request_points(state, more) ? nullptr : conclude(state, {}, false);
  GainLeft left = fit->gain_left(state.stream());
  if (const std::optional<Answer>& passed = state.incumbent.passed(); passed && last_) {
    // This point was refined from one that passed, whose bound holds unless the fit says worse.
    const double before = passed->gain_left / passed->threshold * left.threshold;
    left.most = std::min(left.most, std::max(left.likely, before));
    return conclude(state, left, false);
  }
  const bool unaligned = state.study.scalar() && !state.incumbent.design.aligned;
  if (unaligned && align(state, *fit)) return nullptr;
  const bool shaped = fit->well_shaped() && (!unaligned || state.incumbent.design.aligned);
  if (!(shaped && left.small()) && reshape(state, *fit)) return nullptr;
  // Residuals with no slope at all give no standard error to judge a gain by.
  if (!shaped || !(state.study.scalar() || left.threshold > 0)) left.most = kInfinity;
  if (left.threshold > 0 && left.in_all <= left.threshold)
    left.most = std::min(left.most, left.in_all);
  if (left.large() && !left.small()) {
    trials_ = request_trials(state, *fit, 2, 1);
    return nullptr;
  }
  if (shaped && state.study.scalar() && left.threshold > 0) {
    if (search_floor(state)) return nullptr;
    if (std::unique_ptr<Phase> next = follow_floor(state, left.threshold)) return next;
    if (floor_.cut_short()) return conclude(state, {left.threshold}, false);
  }
  if (!left.small()) {
    if (shaped && !last_ && adopt_minimum(state))
      state.incumbent.design.request_replicates(context, 2, state.stream());
    return request_points(state, more) ? nullptr : conclude(state, left, false);
  }
  const Index missing = std::min(state.strategy().seeds_to_confirm() - fresh_seeds(state),
                                 state.budget().remaining());
  if (missing <= 0) return conclude(state, left, false);
  if (state.incumbent.design.paired(context) || !request_points(state, missing))
    state.incumbent.design.request_replicates(context, missing, state.stream());
  return nullptr;
}

bool NoisyConfirm::search_floor(SearchState& state) {
  const Index charged = state.log().charged();
  const Index most = last_ ? state.budget().remaining() : state.left();
  const bool finished =
      floor_.advance(context_of(state), state.incumbent.design, most, state.stream());
  extend(state, state.log().charged() - charged);
  return !finished;
}

std::unique_ptr<Phase> NoisyConfirm::follow_floor(SearchState& state, double threshold) {
  if (floor_.lowest().empty()) return nullptr;
  Design& design = state.incumbent.design;
  const Point floor = pooled(state, floor_.lowest());
  const Point centre = pooled(state, design.replicates(state.log()));
  const double error =
      design.noise(context_of(state)) / std::sqrt(static_cast<double>(floor_.lowest().size()));
  if (floor.failed() || centre.failed() || floor.value + error + threshold >= centre.value)
    return nullptr;
  state.incumbent.set_passed({});
  if (last_ ? state.budget().remaining() > state.verdict_size()
            : state.left() > points_for_a_fit(state))
    return std::make_unique<NoisyConfirm>(state, floor.x, last_, design.axes, floor_.lowest());
  return conclude(state, {}, true);
}

// The response surface's wide regression may be biased where the design's is not. So for least
// squares, if the design's fit shows its centre to be off, the centre moves to the fit's minimum.
bool NoisyConfirm::adopt_minimum(SearchState& state) {
  if (state.study.scalar()) return false;
  const Context context = context_of(state);
  const std::optional<LocalFit> fit = LocalFit::of(context, state.incumbent.design);
  if (!fit || fit->meets_an_edge()) return false;
  const GainLeft left = fit->gain_left(state.stream());
  if (left.small() || !(left.likely > left.most / 2)) return false;
  state.incumbent.design.centre = fit->minimum(kInnerRadius / 4);
  return true;
}

std::unique_ptr<Phase> NoisyConfirm::take_trials(SearchState& state) {
  const Log& log = state.log();
  const Context context = context_of(state);
  Design& design = state.incumbent.design;
  const std::optional<LocalFit> fit = LocalFit::of(context, design);
  const Point measured = pooled(state, design.replicates(log));
  if (!fit || measured.failed()) return conclude(state, {}, true);
  // The incumbent's many evaluations locate a failing region's edge better than the design's few.
  if (fit->meets_an_edge()) return conclude(state, fit->gain_left(state.stream()), true);
  const Vector values = Vector::NullaryExpr(measured.replicates.rows(), [&](Index k) {
    return state.objective().value(measured.replicates.row(k));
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
  if (better != design.centre && (last_ ? state.budget().remaining() > state.verdict_size()
                                        : far && state.left() > points_for_a_fit(state)))
    return std::make_unique<NoisyConfirm>(state, better, last_, design.axes);
  if (last_) return conclude(state, fit->gain_left(state.stream()), true);
  if (better == design.centre) return end_early_test(state, {});
  design.centre = better;
  return hand_over(state, measured);
}

std::unique_ptr<Phase> NoisyConfirm::conclude(SearchState& state, const GainLeft& left,
                                              bool falling) {
  if (!last_) return end_early_test(state, left);
  const Design& design = state.incumbent.design;
  SearchParticle& best = state.best();
  // The estimate may lie just beyond the edge of where the function fails.
  const Point measured = pooled(state, design.replicates(state.log()));
  // Or it may be a last step that went badly wrong.
  const bool astray =
      !left.small() &&
      measured.value >
          best.point.value + square(kClear) * error_between(state, measured, best.point, false) &&
      measured.x != best.point.x;
  if (!measured.failed() && !astray) best.point = measured;
  const bool blank = left.threshold == 0 && left.most < kInfinity;
  Answer answer =
      answer_for(best.point, left,
                 !blank && (falling || best.gaining()) ? Status::kOutOfBudget : Status::kTooNoisy);
  // A point that passed the early test stays the answer, unless a later one passes or is much
  // lower.
  const std::optional<Answer>& passed = state.incumbent.passed();
  if (passed && !left.small() &&
      passed->point.value < answer.point.value + std::max(2 * error_between(state, passed->point,
                                                                            answer.point, false),
                                                          passed->threshold))
    answer = *passed;
  include_events(context_of(state), design, answer.point);
  if (answer.status == Status::kConverged) answer.doubt = doubt_about(state, answer);
  if (answer.doubt != Answer::Doubt::kNone) answer.status = Status::kTooNoisy;
  // The last replicates may have missed a rare event that earlier ones in the design have met.
  if (!state.study.scalar() && answer.point.replicates.rows() > 1) {
    const Matrix all = design.deviations(context_of(state));
    if (design.log_events.missed > 0 ||
        all.squaredNorm() > square(kClear) * column_variances(answer.point.replicates).sum())
      answer.deviations = all;
  }
  add_slopes(state, answer);
  return finish(state, std::move(answer));
}

std::unique_ptr<Phase> NoisyConfirm::end_early_test(SearchState& state, const GainLeft& left) {
  const Point measured = pooled(state, state.incumbent.design.replicates(state.log()));
  if (left.small() && !measured.failed()) {
    Answer answer{measured, Status::kConverged, left.most, left.threshold};
    answer.doubt = doubt_about(state, answer);
    state.incumbent.set_passed(std::move(answer));
  }
  // Refining on common random numbers is blind to rare events.
  const bool blind =
      !left.small() && state.incumbent.design.events && state.noise().pairing_helps();
  if (blind) state.study.noise.unpaired_share = 1;
  if (blind || state.incumbent.design.centre != state.estimate_of(state.best()))
    return hand_over(state, measured);
  return std::make_unique<Refine>(state);
}

void NoisyConfirm::transfer(const Fields& io, SearchState& state) {
  Confirm::transfer(io, state);
  io("last", last_);
  io("trials", trials_);
  floor_.transfer(io.within("floor"), state.study.problem.dim());
}

}  // namespace pfcore
