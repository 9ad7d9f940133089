#include "search/emulation.hpp"

#include "search/emulator/acquisition.hpp"
#include "search/opening.hpp"
#include "search/refine.hpp"
#include "search/verdict.hpp"

namespace pfcore {
namespace {

Context emulators_context(const SearchState& state) {
  Context context = state.context_of({{}, {}, true});
  context.space = context.space.linearised_at(context.space.from_x(state.best().point.x));
  return context;
}

/// A scalar's evaluations share their seeds in small groups. Larger groups would leave too few
/// seeds to tell the mean from one seed's sample path.
std::uint64_t next_seed(const SearchState& state) {
  constexpr Index kCallsForASeed = 6;
  const Index group = state.log().end() / (state.study.scalar() ? kCallsForASeed : 1);
  return Random(state.options.seed).fork(0).fork(group).bits();
}

/// A Latin hypercube over the box, or else over one scale around the leader.
void request_hypercube(SearchState& state, Index count) {
  constexpr double kShareOfRange = 0.85;  // Minima are seldom at the very edge.
  const Context context = emulators_context(state);
  const Box& bounds = context.space.bounds();
  const Vector centre = context.space.from_x(state.best().point.x);
  const Vector scale = context.space.scale_at(centre);
  const Mask boxed = (bounds.upper - bounds.lower).array() <= 2 * scale.array();
  const Vector lower = boxed.select(bounds.lower, bounds.clamp(centre - scale / 2));
  const Vector upper = boxed.select(bounds.upper, bounds.clamp(centre + scale / 2));
  Random random = state.stream();
  Matrix shares(std::max<Index>(count, 0), centre.size());
  for (auto column : shares.colwise()) {
    const std::vector<int> cells =
        ranking(Vector::NullaryExpr(column.size(), [&] { return random.uniform(); }));
    for (Index i = 0; i < column.size(); ++i)
      column[i] =
          0.5 + kShareOfRange * ((cells[i] + random.uniform()) / static_cast<double>(count) - 0.5);
  }
  for (const auto row : shares.rowwise())
    context.request(lower + (upper - lower).cwiseProduct(row.transpose()), next_seed(state));
}

Index in_whole_batches(const SearchState& state, Index count) {
  const Index batch = state.log().out().empty() ? state.batch_size() : 1;
  return (std::max<Index>(count, 0) + batch - 1) / batch * batch;
}

}  // namespace

Index Emulation::left(const SearchState& state) {
  return state.strategy().emulation_size() - state.log().charged();
}

Emulation::Emulation(SearchState& state) : seen_(state.log().end()) {
  constexpr double kShareForHypercube = 0.15;
  constexpr double kWild = 2;  // In scales. The probe's trial steps can go much further.
  const Log& log = state.log();
  Point leader = state.population[state.leader()].point;
  const Vector start = leader.x;
  for (Id id = log.begin(); id < log.end(); ++id) {
    if (log[id].given.size() == 0 && state.space(false).distance(start, log[id].x) > kWild)
      continue;
    out_.push_back(id);
    if (log.value(id) < leader.value) leader = log.point(id);
  }
  state.population = {{leader}};
  state.incumbent.give_up();
  state.leads.clear();
  state.budget().keep_back(0);
  const auto share = static_cast<Index>(kShareForHypercube *
                                        static_cast<double>(state.strategy().emulation_size()));
  const Index missing = std::max(start.size() + 3, share) - static_cast<Index>(out_.size());
  request_hypercube(state, std::min(in_whole_batches(state, missing), left(state)));
}

std::optional<Emulator> Emulation::refit(SearchState& state, const Context& context, Index passes) {
  constexpr Index kMostSamples = 400;  // A fit's cost is cubic in their number.
  constexpr Index kFirstPasses = 8;
  const Log& log = state.log();
  judge_suspects(state);
  Ids unseen = std::exchange(out_, {});
  for (; seen_ < log.end(); ++seen_) unseen.push_back(seen_);
  for (const Id id : unseen) (log[id].finished() ? memory_.ids : out_).push_back(id);
  for (const Id id : memory_.ids) {
    if (log[id].is_measurement() && std::isnan(log[id].value)) failures_.push_back(id);
  }
  Point& leader = state.best().point;
  memory_.trim(context, context.space.from_x(leader.x), kMostSamples);
  std::optional<Emulator> emulator =
      Emulator::fitted(context, memory_, memory_.parameters.size() == 0 ? kFirstPasses : passes,
                       places_of(context, failures_), next_seed(state));
  for (const Id id : emulator ? Ids{emulator->best()} : memory_.ids) {
    if (emulator || log.value(id) < leader.value) leader = log.point(id);
  }
  if (!state.noise().exact()) leader.noise = state.context_of({}).noise_in_value(leader);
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
  if (state.noise().exact() && tried == 0) doubtful = {{emulator.best(), std::nan("")}};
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
  // A round's size grows as the square of the samples, so the fit's cost per call is only linear.
  constexpr Index kSquareForACall = 6000;
  // A least-squares emulator finds its minimum so well that this share of the rounds starts there.
  constexpr double kShareAtMinimum = 0.4;
  const Context context = emulators_context(state);
  const auto size = static_cast<Index>(memory_.ids.size());
  count = std::min(in_whole_batches(state, std::max(count, 1 + size * size / kSquareForACall)),
                   left(state));
  const bool last = count == left(state);
  replicates_.clear();
  if (state.options.whiten && !state.noise().exact() && left(state) < state.log().charged() &&
      !std::exchange(state.whitened_at_minimum, true)) {
    if (const std::optional<Emulator> rough = refit(state, context, 1)) {
      const Matrix rows = rough->deviations();
      whiten(state, std::sqrt(static_cast<double>(rows.rows())) * rows, true);
    }
  }
  const std::optional<Emulator> emulator =
      refit(state, context, 2 * size * size < kSquareForACall ? 2 : 1);
  if (!emulator) return request_hypercube(state, count);
  if (!last && replicate_a_suspect(state, *emulator) && --count == 0) return;
  Random random = state.stream();
  const Vector least = emulator->minimum();
  Acquisition acquisition(*emulator, least, places_of(context, out_), count, random.fork(0));
  const bool known = state.noise().exact() && least == context.place(emulator->best());
  if (!known && (last || (!state.study.scalar() && random.uniform() < kShareAtMinimum))) {
    context.request(acquisition.take_minimum(), next_seed(state));
    --count;
  }
  for (; count > 0; --count) context.request(acquisition.take(), next_seed(state));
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
  refit(state, emulators_context(state), 2);
  state.study.emulated = log.end();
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
  const Context context = emulators_context(state);
  const std::optional<Emulator> emulator =
      state.study.scalar() ? std::nullopt : refit(state, context, 1);
  if (emulator) {
    const Vector u = context.space.from_x(answer.point.x);
    answer.point.jacobian =
        emulator->jacobian(u) * context.space.stretch_at(u).cwiseInverse().asDiagonal();
    answer.slope_errors = in_variables(context.space, u, emulator->slope_errors(u));
    answer.deviations = emulator->deviations();
  }
  state.best().point = answer.point;
  state.study.emulated = state.log().end();
  return finish(state, std::move(answer));
}

void Emulation::transfer(const Fields& io, SearchState& state) {
  memory_.transfer(io.within("memory"), state.study.problem.dim());
  io.whole("seen", seen_, state.log().end());
  io("out", out_);
  io("failures", failures_);
  io.list("suspects", suspects_, [](const Fields& item, Suspect& each) {
    item("id", each.id);
    item("predicted", each.predicted);
    item("replicate", each.replicate);
    item("judged", each.judged);
  });
  io("replicates", replicates_);
}

}  // namespace pfcore
