// Replicates of several points on common random numbers. A particle's own values are biased low by
// selection, so particles are compared, and the answer is measured, on fresh evaluations.
#pragma once

#include "search/state.hpp"

namespace pfcore {

class Replicates {
 public:
  Replicates() = default;
  /// Asks for `count` evaluations of each place, or as many as the budget allows.
  Replicates(SearchState& state, const std::vector<Vector>& places, Index count);

  bool finished(const Log& log) const { return log.finished(ids_); }
  /// The evaluations of one place.
  Ids of(Index place) const;
  /// The pooled estimate at one place; a failed point if no evaluation succeeded.
  Point pooled(const SearchState& state, Index place) const;

  void transfer(const Fields& io);

 private:
  Ids ids_;
  Index each_ = 0;
};

/// The mean of evaluations of one point, or their median under heavy tails, with its error.
Point pooled(const SearchState& state, const Ids& ids);

/// The standard error of the difference of their values. `paired` points shared their seeds.
double error_between(const SearchState& state, const Point& a, const Point& b, bool paired);

}  // namespace pfcore
