#include "search/run_off.hpp"

#include "search/confirm_noisy.hpp"

namespace pfcore {

RunOff::RunOff(SearchState& state) : finalists_{state.best().point} {
  constexpr std::size_t kMostFinalists = 3;  // More would leave each too few replicates.
  std::vector<Vector> places{state.estimate_of(state.best())};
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
  const Index count = state.verdict_size() / static_cast<Index>(places.size());
  if (places.size() > 1 && count > 1) replicates_ = Replicates(state, places, count);
}

std::unique_ptr<Phase> RunOff::advance(SearchState& state) {
  if (!replicates_.finished(state.log())) return nullptr;
  Index winner = 0;
  for (Index k = 1; k < static_cast<Index>(finalists_.size()); ++k) {
    const Point rival = replicates_.pooled(state, k);
    const Point best = replicates_.pooled(state, winner);
    if (!rival.failed() &&
        (best.failed() || rival.value + 2 * error_between(state, rival, best, true) < best.value))
      winner = k;
  }
  if (winner > 0) {
    state.best().point = finalists_[winner];
    state.best().optimiser = {};
  }
  return std::make_unique<NoisyConfirm>(state, state.estimate_of(state.best()), true);
}

void RunOff::transfer(const Fields& io, SearchState& state) {
  io.list("finalists", finalists_, [&](const Fields& item, Point& point) {
    state.log().transfer(item, point);
    item.expect(!point.failed());
  });
  io.expect(!finalists_.empty());
  replicates_.transfer(io.within("replicates"));
}

}  // namespace pfcore
