// Emulation, or Bayesian optimisation (Jones, Schonlau and Welch, 1998): the phase that comes
// before the race, or takes its place, when calls are few. After a Latin hypercube, each round fits
// an emulator to the log and evaluates where that has most to learn.
#pragma once

#include "search/emulator/emulator.hpp"
#include "search/replicates.hpp"

namespace pfcore {

class Emulation : public Phase {
 public:
  Emulation() = default;
  explicit Emulation(SearchState& state);
  /// Whether the strategy has evaluations left for it.
  static bool suits(const SearchState& state) { return left(state) > 0; }

  Kind kind() const override { return Kind::kEmulation; }
  void fill(SearchState& state, Index room) override;
  std::unique_ptr<Phase> advance(SearchState& state) override;
  void transfer(const Fields& io, SearchState& state) override;

 private:
  /// An evaluation that is being tested by a replicate, and what the others predict there.
  struct Suspect {
    Id id = 0;
    double predicted = 0;
    Id replicate = 0;
    bool judged = false;
  };

  static Index left(const SearchState& state);

  /// Also makes the best evaluation the leader, and records a step.
  std::optional<Emulator> refit(SearchState& state, const Context& context, Index passes);
  void request_round(SearchState& state, Index count);
  /// False if there is none that is worth an evaluation.
  bool replicate_a_suspect(SearchState& state, const Emulator& emulator);
  void judge_suspects(SearchState& state);
  std::unique_ptr<Phase> conclude(SearchState& state);

  EmulatorMemory memory_;
  /// It has looked at the evaluations before this one. Some were still out, and some have failed.
  Id seen_ = 0;
  Ids out_;
  Ids failures_;
  std::vector<Suspect> suspects_;
  /// Of the answer, at the end.
  Ids replicates_;
};

}  // namespace pfcore
