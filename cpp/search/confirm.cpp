#include "search/confirm.hpp"

#include "search/axis_probes.hpp"
#include "search/filter_step.hpp"
#include "search/neighbours.hpp"
#include "search/refine.hpp"

namespace pfcore {
namespace {

std::unique_ptr<Phase> finish(SearchState& state, Answer answer) {
  state.answer = std::move(answer);
  state.record(weigh(state));
  state.study.log.cancel_queue();
  return std::make_unique<End>();
}

std::unique_ptr<Phase> judge(SearchState& state, const Point& point, const Evidence& evidence,
                             double threshold, SlopeErrors errors = {}) {
  Answer answer{point, Status::kConverged, evidence.gain_left, threshold, std::move(errors)};
  answer.point.value = state.study.problem.value_of(point.residuals);
  if (std::isnan(evidence.gain_left)) answer.gain_left = kInfinity;
  if (!(answer.gain_left <= threshold))
    answer.status =
        evidence.falling || state.noise().exact() ? Status::kOutOfBudget : Status::kTooNoisy;
  return finish(state, std::move(answer));
}

Evidence evidence_of(const SearchState& state) {
  const SearchParticle& champion = state.population[0];
  return champion.optimiser ? champion.optimiser->evidence(state.context_of(champion)) : Evidence{};
}

SlopeErrors slope_errors_of(const SearchState& state) {
  const SearchParticle& champion = state.population[0];
  if (!champion.optimiser || state.study.scalar()) return {};
  const Context context = state.context_of(champion);
  SlopeErrors errors = champion.optimiser->slope_errors(context);
  if (errors.covariance.size() == 0) return errors;
  const Vector shrink = context.space.stretch_at(champion.optimiser->incumbent().x).cwiseInverse();
  errors.covariance = shrink.asDiagonal() * errors.covariance * shrink.asDiagonal();
  return errors;
}

// A gain that is far below the noise of one evaluation counts as none, provided that the function
// has shown a shape that stands well above it.
double noisy_threshold(const Evidence& evidence, double gain) {
  constexpr double kShareOfNoise = 0.3;
  constexpr double kShareOfShape = 0.05;
  return std::max(10 * kNegligible * gain, std::min(kShareOfNoise * evidence.noise,
                                                    kShareOfShape * std::max(gain, evidence.rise)));
}

}  // namespace

std::unique_ptr<Phase> confirm(SearchState& state) {
  state.study.limit = state.options.budget;
  const Point& point = state.population[0].point;
  if (point.failed()) return finish(state, {point, Status::kNoValue});
  if (state.noise().exact()) return std::make_unique<ConfirmExactly>(state);
  return std::make_unique<ConfirmUnderNoise>(state);
}

ConfirmExactly::ConfirmExactly(SearchState& state) {
  const SearchParticle& champion = state.population[0];
  const Index left = state.left();
  const Index most =
      std::min(AxisProbes::affordable(state.study.problem.dim(), state.options.budget, left),
               state.study.remaining() - 1);
  probes_ = AxisProbes::request(state.study, state.space(champion.logarithmic), champion.point.x,
                                most, state.stream());
  const bool takes_seeds = state.study.problem.traits.takes_seeds;
  replicates_ = Replicates(state, {champion.point.x},
                           std::max(state.verdict_size(), takes_seeds ? left / 2 : 0));
}

std::unique_ptr<Phase> ConfirmExactly::advance(SearchState& state) {
  // A new optimiser needs this many times n + 1 evaluations to be of use.
  constexpr Index kWorthGoingOn = 8;
  // Where the least value is zero, a gain must count against the rise over a short step.
  constexpr double kShareOfRise = 0.01;
  if (!state.log().finished(probes_) || !replicates_.finished(state.log())) return nullptr;
  SearchParticle& champion = state.population[0];
  const FunctionProblem& problem = state.study.problem;
  const bool may_go_on = !state.options.alone && state.left() > kWorthGoingOn * (problem.dim() + 1);
  if (!state.noise().exact()) {
    const Point measured = replicates_.pooled(state, 0);
    if (!measured.failed()) champion.point = measured;
    if (may_go_on) return refine_with(state, state.strategy().finisher());
    return judge(state, champion.point, {kInfinity, 0, 0, false},
                 noisy_threshold({}, state.gain_to(champion.point.value)));
  }

  const AxisProbes probes(state.log(), problem.whole, champion.point, probes_);
  Evidence evidence = evidence_of(state);
  const double value = champion.point.value;
  const double threshold = std::max(kNegligible * std::min(state.gain_to(value), std::abs(value)),
                                    kShareOfRise * probes.rise());
  const Matrix known = champion.point.jacobian;
  champion.point = probes.lowest();
  const bool stuck = champion.point.value < value;
  if (problem.whole.all()) evidence.gain_left = 0;
  if (stuck || probes.empty()) evidence.gain_left = kInfinity;
  const bool relievable =
      !champion.optimiser || state.strategy().relief_for(champion.optimiser->kind());
  if (may_go_on && (stuck || (relievable && evidence.gain_left > threshold)))
    return refine_with(state, state.strategy().finisher());
  if (tries_neighbours(state) &&
      !(state.neighbours_settled && same_whole_numbers(state, state.visited, champion.point.x)))
    evidence.gain_left = kInfinity;
  const bool given =
      known.size() > 0 && (problem.traits.has_derivative || !probes.span_every_axis());
  SlopeErrors errors;
  champion.point.jacobian = given || probes.empty() ? known : probes.jacobian(errors);
  return judge(state, champion.point, evidence, threshold, errors);
}

void ConfirmExactly::transfer(const Fields& io, SearchState& /*state*/) {
  io("probes", probes_);
  replicates_.transfer(io.within("replicates"));
}

ConfirmUnderNoise::ConfirmUnderNoise(SearchState& state) : finalists_{state.population[0].point} {
  constexpr std::size_t kMostFinalists = 3;  // More would leave each too few replicates.
  std::vector<Vector> places{state.estimate_of(state.population[0])};
  const auto consider = [&](const Point& rival) {
    const double margin = 2 * error_between(state, rival, finalists_[0], false);
    if (rival.failed() || rival.value > finalists_[0].value + margin ||
        state.space(false).distance(places[0], rival.x) <= kDistinct ||
        places.size() >= kMostFinalists)
      return;
    places.push_back(rival.x);
    finalists_.push_back(rival);
  };
  consider(state.origin);
  for (std::size_t i = 1; i < state.population.size(); ++i) consider(state.population[i].point);
  const Index count = state.study.remaining() * 2 / 3 / static_cast<Index>(places.size());
  if (places.size() > 1 && count > 1)
    replicates_ = Replicates(state, places, std::min(count, 2 * state.verdict_size()));
}

void ConfirmUnderNoise::choose_winner(SearchState& state) {
  winner_ = 0;
  for (Index k = 1; k < static_cast<Index>(finalists_.size()); ++k) {
    const Point rival = replicates_.pooled(state, k);
    const Point best = replicates_.pooled(state, winner_);
    if (!rival.failed() &&
        (best.failed() || rival.value + 2 * error_between(state, rival, best, true) < best.value))
      winner_ = k;
  }
  const Vector x = winner_ == 0 ? state.estimate_of(state.population[0]) : finalists_[winner_].x;
  replicates_ = Replicates(state, {x}, state.verdict_size() * 3 / 2);
}

std::unique_ptr<Phase> ConfirmUnderNoise::advance(SearchState& state) {
  if (winner_ < 0 && replicates_.finished(state.log())) choose_winner(state);
  if (!replicates_.finished(state.log())) return nullptr;
  SearchParticle& champion = state.population[0];
  Point point = replicates_.pooled(state, 0);
  // The estimate may lie just beyond the edge of where the function fails.
  if (point.failed()) point = finalists_[winner_];
  Evidence evidence = winner_ == 0 ? evidence_of(state) : Evidence{kInfinity, 0, 0, false};
  // If fresh evaluations disagree with the model, neither its slopes nor what it says is left are
  // used.
  const bool disagree = !state.study.scalar() &&
                        point.value > 2 * champion.point.value + square(kClear) * point.noise;
  if (disagree) evidence.gain_left = kInfinity;
  if (winner_ == 0 && !disagree && champion.optimiser)
    point.jacobian =
        in_variables(state.space(champion.logarithmic), champion.optimiser->incumbent()).jacobian;
  if (winner_ == 0) champion.point = point;
  return judge(state, point, evidence, noisy_threshold(evidence, state.gain_to(point.value)),
               slope_errors_of(state));
}

void ConfirmUnderNoise::transfer(const Fields& io, SearchState& state) {
  io.list("finalists", finalists_, [&](const Fields& item, Point& point) {
    state.log().transfer(item, point);
    item.expect(!point.failed());
  });
  io.id("winner", winner_);
  io.expect(!finalists_.empty() && winner_ < static_cast<Index>(finalists_.size()));
  replicates_.transfer(io.within("replicates"));
}

std::string explain(const Answer& answer, const FunctionTraits& traits) {
  const std::string measured =
      answer.threshold == 0 ? "no gain stands out so far"
      : answer.gain_left < kInfinity
          ? text("up to ", answer.gain_left, " may be left to gain, above the threshold of ",
                 answer.threshold)
          : text("nothing shows that less than ", answer.threshold, " is left to gain");
  switch (answer.status) {
    case Status::kConverged:
      if (std::isnan(answer.gain_left))
        return "converged: further gains are below the noise or rounding";
      if (answer.threshold == 0 && answer.point.noise == 0)
        return "converged: no short step from x lowers the value, which may be flat here";
      return text("converged: at most about ", answer.gain_left,
                  " is left to gain nearby, within the threshold of ", answer.threshold);
    case Status::kOutOfBudget:
      return text("the budget ended while the value was still falling: ", measured,
                  "; raise max_nfev",
                  traits.has_derivative ? ", or check that jac matches fun" : "");
    case Status::kTooNoisy:
      return text("too noisy to tell with this budget: ", measured, "; raise max_nfev",
                  traits.takes_seeds ? "" : ", or use pass_rng=True");
    case Status::kNoValue:
      return "no evaluation succeeded: each gave NaN, infinity or an error, which "
             "on_error='raise' would show";
    case Status::kStopped:
      break;
  }
  return answer.point.failed() ? "the start has not been evaluated yet"
                               : "x is the best point so far, and its value has not been confirmed";
}

}  // namespace pfcore
