// Steps 2 to 6 of the paper's filter (Stinis, 2012), within a search: each particle spends its
// shares of evaluations, is measured, and is weighed against the leader.
#pragma once

#include "search/replicates.hpp"

namespace pfcore {

class FilterStep {
 public:
  FilterStep() = default;
  /// Turns the particles' shares into evaluations that they may ask for.
  explicit FilterStep(SearchState& state);

  /// Lets a particle that was just added to the population take part.
  void admit(const SearchState& state);
  /// As `Phase::ask`. While the step waits, particles that have spent their shares may go on.
  bool ask(SearchState& state, Index room);
  /// True once the particles have moved and been measured.
  bool advance(SearchState& state);
  /// Whether the step changed anything, so that another is worth taking.
  bool moved(const SearchState& state) const;

  void transfer(const Fields& io, const SearchState& state);

 private:
  /// The particles that can ask now, and whose needs the budget can meet.
  std::vector<int> askers(const SearchState& state, bool within_credit) const;
  void measure(SearchState& state);

  /// How many evaluations each particle may still ask for.
  Vector credits_;
  std::vector<Index> movers_;
  /// The evaluations that had been charged, and the particles that were gaining, at its start.
  Index charged_ = 0;
  Index gaining_ = 0;
  Index rounds_ = 0;
  /// The moves are over when all evaluations before this one are back.
  Id end_ = 0;
  bool measuring_ = false;
  std::vector<Index> measured_;
  Replicates replicates_;
};

/// The paper's Gaussian weights, on how far each particle trails the leader.
Vector weigh(const SearchState& state);

}  // namespace pfcore
