// The search: the paper's filter on a user's function, within a budget. It probes the function,
// races local optimisers, refines the winner and confirms it. Each of those phases has a file.
#pragma once

#include "search/state.hpp"
#include "study/ask_tell.hpp"

namespace pfcore {

class Search : public AskTell {
 public:
  /// `starts` has a row for each starting point. `most_bytes` limits the log's memory.
  Search(FunctionProblem problem, const RowMatrix& starts, SearchOptions options,
         Index most_bytes = kLogBytes);

  bool has_measured_starts() const;
  bool finished() const override { return state_.answer && log().out().empty(); }
  /// Lets the search go on, even if it had finished.
  void raise_budget(Index budget);
  void set_batch_size(Index size);

  /// Before the end, the best point so far.
  Answer answer() const;
  /// The answer's point alone, which costs no estimate of the noise.
  const Point& best() const;
  /// The other places where a particle came to rest, best first.
  std::vector<Point> minima() const;
  const SearchState& state() const { return state_; }

  /// Saves the state, or restores one that a search with the same problem and options saved.
  void transfer(const Fields& io);

 private:
  bool request(Index room, bool insist) override;
  void settle() override;
  Index batch_size() const override { return state_.batch_size(); }
  void note_capacity(Index count) override { state_.capacity = count; }

  void transfer_findings(const Fields& io);
  void transfer_work(const Fields& io);

  SearchState state_;
  std::unique_ptr<Phase> phase_;
};

}  // namespace pfcore
