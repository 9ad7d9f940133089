// The race: the paper's filter (Stinis, 2012), resampling shares of the budget by weight. Stopped
// particles are kept as minima, those of low weight are dropped, and restarts replace both.
#pragma once

#include "search/filter_step.hpp"
#include "search/restart.hpp"

namespace pfcore {

/// One step of the race.
class Race : public Phase {
 public:
  Race() = default;
  /// The particles must have their shares. `restarts` new ones get parents drawn by `weights`.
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

/// Starts a particle from one of `state.leads` that clearly beats the leader; else null.
std::unique_ptr<Phase> race_from_a_better_lead(SearchState& state);

}  // namespace pfcore
