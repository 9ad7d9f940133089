// Confirming under noise: points are added to the design until the gain left is clearly small or
// clearly large, or the budget for it ends.
#pragma once

#include "search/confirm.hpp"
#include "search/floor_search.hpp"

namespace pfcore {

class NoisyConfirm : public Confirm {
 public:
  NoisyConfirm() = default;
  /// Unless it is the `last`, this is an early test, after which refining goes on. Fresh
  /// `replicates` of `x` may have been made already.
  NoisyConfirm(SearchState& state, const Vector& x, bool last, const Matrix& guess = {},
               const Ids& replicates = {});

  Kind kind() const override { return Kind::kNoisyConfirm; }
  void fill(SearchState& state, Index room) override;
  void transfer(const Fields& io, SearchState& state) override;

 private:
  std::unique_ptr<Phase> take_news(SearchState& state) override;
  std::unique_ptr<Phase> take_points(SearchState& state) override;
  std::unique_ptr<Phase> take_trials(SearchState& state) override;
  std::unique_ptr<Phase> conclude(SearchState& state, const GainLeft& left, bool falling) override;
  void extend(SearchState& state, Index count) const override;

  /// Searches the floor of a narrow valley. True while it waits for evaluations.
  bool search_floor(SearchState& state);
  /// The phase that follows if that floor is lower than the centre by more than `threshold`.
  std::unique_ptr<Phase> follow_floor(SearchState& state, double threshold);

  static Answer::Doubt doubt_about(const SearchState& state, const Answer& answer);
  static bool adopt_minimum(SearchState& state);
  static std::unique_ptr<Phase> end_early_test(SearchState& state, const GainLeft& left);

  bool last_ = false;
  Ids trials_;
  FloorSearch floor_;
};

}  // namespace pfcore
