// Under noise, a run-off sets the champion against its close rivals and the start. It has by far
// the most evidence behind it, so it gives way only if it clearly loses.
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
  /// The champion is the first.
  std::vector<Point> finalists_;
  Replicates replicates_;
};

}  // namespace pfcore
