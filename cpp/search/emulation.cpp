#include "search/emulation.hpp"

#include "base/statistics.hpp"
#include "search/emulator/acquisition.hpp"
#include "search/opening.hpp"
#include "search/refine.hpp"
#include "search/verdict.hpp"

namespace pfcore {
namespace {

/// Least squares gains nothing by it, and nor does a run that is too short for a verdict.
bool replicates_pay(const SearchState& state) {
  return state.strategy().comparisons_are_costly() && state.design_size() > 0;
}

}  // namespace

bool Emulation::suits(const SearchState& state) {
  // Other optimisers' evaluations crowd around one point, and many would crowd out the rest.
  const Id emulated = state.study.emulated;
  return state.strategy().emulation_size() > state.log().charged() &&
         state.log().end() - emulated < std::max(kMostEmulated, emulated);
}

Index Emulation::left(const SearchState& state) const {
  return outclassed_ ? 0 : state.strategy().emulation_size() - state.log().charged();
}

Round Emulation::next_round(const SearchState& state) const {
  return {next_seed(state), replicates_pay(state) ? replicates_for(state, left(state)) : 1};
}

Emulation::Emulation(SearchState& state) {
  constexpr double kShareForHypercube = 0.15;
  begin(state);
  const auto share = static_cast<Index>(
      kShareForHypercube *
      static_cast<double>(std::min(state.strategy().emulation_size(),
                                   replicates_pay(state) ? 2 * usual_sites(state) : kNoLimit)));
  const Index missing =
      std::max(state.study.problem.dim() + 3, share) - static_cast<Index>(out_.size());
  request_hypercube(state, std::min(in_whole_batches(state, missing), left(state)));
}

std::optional<Emulator> Emulation::refit(SearchState& state, const Context& context, Index passes) {
  const Log& log = state.log();
  judge_suspects(state);
  read_log(log, next_round(state).replicates > 1 ||
                    (log.end() > usual_sites(state) && replicates_pay(state)));
  Point& leader = state.best().point;
  memory_.trim(context, context.space.from_x(leader.x), kMostSites);
  std::optional<Emulator> emulator =
      Emulator::fitted(context, memory_, memory_.parameters.size() == 0 ? kFirstPasses : passes,
                       places_of(context, failures_), next_round(state));
  for (const Id id : emulator ? Ids() : memory_.firsts()) {
    if (log.value(id) < leader.value) leader = log.point(id);
  }
  if (emulator) leader = pooled(state, memory_.sites[emulator->best()]);
  if (!state.noise().exact() && !emulator)
    leader.noise = state.context_of({}).noise_in_value(leader);
  state.record(Vector::Ones(1));
  return emulator;
}

// A start may show no noise where the minimum does, as when an epidemic never takes off there.
bool Emulation::replicate_a_suspect(SearchState& state, const Emulator& emulator) {
  constexpr Index kCallsForASuspect = 25;
  const Log& log = state.log();
  const auto tried = static_cast<Index>(suspects_.size());
  if (state.noise().outliers() > 0 || tried > log.charged() / kCallsForASuspect) return false;
  std::vector<std::pair<Id, double>> doubtful = emulator.suspects();
  if (state.noise().exact() && tried == 0)
    doubtful = {{memory_.sites[emulator.best()][0], std::nan("")}};
  for (const auto& [id, predicted] : doubtful) {
    const Vector x = log[id].x;
    const auto same = [&](const Suspect& each) { return log[each.id].x == x; };
    if (std::any_of(suspects_.begin(), suspects_.end(), same)) continue;
    suspects_.push_back({id, predicted, state.study.request({x, state.stream().bits()})});
    return true;
  }
  return false;
}

void Emulation::judge_suspects(SearchState& state) {
  const Log& log = state.log();
  for (Suspect& each : suspects_) {
    if (!log[each.replicate].finished() || std::exchange(each.judged, true)) continue;
    const double error = log.value(each.id) - log.value(each.replicate);
    if (std::abs(error) > kClear * std::abs(each.predicted - log.value(each.replicate)))
      state.study.noise.note_outlier(error);
  }
}

void Emulation::request_round(SearchState& state, Index count) {
  // Until 70% of the calls are made, one of this many sites explores.
  constexpr Index kSitesForAnExplorer = 4;
  // A least-squares emulator finds its minimum so well that this share of the rounds starts there.
  constexpr double kShareAtMinimum = 0.4;
  const Context context = context_of(state);
  const Round round = next_round(state);
  const Index sites = round_size(round.replicates);
  count = std::min(in_whole_batches(state, std::max(count, sites * round.replicates)), left(state));
  // The last round is only the minimum of all that came before.
  if (count == left(state) && round.replicates > 1 && count > 2 * state.batch_size())
    count -= state.batch_size();
  const bool last = count == left(state);
  replicates_.clear();
  if (state.options.whiten && !state.noise().exact() && left(state) < state.log().charged() &&
      !std::exchange(state.whitened_at_minimum, true)) {
    if (const std::optional<Emulator> rough = refit(state, context, 1)) {
      const Matrix rows = rough->deviations();
      whiten(state, std::sqrt(static_cast<double>(rows.rows())) * rows, true);
    }
  }
  const std::optional<Emulator> emulator = refit(state, context, passes());
  if (!emulator) return request_hypercube(state, count);
  if (!last && replicate_a_suspect(state, *emulator) && --count == 0) return;
  outclassed_ = round.replicates > 1 && is_outclassed(state, *emulator);
  if (outclassed_) return;
  Random random = state.stream();
  const Vector least = emulator->minimum();
  const bool explores = round.replicates > 1 && 7 * left(state) > 3 * state.log().charged();
  Acquisition acquisition(*emulator, least, places_of(context, out_),
                          (count + round.replicates - 1) / round.replicates, explores,
                          random.fork(0));
  const auto request = [&](const Vector& u) {
    for (Index k = 0; k < round.replicates && count > 0; ++k, --count)
      context.request(u, round.replicates > 1 ? round.seed_of(k) : next_seed(state));
  };
  const bool known =
      state.noise().exact() && least == emulator->points().row(emulator->best()).transpose();
  if (!known && (last || (!state.study.scalar() && random.uniform() < kShareAtMinimum)))
    request(acquisition.take_minimum());
  const Index others = (count + round.replicates - 1) / round.replicates;
  for (Index k = 0; k < others; ++k)
    request(explores && k % kSitesForAnExplorer == 1 ? acquisition.take_distant()
                                                     : acquisition.take());
}

// The emulator gives way only while the race would still have most of the budget.
bool Emulation::is_outclassed(const SearchState& state, const Emulator& emulator) const {
  constexpr Index kEnoughPairs = 30;
  const Index calls = state.log().completed();
  if (3 * calls > state.budget().total()) return false;
  // With one seed for every call, such a function has no noise at all.
  if (state.noise().additive) return true;
  const Vector changes = memory_.changes(state.log());
  if (changes.size() < kEnoughPairs) return false;
  // Noise that is far from normal, or that shrinks with the value, calls for ranks.
  if (root_mean_square(changes) > 2 * robust_deviation(changes)) return true;
  if (calls < std::min(usual_sites(state), state.budget().total() / 5)) return false;
  // Where the sites differ by little more than their noise, only a local search finds the way.
  const Eigen::ArrayXd means = memory_.means(state.log());
  const Eigen::ArrayXd counts = memory_.counts();
  const double level = (counts * means).sum() / counts.sum();
  if ((counts * (means - level).square()).mean() < square(root_mean_square(changes))) return true;
  // In a narrow valley the emulator may stay at the start.
  const Point& best = state.best().point;
  if (!(best.value + kClear * error_between(state, best, state.origin, false) < state.origin.value))
    return true;
  // Replicates are wasted if the model errs by more than a single call does.
  const Vector variances = state.context_of({}).variances_near(best.x, kEnoughPairs);
  return emulator.misfit() > std::sqrt(variances[0]) || state.noise().heavy_tailed();
}

void Emulation::fill(SearchState& state, Index room) {
  if (left(state) > 0) request_round(state, room);
}

std::unique_ptr<Phase> Emulation::advance(SearchState& state) {
  const Log& log = state.log();
  const Index charged = log.charged();
  const bool hands_over = !state.strategy().only_emulates();
  // Workers need not wait for the last of its evaluations, if another phase has a use for them.
  const bool waits = left(state) > 0 || !hands_over || state.capacity == 1;
  if (waits && log.first_unfinished() < log.end()) return nullptr;
  if (left(state) > 0) request_round(state, 1);
  if (log.charged() > charged) return nullptr;
  if (!replicates_.empty() && !hands_over) return conclude(state);
  const Context context = context_of(state);
  const std::optional<Emulator> emulator = refit(state, context, 2);
  state.population.resize(1);
  if (emulator && hands_over && state.strategy().comparisons_are_costly()) {
    for (const Index i : emulator->rivals(kMostRivals))
      state.population.emplace_back(SearchParticle{pooled(state, memory_.sites[i])}).resting = true;
  }
  state.study.emulated = log.end();
  if (outclassed_) return race_after_emulator(state);
  if (hands_over) return reopen(state);
  Random random = state.stream();
  for (Index k = std::min(state.budget().remaining(), state.verdict_size()); k > 0; --k)
    replicates_.push_back(state.study.request({state.best().point.x, random.bits()}));
  return log.charged() > charged ? nullptr : conclude(state);
}

// The emulator chose the answer, so it cannot be the one to confirm it.
std::unique_ptr<Phase> Emulation::conclude(SearchState& state) {
  Answer answer{pooled(state, replicates_), Status::kTooNoisy};
  if (answer.point.failed()) answer.point = state.best().point;
  if (answer.point.failed()) answer.status = Status::kNoValue;
  const Context context = context_of(state);
  const std::optional<Emulator> emulator =
      state.study.scalar() ? std::nullopt : refit(state, context, 1);
  if (emulator) add_slopes(*emulator, answer);
  state.best().point = answer.point;
  state.study.emulated = state.log().end();
  return finish(state, std::move(answer));
}

void Emulation::transfer(const Fields& io, SearchState& state) {
  EmulatorPhase::transfer(io, state);
  io.list("suspects", suspects_, [](const Fields& item, Suspect& each) {
    item("id", each.id);
    item("predicted", each.predicted);
    item("replicate", each.replicate);
    item("judged", each.judged);
  });
  io("replicates", replicates_);
  io("outclassed", outclassed_);
}

}  // namespace pfcore
