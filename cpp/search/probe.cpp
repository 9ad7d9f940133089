#include "search/probe.hpp"

#include "base/statistics.hpp"
#include "search/emulation.hpp"
#include "search/opening.hpp"
#include "search/refine.hpp"
#include "search/selection.hpp"

namespace pfcore {

/// Enough to size the noise, if the budget allows.
static Index replicates_wanted(const SearchState& state) {
  constexpr Index kMostAtTheStart = 8;
  Strategy if_noisy = state.strategy();
  if_noisy.exact = false;
  if (if_noisy.only_emulates() && !state.options.whiten) return 1;
  return std::clamp<Index>(state.verdict_size() * 2 / 3, 2, kMostAtTheStart);
}

bool Probe::ask(SearchState& state, Index /*room*/) {
  if (stage_ != Stage::kNew) return false;
  stage_ = Stage::kStarts;
  state.budget().keep_back(0);
  for (const SearchParticle& start : state.population)
    starts_.push_back(state.study.request({start.point.x, state.stream().bits()}));
  state.budget().keep_back(state.closing_size());
  if (starts_.size() == 1 && state.batch_size() > 1) {
    replicates_ = starts_;
    replicate(state, std::min(state.batch_size(), 1 + replicates_wanted(state)));
  }
  // An emulator can use any point, so workers need not wait for the probe.
  if (Emulation::suits(state))
    request_leads(state, state.batch_size() - state.log().queued_values());
  return true;
}

void Probe::replicate(SearchState& state, Index total) {
  while (static_cast<Index>(replicates_.size()) < total)
    replicates_.push_back(
        state.study.request({state.log()[replicates_[0]].x, state.stream().bits()}));
}

void Probe::take_starts(SearchState& state) {
  for (std::size_t i = 0; i < starts_.size(); ++i)
    state.population[i].point = state.log().point(starts_[i]);
  state.show(state.weighed.weights);
  if (replicates_.empty()) replicates_ = {starts_[state.leader()]};
  replicate(state, 1 + std::min(std::max<Index>(state.batch_size(), 2), replicates_wanted(state)));
  stage_ = Stage::kReplicates;
}

void Probe::take_replicates(SearchState& state) {
  if (!state.noise().exact() && static_cast<Index>(replicates_.size()) <= replicates_wanted(state))
    return replicate(state, 1 + replicates_wanted(state));
  Point& start = state.population[state.leader()].point;
  const Point measured = pooled(state, replicates_);
  state.origin = start = measured.failed() ? start : measured;
  stage_ = Stage::kOver;
  if (measured.failed()) return;
  state.start_value = state.study.scalar() ? median(start.replicates.col(0)) : start.value;
  if (state.options.whiten && !state.noise().exact()) whiten(state, measured.replicates, false);
  if (!state.study.rough()) scales_ = ScaleFinder(state);
  stage_ = Stage::kScales;
}

void Probe::request_pairs(SearchState& state, double distance) {
  Random random = state.stream();
  const Space& space = state.space(true);
  const Vector u = space.from_x(state.origin.x);
  const Vector signs =
      Vector::NullaryExpr(u.size(), [&] { return random.uniform() < 0.5 ? -1.0 : 1.0; });
  const Vector step = space.felt(distance / std::sqrt(static_cast<double>(u.size())) *
                                 space.scale_at(u).cwiseProduct(signs));
  Vector nearby = space.nearest(u + step);
  nearby = space.nearest((nearby.array() == u.array()).select(u - step, nearby));
  pairs_.clear();
  for (const Id id : replicates_)
    pairs_.push_back(state.study.request({space.to_x(nearby), state.log()[id].seed}));
}

// Noise is additive if common random numbers remove nearly all of it, over a long step too.
void Probe::take_pairs(SearchState& state) {
  constexpr double kNearlyNone = 0.003;
  const Log& log = state.log();
  Matrix values(0, 2);
  for (std::size_t i = 0; i < std::min(pairs_.size(), replicates_.size()); ++i) {
    const Matrix row{{log.value(replicates_[i]), log.value(pairs_[i])}};
    if (row.allFinite()) append_rows(values, row, values.rows() + 1);
  }
  const double alone = values.rows() > 1 ? column_variances(values.col(0))[0] : 0;
  const double share =
      alone > 0 ? column_variances(values.col(1) - values.col(0))[0] / (2 * alone) : 1;
  NoiseModel& noise = state.study.noise;
  if (stage_ == Stage::kPairing) noise.unpaired_share = share;
  noise.additive = stage_ == Stage::kAdditivity && share < kNearlyNone;
  stage_ = stage_ == Stage::kPairing && share < kNearlyNone ? Stage::kAdditivity : Stage::kOver;
  if (stage_ == Stage::kAdditivity) request_pairs(state, 10 * kDistinct);
}

std::unique_ptr<Phase> Probe::advance(SearchState& state) {
  const Log& log = state.log();
  while (stage_ != Stage::kNew && log.finished(starts_) && log.finished(replicates_) &&
         log.finished(pairs_)) {
    if (stage_ == Stage::kStarts) {
      take_starts(state);
    } else if (stage_ == Stage::kReplicates) {
      take_replicates(state);
    } else if (stage_ == Stage::kScales) {
      if (!scales_.advance(state)) break;
      const bool pairs = state.strategy().comparisons_are_costly() &&
                         !state.study.problem.needs_selection() &&
                         state.study.problem.traits.takes_seeds && !state.study.rough() &&
                         !state.strategy().only_emulates();
      if (!pairs && state.strategy().comparisons_are_costly()) state.study.noise.unpaired_share = 1;
      stage_ = pairs ? Stage::kPairing : Stage::kOver;
      if (pairs) request_pairs(state, kDistinct);
    } else if (stage_ == Stage::kOver) {
      if (state.study.problem.needs_selection()) return std::make_unique<Selection>(state);
      // An emulator begins around one start, and the race from each.
      const bool several = starts_.size() > 1 || !scales_.shift().isZero(0);
      if (Emulation::suits(state) && !(several && state.strategy().is_ample()))
        return std::make_unique<Emulation>(state);
      return open_race(state, scales_.shift());
    } else {
      take_pairs(state);
    }
  }
  return nullptr;
}

void Probe::transfer(const Fields& io, SearchState& state) {
  io.whole("stage", stage_, Stage::kOver);
  io("starts", starts_);
  io("replicates", replicates_);
  io("pairs", pairs_);
  scales_.transfer(io.within("scales"), state.study.problem.dim());
  io.expect(starts_.size() == (stage_ == Stage::kNew ? 0 : state.population.size()));
  io.expect(stage_ <= Stage::kStarts || !replicates_.empty());
  io.expect(stage_ != Stage::kScales || state.origin.replicates.rows() > 0);
}

}  // namespace pfcore
