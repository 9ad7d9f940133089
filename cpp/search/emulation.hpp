// Bayesian optimisation (Jones, Schonlau and Welch, 1998), before or instead of the race. After a
// Latin hypercube, each round fits an emulator, which chooses the next points. With many calls,
// each point is replicated, so that the fit stays small.
#pragma once

#include "search/emulator_phase.hpp"

namespace pfcore {

class Emulation : public EmulatorPhase {
 public:
  Emulation() = default;
  explicit Emulation(SearchState& state);
  /// Whether the strategy has evaluations left for this phase.
  static bool suits(const SearchState& state);

  Kind kind() const override { return Kind::kEmulation; }
  void fill(SearchState& state, Index room) override;
  std::unique_ptr<Phase> advance(SearchState& state) override;
  void transfer(const Fields& io, SearchState& state) override;

 private:
  /// A suspected outlier that a replicate is testing, with its leave-one-out prediction.
  struct Suspect {
    Id id = 0;
    double predicted = 0;
    Id replicate = 0;
    bool judged = false;
  };

  Index left(const SearchState& state) const;
  Round next_round(const SearchState& state) const;
  /// Whether the evidence says that other optimisers would do better from here.
  bool is_outclassed(const SearchState& state, const Emulator& emulator) const;

  /// Also makes the best evaluation the leader, and records a step.
  std::optional<Emulator> refit(SearchState& state, const Context& context, Index passes);
  void request_round(SearchState& state, Index count);
  /// False if no suspect is worth an evaluation.
  bool replicate_a_suspect(SearchState& state, const Emulator& emulator);
  void judge_suspects(SearchState& state);
  std::unique_ptr<Phase> conclude(SearchState& state);

  std::vector<Suspect> suspects_;
  /// The final replicates of the answer.
  Ids replicates_;
  bool outclassed_ = false;
};

}  // namespace pfcore
