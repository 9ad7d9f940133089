#include "search/selection.hpp"

#include "base/statistics.hpp"
#include "search/selection_verdict.hpp"
#include "search/verdict.hpp"

namespace pfcore {
namespace {

/// An answer this many standard errors inside a limit meets it about nine times in ten.
constexpr double kSafeErrors = 1.5;

/// The calls that are always kept for the answer, and the most that it gets.
Index usual_proof(const SearchState& state) {
  return state.strategy().is_ample() ? state.strategy().seeds_to_confirm() / 2
                                     : state.verdict_size();
}

Index long_proof(const SearchState& state) {
  return state.strategy().is_ample() ? state.budget().total() / 3 : 0;
}

double objective_at(const TradeOff& model, const Vector& u) {
  return model.outputs()[0].belief(u.transpose(), false).means[0];
}

/// The best point at which `calls` are likely to prove the limits, unless that gives up so much
/// that it could be no success.
std::optional<Vector> provable(const SearchState& state, const TradeOff& model, const Vector& safe,
                               Index calls) {
  constexpr double kMostOfThreshold = 0.7;
  const BackOff back{kSafeErrors, static_cast<double>(calls)};
  const Vector u = model.polished(safe, back);
  const double lost = objective_at(model, u) - objective_at(model, model.polished(safe, {}));
  if (model.violations(u.transpose(), model.beliefs(u.transpose()), back)[0] > 1e-6 ||
      lost > kMostOfThreshold * threshold_of(state, model, u))
    return {};
  return u;
}

}  // namespace

Selection::Selection(SearchState& state) : limited_(state.study.problem.limits.size()) {
  constexpr Index kCallsForAHypercubePoint = 5;
  begin(state);
  const FunctionProblem& problem = state.study.problem;
  const Index left = state.budget().unspent() - usual_proof(state);
  const Index wanted =
      std::max({problem.dim() + 3, static_cast<Index>(problem.levels().maxCoeff()),
                std::min(left, 3 * usual_sites(state) / 2) / kCallsForAHypercubePoint});
  const Index missing = wanted - static_cast<Index>(state.log().by_point(out_).size()) + 1;
  request_hypercube(state, std::min(in_whole_batches(state, missing), left));
}

std::optional<TradeOff> Selection::refit(SearchState& state, const Context& context, Index passes,
                                         Index replicates) {
  read_log(state.log(), true);
  for (EmulatorMemory& each : limited_) each.sites = memory_.sites;
  const std::vector<int> kept =
      memory_.trim(context, context.space.from_x(state.best().point.x), kMostSites);
  std::vector<EmulatorMemory*> memories{&memory_};
  for (EmulatorMemory& each : limited_) {
    each.keep(kept);
    each.sites = memory_.sites;
    memories.push_back(&each);
  }
  if (memory_.sites.empty()) return {};
  TradeOff model(context, memories, passes, places_of(context, failures_),
                 {next_seed(state), replicates}, prices_);
  noisy_ = !model.exact();
  state.best().point = pooled(state, memory_.sites[best_site(state, model, memory_)]);
  state.record(Vector::Ones(1));
  return model;
}

bool Selection::has_searched_enough(SearchState& state, const TradeOff& model, const Vector& leader,
                                    Index round) const {
  if (!noisy_) {
    const Index best = best_site(state, model, memory_);
    const Vector u = model.sites().row(best);
    return state.log().charged() > usual_sites(state) &&
           meets_limits(state, memory_.sites[best][0]) &&
           gain_left(state, model, u) <= threshold_of(state, model, u);
  }
  const Index unspent = state.budget().unspent();
  if (unspent > long_proof(state) || limited_.empty()) return false;
  // The proof begins once a shorter one would have to lie further inside the limits.
  const std::optional<Vector> near =
      provable(state, model, model.polished(leader, {kSafeErrors}), unspent);
  const BackOff shorter{kSafeErrors,
                        static_cast<double>(std::max(unspent - 2 * round, usual_proof(state)))};
  return near &&
         model.violations(near->transpose(), model.beliefs(near->transpose()), shorter)[0] > 0;
}

bool Selection::request_round(SearchState& state, Index count) {
  constexpr Index kRivals = 3;
  const Index unspent = state.budget().unspent();
  const Index left = unspent - usual_proof(state);
  if (left <= 0) return false;
  const Context context = context_of(state);
  const Index replicates = noisy_ ? replicates_for(state, left) : 1;
  std::optional<TradeOff> model = refit(state, context, passes(), replicates);
  const Index size = std::max<Index>(round_size(replicates), 2) * replicates;
  const Index until =
      unspent > long_proof(state) ? std::min(left, unspent - long_proof(state)) : left;
  count = std::min(in_whole_batches(state, std::max(count, std::min(size, until))), left);
  const auto varies = [](const TradeOff::Output& each) { return each.emulator.has_value(); };
  if (!model || std::none_of(model->outputs().begin(), model->outputs().end(), varies)) {
    if (state.log().charged() > 2 * usual_sites(state) && model) return false;
    request_hypercube(state, std::min(std::max(count, state.log().charged() / 4), left));
    return true;
  }
  const Matrix leaders =
      model->leaders(kRivals, {noisy_ ? kSafeErrors / 3 : kSafeErrors}, state.stream());
  prices_ = model->set_prices(leaders.row(0));
  if (has_searched_enough(state, *model, leaders.row(0), size)) return false;
  const bool explores = 10 * state.log().charged() < 6 * state.budget().total() || !noisy_;
  const Matrix points =
      choose_points(*model, leaders, places_of(context, out_),
                    (count + replicates - 1) / replicates, explores, state.stream());
  for (const auto u : points.rowwise()) {
    for (Index k = 0; k < replicates && count > 0; ++k, --count)
      context.request(u, next_seed(state));
  }
  // A start may show no noise where the answer does.
  constexpr Index kCallsForAReplicate = 20;
  if (!noisy_ && state.log().charged() % kCallsForAReplicate < points.rows() &&
      state.budget().unspent() > usual_proof(state))
    state.study.request({state.best().point.x, next_seed(state)});
  return true;
}

Vector Selection::choose_answer(SearchState& state, const TradeOff& model) const {
  constexpr Index kRivals = 5;
  if (!noisy_) return state.best().point.x;
  const Vector safe = model.leaders(kRivals, {kSafeErrors}, state.stream()).row(0);
  const Vector u = provable(state, model, safe, state.budget().unspent()).value_or(safe);
  return state.study.problem.rounded(model.context().space.to_x(u));
}

bool Selection::request_proof(SearchState& state, const TradeOff& model) {
  constexpr Index kLooks = 3;
  const Index unspent = state.budget().unspent();
  if (unspent <= 0 || (looks_ > 0 && !noisy_)) return false;
  Vector x = fresh_.empty() ? Vector() : state.log()[fresh_[0]].x;
  bool stays =
      !state.log().successes(fresh_).empty() && !breaks_an_exact_limit(state, model, fresh_);
  if (stays) {
    // It stays while it has about half of the margin that a new answer would get.
    const Matrix u = model.context().space.from_x(x).transpose();
    const auto calls = static_cast<double>(unspent + static_cast<Index>(fresh_.size()));
    stays =
        model.violations(u, model.beliefs(u),
                         {kSafeErrors / 2, state.strategy().is_ample() ? 2 * calls : 0})[0] == 0;
  }
  if (!stays && (fresh_.empty() || unspent > 1)) {
    const Vector chosen = choose_answer(state, model);
    if (x.size() == 0 || chosen != x) fresh_.clear();
    x = chosen;
  }
  const Index wanted = !noisy_ ? state.verdict_size() : ++looks_ < kLooks ? unspent / 5 : unspent;
  looks_ += noisy_ ? 0 : 1;
  for (Index k = std::min(in_whole_batches(state, std::max<Index>(wanted, 1)), unspent); k > 0; --k)
    fresh_.push_back(state.study.request({x, next_seed(state)}));
  return state.budget().unspent() < unspent;
}

void Selection::fill(SearchState& state, Index room) {
  if (fresh_.empty()) {
    request_round(state, room);
    return;
  }
  for (Index k = std::min(room, state.budget().unspent()); k > 0; --k)
    fresh_.push_back(state.study.request({state.log()[fresh_[0]].x, next_seed(state)}));
}

std::unique_ptr<Phase> Selection::advance(SearchState& state) {
  const Log& log = state.log();
  if (log.first_unfinished() < log.end()) return nullptr;
  const Index charged = log.charged();
  if (fresh_.empty() && request_round(state, 1) && log.charged() > charged) return nullptr;
  const Context context = context_of(state);
  const bool was_noisy = noisy_;
  std::optional<TradeOff> model = refit(state, context, 2, 1);
  if (!model) return finish(state, {state.best().point, Status::kNoValue});
  if (noisy_ && !was_noisy && state.budget().unspent() > 2 * usual_proof(state))
    return std::make_unique<Selection>(state);
  if (request_proof(state, *model)) return nullptr;
  return conclude(state, *model);
}

std::unique_ptr<Phase> Selection::conclude(SearchState& state, TradeOff& model) {
  Ids calls = state.log().successes(fresh_);
  // An earlier point that is known to be good is better than one that is known to be bad.
  const bool fresh = !calls.empty() && !breaks_an_exact_limit(state, model, calls);
  if (!fresh) calls = memory_.sites[best_site(state, model, memory_)];
  Answer answer = judge_selection(state, model, calls, fresh);
  state.best().point = answer.point;
  return finish(state, std::move(answer));
}

void Selection::transfer(const Fields& io, SearchState& state) {
  EmulatorPhase::transfer(io, state);
  io.list("limited", limited_, [&](const Fields& item, EmulatorMemory& each) {
    each.transfer(item, state.study.problem.dim());
  });
  io.expect(static_cast<Index>(limited_.size()) == state.study.problem.limits.size());
  io("prices", prices_);
  io("noisy", noisy_);
  io("fresh", fresh_);
  io("looks", looks_);
}

}  // namespace pfcore
