#include "search/emulator_phase.hpp"

namespace pfcore {

Context EmulatorPhase::context_of(const SearchState& state) {
  Context context = state.context_of({{}, {}, true});
  context.space = context.space.linearised_at(context.space.from_x(state.best().point.x));
  return context;
}

// A scalar's evaluations share their seeds in small groups. Larger groups would leave too few
// seeds to tell the mean from one seed's sample path.
std::uint64_t EmulatorPhase::next_seed(const SearchState& state) {
  constexpr Index kCallsForASeed = 6;
  const bool grouped = state.study.scalar() && !state.study.problem.needs_selection();
  const Index group = state.log().end() / (grouped ? kCallsForASeed : 1);
  return Random(state.options.seed).fork(0).fork(group).bits();
}

// This keeps a run in ten variables under a second.
Index EmulatorPhase::usual_sites(const SearchState& state) {
  const FunctionProblem& problem = state.study.problem;
  return std::min(90 + 20 * problem.dim() + 2 * static_cast<Index>(problem.levels().sum()),
                  kMostSites);
}

void EmulatorPhase::request_hypercube(SearchState& state, Index count) {
  constexpr double kShareOfRange = 0.85;  // Minima are seldom at the very edge.
  const Context context = context_of(state);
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
  const Eigen::ArrayXd levels = state.study.problem.levels();
  for (const auto row : shares.rowwise()) {
    const Vector drawn = (levels * ((row.transpose().array() - 0.5) / kShareOfRange + 0.5)).floor();
    context.request(
        (levels > 0).select(drawn, lower + (upper - lower).cwiseProduct(row.transpose())),
        next_seed(state));
  }
}

Index EmulatorPhase::in_whole_batches(const SearchState& state, Index count) {
  const Index batch = state.log().out().empty() ? state.batch_size() : 1;
  return (std::max<Index>(count, 0) + batch - 1) / batch * batch;
}

void EmulatorPhase::begin(SearchState& state) {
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
  seen_ = log.end();
}

void EmulatorPhase::read_log(const Log& log, bool merge) {
  Ids unseen = std::exchange(out_, {});
  for (; seen_ < log.end(); ++seen_) unseen.push_back(seen_);
  for (const Id id : unseen) {
    if (!log[id].finished()) out_.push_back(id);
    if (log.value(id) < kInfinity) memory_.add(log, id, merge);
  }
  // A point counts as failing only if it has never succeeded. A penalty may be recognised late.
  for (const Ids& site : memory_.sites) unseen.push_back(site[0]);
  for (const Id id : unseen) {
    const auto same = [&](Id other) { return log[other].x == log[id].x; };
    const auto succeeded = [&](const Ids& site) {
      return same(site[0]) && log.value(site[0]) < kInfinity;
    };
    if (log[id].is_measurement() && std::isnan(log[id].value) &&
        std::none_of(failures_.rbegin(), failures_.rend(), same) &&
        std::none_of(memory_.sites.rbegin(), memory_.sites.rend(), succeeded))
      failures_.push_back(id);
  }
}

// Replicates spread what is left over the sites that remain. They grow only with the calls so far,
// since a run may be stopped long before its budget ends.
Index EmulatorPhase::replicates_for(const SearchState& state, Index left) const {
  constexpr Index kGrowth = 12;
  const Index most = usual_sites(state);
  const Index calls = state.log().end();
  if (3 * calls < most) return 1;
  const Index room = std::max(most - static_cast<Index>(memory_.sites.size()), most / 8);
  return std::max<Index>(std::min((left + room / 2) / room, kGrowth * calls / most), 1);
}

Index EmulatorPhase::round_size(Index replicates) const {
  // It grows as the square of the samples, so the fit's cost per call is only linear. With
  // replicates, a round adds a tenth to the sites.
  constexpr Index kSquareForACall = 6000;
  constexpr Index kSitesForANewOne = 10;
  constexpr Index kLeastInARound = 4;
  const auto size = static_cast<Index>(memory_.sites.size());
  return replicates > 1 ? std::max(size / kSitesForANewOne, kLeastInARound)
                        : 1 + size * size / kSquareForACall;
}

void add_slopes(const Emulator& emulator, Answer& answer) {
  const Context& context = emulator.context();
  const Vector u = context.space.from_x(answer.point.x);
  answer.point.jacobian =
      emulator.jacobian(u) * context.space.stretch_at(u).cwiseInverse().asDiagonal();
  answer.slope_errors = in_variables(context.space, u, emulator.slope_errors(u));
  answer.deviations = emulator.deviations();
}

void EmulatorPhase::transfer(const Fields& io, SearchState& state) {
  memory_.transfer(io.within("memory"), state.study.problem.dim());
  io.whole("seen", seen_, state.log().end());
  io("out", out_);
  io("failures", failures_);
}

}  // namespace pfcore
