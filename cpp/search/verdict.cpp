#include "search/verdict.hpp"

#include <unordered_map>
#include <unordered_set>

#include "base/quadratic_terms.hpp"
#include "search/filter_step.hpp"

namespace pfcore {

/// Whether evaluations that had the same random numbers always agreed, wherever they were made.
static bool ignores_variables(const SearchState& state) {
  // Discrete outputs often agree by chance, so this takes many seeds and distant points.
  constexpr std::size_t kEnough = 10;
  const Log& log = state.log();
  const bool exact = state.noise().exact();
  if (!exact && !state.study.problem.traits.takes_seeds) return false;
  const Index limited = state.study.problem.limits.size();
  std::unordered_map<std::uint64_t, Id> firsts;
  std::unordered_set<std::uint64_t> agreed;
  for (Id id = log.begin(); id < log.end(); ++id) {
    if (!(log.value(id) < kInfinity) || !log[id].asked) continue;
    const Id first = firsts.try_emplace(exact ? 0 : log[id].seed, id).first->second;
    if (log[first].outputs != log[id].outputs ||
        log[first].others.head(limited) != log[id].others.head(limited))
      return false;
    if (state.space(false).distance(log[first].x, log[id].x) > 3 * kDistinct)
      agreed.insert(log[id].seed);
  }
  return agreed.size() >= kEnough;
}

/// The nearest point to `x` at which a dithered call for it succeeded.
static Vector as_called(const Study& study, const Vector& x) {
  Vector nearest = x;
  double least = kInfinity;
  for (const Id id : study.log.ids()) {
    const Evaluation& each = study.log[id];
    if (each.x != x || !(study.log.value(id) < kInfinity)) continue;
    const double distance =
        (each.called_at() - x).cwiseQuotient((study.dither.array() + 1e-300).matrix()).norm();
    if (distance < least) nearest = each.called_at();
    least = std::min(least, distance);
  }
  return nearest;
}

std::unique_ptr<Phase> finish(SearchState& state, Answer answer) {
  if (!answer.point.failed()) {
    answer.point.value = state.objective().value(answer.point.residuals);
    if (state.study.rough()) answer.point.x = as_called(state.study, answer.point.x);
    if (ignores_variables(state)) answer.status = Status::kNoEffect;
  }
  state.answer = std::move(answer);
  state.record(weigh(state));
  state.study.log.cancel_queue();
  return std::make_unique<End>();
}

std::string explain(const Answer& answer, const FunctionTraits& traits) {
  if (answer.doubt == Answer::Doubt::kLimit)
    return "too noisy to tell: the calls at x do not prove every limit with 95% confidence; raise "
           "max_nfev";
  if (answer.doubt == Answer::Doubt::kAbrupt)
    return "x is the best estimate, but an output changes too abruptly near it to tell what is "
           "left to gain; narrow the bounds, or return an output that changes gradually";
  if (answer.doubt == Answer::Doubt::kLevel)
    return "the budget ended before every level of the categories was tried; raise max_nfev";
  if (!traits.has_residuals && answer.point.x.size() > kMostVariablesWithProducts &&
      answer.threshold == 0 && answer.point.noise > 0 && answer.status == Status::kTooNoisy) {
    return text(
        "too noisy to tell: x is the best estimate, but under noise the minimum of a scalar "
        "can be tested only in up to ",
        kMostVariablesWithProducts, " variables");
  }
  if (answer.doubt == Answer::Doubt::kRival) {
    return "the budget ended: x is at a minimum, but the start, another minimum or another whole "
           "number may give a lower value; raise max_nfev";
  }
  if (answer.doubt == Answer::Doubt::kUnseenEffect && answer.status != Status::kNoEffect) {
    return "too noisy to tell: a variable, or a combination of them, showed no effect as far as it "
           "was moved, so there may be more to gain further off; give bounds or an x_scale that "
           "reach as far as it may lie";
  }
  const std::string measured =
      answer.threshold == 0
          ? answer.gain_left < kInfinity
                ? "no effect of x stands out from the noise, so there is no threshold to meet"
                : "x is the best estimate, but too few calls were left to test it"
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
      return text("the budget ended, and the value may still be falling: ", measured,
                  "; raise max_nfev",
                  traits.has_derivative ? ", or check that jac matches fun" : "");
    case Status::kTooNoisy:
      return text("too noisy to tell with this budget: ", measured, "; raise max_nfev",
                  traits.takes_seeds ? "" : ", or use pass_rng=True");
    case Status::kNoValue:
      return "no evaluation succeeded: each gave NaN, infinity or an error, which "
             "on_error='raise' would show";
    case Status::kNoEffect:
      return text("fun seems to ignore its variables: it gave the same outputs at every point",
                  traits.takes_seeds ? " on the same random numbers" : "",
                  "; check that it uses them, or give bounds or an x_scale that reach further");
    case Status::kInfeasible:
      return "no point was found that meets the limits, and x is the nearest";
    case Status::kStopped:
      break;
  }
  return answer.point.failed() ? "the start has not been evaluated yet"
                               : "x is the best point so far; it has not been confirmed, and any "
                                 "error bars leave out how far it still is from the minimum";
}

}  // namespace pfcore
