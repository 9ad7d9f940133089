// Under noise, fresh replicates compare the incumbent with its close rivals and the start. The
// incumbent has by far the most evidence behind it, so it gives way only if it clearly loses.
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
  /// The incumbent is the first.
  std::vector<Point> finalists_;
  Replicates replicates_;
};

}  // namespace pfcore
