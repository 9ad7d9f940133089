// A restart: a new particle at the best of several candidates, which are random or are a parent's
// point partly redrawn, as in iterated local search (Lourenço, Martin and Stützle, 2003).
#pragma once

#include "search/state.hpp"

namespace pfcore {

class Restart {
 public:
  Restart() = default;
  /// Chooses its optimiser and its coordinates, and asks for `candidates` evaluations.
  Restart(SearchState& state, SearchParticle& parent, Index candidates);

  bool screened(const Log& log) const { return log.finished(candidates_); }
  /// Makes the particle. The finished `state.leads` are candidates too, and are used up.
  SearchParticle begin(SearchState& state) const;

  void transfer(const Fields& io, Index dim);

 private:
  Choice choice_{OptimiserKind::kCmaEs};
  bool logarithmic_ = false;
  Vector parent_;
  Index place_ = 0;
  Ids candidates_;
};

/// Asks for `count` random points, and adds them to `state.leads`.
void request_leads(SearchState& state, Index count);

/// Removes and returns a lead that is clearly better than the leader, if there is one.
std::optional<Point> take_better_lead(SearchState& state);

}  // namespace pfcore
