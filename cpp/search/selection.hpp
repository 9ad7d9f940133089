// The search under limits on outputs, or among categories. Emulators of all the outputs choose each
// round's points, and then an answer that lies safely within the limits. Fresh calls there prove
// the limits, while the emulators say how much may be left to gain.
#pragma once

#include "search/emulator/trade_off.hpp"
#include "search/emulator_phase.hpp"

namespace pfcore {

class Selection : public EmulatorPhase {
 public:
  Selection() = default;
  explicit Selection(SearchState& state);

  Kind kind() const override { return Kind::kSelection; }
  void fill(SearchState& state, Index room) override;
  std::unique_ptr<Phase> advance(SearchState& state) override;
  void transfer(const Fields& io, SearchState& state) override;

 private:
  void keep_nearest(const SearchState& state, const Context& context, Index most);
  /// Empty while too few evaluations have succeeded.
  std::optional<TradeOff> refit(SearchState& state, const Context& context, Index passes,
                                Index replicates);
  bool has_searched_enough(SearchState& state, const TradeOff& model, const Vector& leader,
                           Index round) const;
  /// Asks for at least `count` evaluations. False if it is time for the answer instead.
  bool request_round(SearchState& state, Index count);
  bool request_local_round(SearchState& state, Index count);
  static void request_anywhere(SearchState& state, Index count);
  /// Whether the fresh calls show nothing that rules their point out.
  bool is_sound(const SearchState& state, const TradeOff& model) const;
  /// Asks for fresh calls at the answer, which may first move. False if it needs no more.
  bool request_proof(SearchState& state, const TradeOff& model);
  Vector choose_answer(SearchState& state, const TradeOff& model) const;
  std::unique_ptr<Phase> conclude(SearchState& state, TradeOff& model);

  /// One for each limited output, with the sites of `memory_`.
  std::vector<EmulatorMemory> limited_;
  Vector prices_;
  /// Whether any output has shown noise.
  bool noisy_ = false;
  /// The fresh calls at the answer, and how many times more have been asked for.
  Ids fresh_;
  Index looks_ = 0;
};

}  // namespace pfcore
