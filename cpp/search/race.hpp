// The race, which is the paper's filter (Stinis, 2012) with the budget as what is resampled. After
// each step, shares of the next are drawn by weight. Particles that have stopped come to rest as
// minima, hopeless ones are dropped, and restarts take their places.
#pragma once

#include "search/filter_step.hpp"
#include "search/restart.hpp"

namespace pfcore {

/// One step of it.
class Race : public Phase {
 public:
  Race() = default;
  /// The particles have their shares. `restarts` more are drawn from them by `weights`.
  explicit Race(SearchState& state, Index restarts = 0, const Vector& weights = {});
  /// Weighs and resamples the population, and gives the step that follows.
  static std::unique_ptr<Phase> resampled(SearchState& state);

  Kind kind() const override { return Kind::kRace; }
  bool ask(SearchState& state, Index room) override { return step_.ask(state, room); }
  void fill(SearchState& state, Index room) override { request_leads(state, room); }
  std::unique_ptr<Phase> advance(SearchState& state) override;
  void transfer(const Fields& io, SearchState& state) override;

 private:
  FilterStep step_;
  std::vector<Restart> restarts_;
};

/// The most resting particles that are kept, beside the leader.
constexpr Index kMostMinima = 12;

/// Starts a particle from a lead that is clearly better than the leader. Null if there is none.
std::unique_ptr<Phase> race_from_a_better_lead(SearchState& state);

}  // namespace pfcore
