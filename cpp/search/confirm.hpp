// Confirming: fresh evaluations test the champion, measure it, and give the verdict.
#pragma once

#include "search/replicates.hpp"

namespace pfcore {

/// A gain below this share of the value, or of what has been gained, counts as none.
constexpr double kNegligible = 1e-6;

/// Without noise, probes test that the point is a minimum, and replicates give rare noise a last
/// chance to show. If either finds something, the search goes on while it can.
class ConfirmExactly : public Phase {
 public:
  ConfirmExactly() = default;
  explicit ConfirmExactly(SearchState& state);

  Kind kind() const override { return Kind::kConfirmExactly; }
  std::unique_ptr<Phase> advance(SearchState& state) override;
  void transfer(const Fields& io, SearchState& state) override;

 private:
  Ids probes_;
  Replicates replicates_;
};

/// Under noise, a run-off sets the champion against its close rivals and the start. It has by far
/// the most evidence behind it, so it gives way only if it clearly loses. Other replicates then
/// measure the winner.
class ConfirmUnderNoise : public Phase {
 public:
  ConfirmUnderNoise() = default;
  explicit ConfirmUnderNoise(SearchState& state);

  Kind kind() const override { return Kind::kConfirmUnderNoise; }
  std::unique_ptr<Phase> advance(SearchState& state) override;
  void transfer(const Fields& io, SearchState& state) override;

 private:
  void choose_winner(SearchState& state);

  /// The champion is the first.
  std::vector<Point> finalists_;
  Index winner_ = -1;
  Replicates replicates_;
};

/// The search has its answer.
class End : public Phase {
 public:
  Kind kind() const override { return Kind::kEnd; }
  std::unique_ptr<Phase> advance(SearchState& /*state*/) override { return nullptr; }
  void transfer(const Fields& io, SearchState& state) override {
    io.expect(state.answer.has_value());
  }
};

/// The phase that suits the champion.
std::unique_ptr<Phase> confirm(SearchState& state);

/// The verdict in words, with the measured value and its threshold.
std::string explain(const Answer& answer, const FunctionTraits& traits);

}  // namespace pfcore
