#pragma once

#include <memory>

#include "filter/history.hpp"
#include "search/state.hpp"

namespace pfcore {

/// The paper's filter on a user's function, within a budget. Its particles differ in their move,
/// its settings and its coordinates, and resampling hands out the evaluations.
///
/// A step changes nothing until it has succeeded, and asks for the same batches on every try.
class Search {
 public:
  /// `starts` has a row for each.
  Search(std::shared_ptr<FunctionProblem> problem, const RowMatrix& starts, SearchOptions options);

  /// Measures the starting points, if that is still to do.
  void start();
  void step();
  bool finished() const { return state_.answer.has_value(); }

  /// Lets the search go on, even if it had finished.
  void raise_budget(Index budget);
  void set_batch_size(Index size);
  /// Counts evaluations that were made, but whose outputs cannot be used.
  void write_off(Index evaluations) { state_.evaluations += evaluations; }

  /// Before the end, the best point so far.
  Answer answer() const;
  /// The other places where a particle came to rest, best first.
  std::vector<Point> minima() const;

  const SearchState& state() const { return state_; }
  const SearchOptions& options() const { return options_; }
  const History& history() const { return history_; }
  const FunctionProblem& problem() const { return *problem_; }

  Archive save() const;
  /// Takes up the state that a search with the same problem and options saved.
  void restore(const Archive& archive);

 private:
  void transfer(Transfer& io, SearchState& state) const;

  std::shared_ptr<FunctionProblem> problem_;
  SearchOptions options_;
  SearchState state_;
  History history_;
};

/// The verdict in words, with the measured value and its threshold.
std::string explain(const Answer& answer, const FunctionProblem& problem);

/// Carries a search of format version 1 over, with its best points and its learnt scales.
SearchState migrate_first_format(const Archive& archive, const FunctionProblem& problem,
                                 const SearchOptions& options, SearchState fresh);

}  // namespace pfcore
