// Under noise, fresh replicates on common random numbers compare the incumbent with the start and
// with the best of other basins. They double until each comparison is clear, or their budget ends.
//
// The incumbent has by far the most evidence behind it, so it gives way only if it loses; but one
// that has failed its early test must beat the start. A rival that may still be much better stays
// on record, and the verdict withholds success.
#pragma once

#include "search/replicates.hpp"

namespace pfcore {

class RunOff : public Phase {
 public:
  RunOff() = default;
  explicit RunOff(SearchState& state);

  Kind kind() const override { return Kind::kRunOff; }
  std::unique_ptr<Phase> advance(SearchState& state) override;
  void transfer(const Fields& io, SearchState& state) override;

 private:
  struct Finalist {
    Vector x;
    Ids ids = {};
  };

  /// False if the budget is too small for two more of each.
  bool request_round(SearchState& state);
  /// Puts the winner first, and drops those that are shown to be no better. At the `last`, a
  /// smaller lead wins.
  void judge(SearchState& state, bool last);

  /// The incumbent is the first.
  std::vector<Finalist> finalists_;
};

}  // namespace pfcore
