#include "search/selection.hpp"

#include "base/quadratic_terms.hpp"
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

/// Enough sites for a quadratic twice over.
Index local_sites(const SearchState& state) {
  return std::min<Index>(2 * QuadraticTerms::richest(state.study.problem.dim()).size() + 15, 150);
}

double objective_at(const TradeOff& model, const Vector& u) {
  return model.outputs()[0].belief(u.transpose(), false).means[0];
}

/// The best point at which `calls` are likely to prove the limits, unless that gives up much of
/// the objective, or so much that it could be no success.
std::optional<Vector> provable(const SearchState& state, const TradeOff& model, const Vector& safe,
                               Index calls) {
  constexpr double kMostOfThreshold = 0.7;
  constexpr double kMostOfNoise = 0.15;  // Of one call, with each limit's at its price.
  const BackOff back{kSafeErrors, static_cast<double>(calls)};
  Vector u = model.polished(safe, back);
  const double lost = objective_at(model, u) - objective_at(model, model.polished(safe, {}));
  if (model.violations(u.transpose(), model.beliefs(u.transpose()), back)[0] > 1e-6 ||
      lost > std::min(kMostOfThreshold * threshold_of(state, model, u),
                      kMostOfNoise * model.noise_at(u).norm()))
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

void Selection::keep_nearest(const SearchState& state, const Context& context, Index most) {
  const std::vector<int> kept =
      memory_.trim(context, context.space.from_x(state.best().point.x), most);
  for (EmulatorMemory& each : limited_) {
    each.keep(kept);
    each.sites = memory_.sites;
  }
}

std::optional<TradeOff> Selection::refit(SearchState& state, const Context& context, Index passes,
                                         Index replicates) {
  read_log(state.log(), true);
  for (EmulatorMemory& each : limited_) each.sites = memory_.sites;
  keep_nearest(state, context, kMostSites);
  std::vector<EmulatorMemory*> memories{&memory_};
  for (EmulatorMemory& each : limited_) memories.push_back(&each);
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
           meets_limits(state, memory_.sites[best][0]) && has_stalled(state, model) &&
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

// Without bounds, the first sign of a point within the limits may lie many scales away.
void Selection::request_anywhere(SearchState& state, Index count) {
  if (state.study.problem.bounds.bounded()) return request_hypercube(state, count);
  const Space& space = state.space(false);
  const Eigen::ArrayXd levels = state.study.problem.levels();
  const double farthest = std::min(kTrustInScale, static_cast<double>(state.log().end()) * 4);
  for (Random random = state.stream(); count > 0; --count) {
    const double reach = std::pow(farthest, random.uniform());
    const Vector drawn =
        levels.unaryExpr([&](double each) { return std::floor(each * random.uniform()); });
    const Vector x =
        state.origin.x +
        reach * space.scale_at(state.origin.x).cwiseProduct(random.normals(space.dim()));
    state.study.request({space.nearest((levels > 0).select(drawn, x)), next_seed(state)});
  }
}

// Without noise, emulators of the nearest sites alone resolve what those of all the sites cannot.
bool Selection::request_local_round(SearchState& state, Index count) {
  const Log& log = state.log();
  const FunctionProblem& problem = state.study.problem;
  if (log.end() < std::min(usual_sites(state), state.budget().total() / 2) || problem.whole.all() ||
      log.end() > seen_ + usual_sites(state) / 3)
    return false;
  Ids good;
  for (const Id id : log.successes(log.ids())) {
    if (meets_limits(state, id)) good.push_back(id);
  }
  if (good.empty()) return false;
  const Id best = good[ranking(log.values(good))[0]];
  Context context = context_of(state);
  context.space = context.space.holding(context.place(best));
  EmulatorMemory near;
  for (Ids& site : log.by_point(log.ids())) {
    if (problem.same_whole_numbers(log[site[0]].x, log[best].x))
      near.sites.push_back(std::move(site));
  }
  near.trim(context, context.place(best), local_sites(state));
  // Sites that are this close together have found all that the verdict asks for.
  constexpr double kFinest = 1e-4;
  const auto away = [&](const Ids& site) {
    return context.space.distance(context.place(site[0]), context.place(best));
  };
  if (median(vector_of(near.sites, away)) < kFinest) return false;
  std::vector<EmulatorMemory> copies(1 + limited_.size(), near);
  std::vector<EmulatorMemory*> memories(copies.size());
  std::iota(memories.begin(), memories.end(), copies.data());
  TradeOff model(context, memories, 1, places_of(context, failures_), {}, {});
  if (!model.exact() || model.is_blind()) return false;
  model.set_prices(context.place(best));
  const Matrix leader = model.polished(context.place(best), {kSafeErrors}).transpose();
  const Matrix points =
      choose_points(model, leader, places_of(context, {log.out().begin(), log.out().end()}), count,
                    false, state.stream());
  for (const auto u : points.rowwise()) context.request(u, next_seed(state));
  return true;
}

bool Selection::request_round(SearchState& state, Index count) {
  constexpr Index kRivals = 3;
  const Index unspent = state.budget().unspent();
  const Index left = unspent - usual_proof(state);
  if (left <= 0) return false;
  if (!noisy_ && request_local_round(
                     state, std::min(in_whole_batches(state, std::max<Index>(count, 3)), left)))
    return true;
  const Context context = context_of(state);
  const Index replicates = noisy_ ? replicates_for(state, left) : 1;
  std::optional<TradeOff> model = refit(state, context, passes(), replicates);
  const Index size = std::max<Index>(round_size(replicates), 2) * replicates;
  const Index until =
      unspent > long_proof(state) ? std::min(left, unspent - long_proof(state)) : left;
  count = std::min(in_whole_batches(state, std::max(count, std::min(size, until))), left);
  if (!model || model->is_blind()) {
    if (state.log().charged() > 2 * usual_sites(state) && model && !noisy_) return false;
    request_anywhere(state, std::min(std::max(count, state.log().charged() / 8), left));
    return true;
  }
  if (!state.study.problem.bounds.bounded() && count > 1 && !model->is_hopeful()) {
    request_anywhere(state, count / 2);
    count -= count / 2;
  }
  const Matrix leaders =
      model->leaders(kRivals, {noisy_ ? kSafeErrors / 3 : kSafeErrors}, state.stream());
  prices_ = model->set_prices(leaders.row(0));
  if (has_searched_enough(state, *model, leaders.row(0), size)) return false;
  const bool explores = 10 * state.log().charged() < 6 * state.budget().total() || !noisy_;
  const Matrix points =
      choose_points(*model, leaders, places_of(context, out_),
                    (count + replicates - 1) / replicates, explores, state.stream());
  // Where there are no bounds, a cost that falls for ever would draw the search past the limits.
  const Vector best = context.space.from_x(state.best().point.x);
  const Vector reach = 3 * context.space.scale_at(best);
  for (const Vector u : points.rowwise()) {
    const Vector near =
        state.study.problem.unordered.select(u, Box{best - reach, best + reach}.clamp(u));
    for (Index k = 0; k < replicates && count > 0; ++k, --count)
      context.request(near == u ? u : context.space.nearest(near), next_seed(state));
  }
  // Over a smaller region the emulators can follow more.
  if (3 * state.log().charged() > state.budget().total() &&
      misfits(state, *model, memory_, leaders.row(0)))
    keep_nearest(state, context,
                 std::max<Index>(model->sites().rows() * 7 / 10, local_sites(state)));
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

bool Selection::is_sound(const SearchState& state, const TradeOff& model) const {
  const Point own = pooled(state, fresh_);
  if (own.failed() || breaks_an_exact_limit(state, model, fresh_)) return false;
  // The emulators may have extrapolated over a cliff.
  const Point& known = state.best().point;
  const double usual = quantile(state.log().values(memory_.firsts()), limited_.empty() ? 0 : 0.9);
  return own.value <=
         std::max(known.value, usual) + square(kClear) * error_between(state, own, known, false);
}

bool Selection::request_proof(SearchState& state, const TradeOff& model) {
  constexpr Index kLooks = 3;
  const Index unspent = state.budget().unspent();
  if (unspent <= 0 || (looks_ > 0 && !noisy_)) return false;
  Vector x = fresh_.empty() ? Vector() : state.log()[fresh_[0]].x;
  bool stays = is_sound(state, model);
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
  const bool has_chances = std::any_of(model.outputs().begin(), model.outputs().end(),
                                       [](const TradeOff::Output& each) { return each.binary; });
  const Index wanted = !noisy_ ? (has_chances ? usual_proof(state) : state.verdict_size())
                       : ++looks_ < kLooks ? unspent / 5
                                           : unspent;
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
  const bool fresh = is_sound(state, model);
  if (!fresh) calls = memory_.sites[best_site(state, model, memory_)];
  Answer answer = judge_selection(state, model, memory_, calls, fresh);
  if (answer.status == Status::kOutOfBudget && !model.is_blind() &&
      state.budget().unspent() > 2 * usual_proof(state)) {
    fresh_.clear();
    looks_ = 0;
    if (!request_round(state, 1)) request_anywhere(state, 1);
    return nullptr;
  }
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
