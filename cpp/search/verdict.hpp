// The end of a search: its answer, and the verdict in words.
#pragma once

#include "search/state.hpp"

namespace pfcore {

class End : public Phase {
 public:
  Kind kind() const override { return Kind::kEnd; }
  std::unique_ptr<Phase> advance(SearchState& /*state*/) override { return nullptr; }
  void transfer(const Fields& io, SearchState& state) override {
    io.expect(state.answer.has_value());
  }
};

std::unique_ptr<Phase> finish(SearchState& state, Answer answer);

/// The verdict in words, with the measured gain and its threshold.
std::string explain(const Answer& answer, const FunctionTraits& traits);

}  // namespace pfcore
