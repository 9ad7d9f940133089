#include "search/run_off.hpp"

#include <map>

#include "base/statistics.hpp"
#include "search/confirm_noisy.hpp"

namespace pfcore {

/// Whether the `own` calls are shown to be at most `slight` above the `others`, pair by pair. A
/// sign test will do too, since a skewed tail can hide a large gain from a test of means.
static bool no_worse(const Log& log, const Ids& own, const Ids& others, double slight) {
  const Eigen::ArrayXd gains = log.values(others) - log.values(own);
  const Eigen::ArrayXd signs = (gains > 0).cast<double>() - (gains < 0).cast<double>();
  const Vector finite = gains.isFinite().select(gains, 0);
  const double error = std::sqrt(column_variances(finite)[0] / static_cast<double>(finite.size()));
  return (finite.mean() > 0 && signs.sum() > 2 * signs.matrix().norm()) ||
         finite.mean() - error > -slight;
}

/// The points in the log whose means are far below `best` for their number of calls, lowest first.
/// An optimiser may have walked on from one, as among whole numbers that are codes.
static std::vector<Point> forgotten(const SearchState& state, const Point& best) {
  // In standard errors: more than the least of a thousand calls is off by chance.
  constexpr double kFar = 4;
  const Log& log = state.log();
  const std::vector<Ids> places = log.by_point(state.study.scalar() ? log.ids() : Ids());
  const double noise = state.context_of({}).noise_in_value(best);
  std::multimap<double, const Ids*> low;
  for (const Ids& ids : places) {
    const double most =
        log.values(ids).mean() + kFar * noise / std::sqrt(static_cast<double>(ids.size()));
    if (most < best.value && state.space(false).distance(best.x, log[ids[0]].x) > kDistinct)
      low.emplace(most, &ids);
  }
  std::vector<Point> found;
  for (const auto& [most, ids] : low) {
    if (found.size() < 2) found.push_back(pooled(state, *ids));
  }
  return found;
}

RunOff::RunOff(SearchState& state) : finalists_{{state.estimate_of(state.best())}} {
  constexpr std::size_t kMostFinalists = 4;  // More would leave each too few replicates.
  const Point& best = state.best().point;
  const Design& design = state.incumbent.design;
  const double noise = state.context_of({}).noise_in_value(best);
  const auto consider = [&](const Point& rival, bool start) {
    // A leader's value is low by selection, and a few replicates may understate the noise.
    const double margin = kClear * error_between(state, rival, best, false) + (start ? noise : 0);
    const auto same = [&](const Finalist& each) {
      return state.space(false).distance(each.x, rival.x) <= kDistinct;
    };
    const bool tested = !start && design.sized && design.z_of(rival.x).norm() < 1 &&
                        state.study.problem.same_whole_numbers(rival.x, best.x);
    if (!rival.failed() && rival.value <= best.value + margin &&
        finalists_.size() < kMostFinalists && !tested &&
        std::none_of(finalists_.begin(), finalists_.end(), same))
      finalists_.push_back({rival.x});
  };
  consider(state.origin, true);
  // Refining may have strayed since the early test.
  if (const Point early = pooled(state, design.replicates(state.log()));
      !early.failed() && state.space(false).distance(finalists_[0].x, early.x) > kDistinct &&
      design.z_of(finalists_[0].x).norm() > kOutermost)
    finalists_.push_back({early.x});
  for (const Point& each : forgotten(state, best)) consider(each, false);
  for (std::size_t i = 1; i < state.population.size(); ++i)
    consider(state.population[i].point, false);
  // A point that has failed one test is unlikely to pass the next, which needs the rest.
  state.budget().allow(state.budget().unspent() * (state.incumbent.unproven() ? 60 : 45) / 100);
  request_round(state);
}

bool RunOff::request_round(SearchState& state) {
  constexpr Index kFirstRound = 6;
  const auto places = static_cast<Index>(finalists_.size());
  const Index wanted = std::max(
      {kFirstRound, static_cast<Index>(finalists_[0].ids.size()) / 2, state.batch_size() / places});
  const Index count = std::min(wanted, state.budget().remaining() / places);
  if (places < 2 || count < 2) return false;
  const Random random = state.stream();
  for (Finalist& each : finalists_) {
    for (Index k = 0; k < count; ++k)
      each.ids.push_back(state.study.request({each.x, random.fork(k).bits()}));
  }
  return true;
}

void RunOff::judge(SearchState& state, bool last) {
  // In standard errors. The many looks call for a wider margin than one would.
  const double needed = last ? 1.5 : kClear;
  const auto lead_of = [&](const Finalist& rival, double errors) {
    const Point own = pooled(state, rival.ids);
    const Point best = pooled(state, finalists_[0].ids);
    if (own.failed() || best.failed()) return own.failed() ? -kInfinity : kInfinity;
    return best.value - own.value + errors * error_between(state, own, best, true);
  };
  const auto favoured = [&](const Finalist& rival) {
    return state.incumbent.unproven() && rival.x == state.origin.x;
  };
  // A right answer is within the noise of one evaluation.
  const auto noise = [&] {
    const Point best = pooled(state, finalists_[0].ids);
    return best.noise * std::sqrt(static_cast<double>(best.replicates.rows()));
  };
  if (finalists_[0].ids.empty()) return;
  // These few calls may have missed rare events, so a lead of a tenth of the known noise is none.
  const Design& design = state.incumbent.design;
  const double slight =
      design.sized && state.study.scalar() ? design.noise(state.context_of({})) / 10 : 0;
  const bool events = design.events || design.log_events.rows.rows() > 0;
  for (Finalist& rival : finalists_) {
    if (&rival == finalists_.data()) continue;
    // The start also wins by default if it seems so much better that a success would be wrong.
    const bool presumed =
        favoured(rival) || (rival.x == state.origin.x && lead_of(rival, 0) > noise() / 2);
    const bool by_default =
        last && presumed &&
        !no_worse(state.log(), finalists_[0].ids, rival.ids, events ? slight : 0);
    if (!by_default && !(lead_of(rival, -needed) > slight)) continue;
    std::swap(rival, finalists_[0]);
    state.best().point = pooled(state, finalists_[0].ids);
    state.best().optimiser = {};
    const std::optional<Answer>& passed = state.incumbent.passed();
    if (passed && passed->point.x != finalists_[0].x) state.incumbent.set_passed({});
  }
  const auto beaten = [&](const Finalist& rival) {
    if (favoured(rival) && !last) return lead_of(rival, needed) <= 0;
    return lead_of(rival, 2) <= noise() / (last ? 1 : 2);
  };
  finalists_.erase(std::remove_if(finalists_.begin() + 1, finalists_.end(), beaten),
                   finalists_.end());
}

std::unique_ptr<Phase> RunOff::advance(SearchState& state) {
  do {
    for (const Finalist& each : finalists_) {
      if (!state.log().finished(each.ids)) return nullptr;
    }
    judge(state, false);
  } while (request_round(state));
  judge(state, true);
  for (std::size_t k = 1; k < finalists_.size(); ++k)
    state.incumbent.unbeaten.push_back(finalists_[k].x);
  return std::make_unique<NoisyConfirm>(state, finalists_[0].x, true, Matrix(), finalists_[0].ids);
}

void RunOff::transfer(const Fields& io, SearchState& state) {
  io.list("finalists", finalists_, [&](const Fields& item, Finalist& each) {
    item("x", each.x, state.study.problem.dim());
    item("ids", each.ids);
    item.expect(each.ids.size() == finalists_[0].ids.size());
  });
  io.expect(!finalists_.empty());
}

}  // namespace pfcore
