// The convergence test: fresh evaluations on a design of their own check the incumbent's point,
// whatever optimiser found it. If they show a better point, the search goes on from there.
//
// The design's axes are sized, a quadratic is fitted to its points, and the design is reshaped
// until it suits the function. Under noise the fit then bounds the gain that is left. Without noise
// the fit's minimum is tried, and no evaluation may be clearly lower than the centre.
#pragma once

#include "search/axis_search.hpp"
#include "search/local_fit.hpp"
#include "search/replicates.hpp"

namespace pfcore {

class Confirm : public Phase {
 public:
  Confirm() = default;
  /// Unless it is the `last`, this is an early test, after which refining goes on. The columns of
  /// `guess` suggest the design's axes.
  Confirm(SearchState& state, const Vector& x, bool last, const Matrix& guess = {});

  Kind kind() const override { return Kind::kConfirm; }
  void fill(SearchState& state, Index room) override;
  std::unique_ptr<Phase> advance(SearchState& state) override;
  void transfer(const Fields& io, SearchState& state) override;

 private:
  enum class Stage { kCentre, kAxes, kPoints, kTrials };

  /// The design is in the function's own variables, whatever the incumbent's coordinates are.
  static Context context_of(const SearchState& state) { return state.context_of({}); }
  static Index points_for_a_fit(const SearchState& state);

  /// Each `take` asks for more evaluations, or returns the phase that follows.
  std::unique_ptr<Phase> take_centre(SearchState& state);
  std::unique_ptr<Phase> take_axes(SearchState& state);
  /// These three return false if they asked for nothing, as when the budget is too small.
  bool size_axes(SearchState& state, std::vector<Index> axes);
  static bool request_points(SearchState& state, Index count);
  bool reshape(SearchState& state, const LocalFit& fit);
  /// Evaluates the fit's minimum within each of several radii.
  void request_trials(SearchState& state, const LocalFit& fit, Index repeats);
  /// `falling` says that a better point has been seen.
  std::unique_ptr<Phase> conclude(SearchState& state, const GainLeft& left, bool falling) const;

  // confirm_noisy.cpp
  std::unique_ptr<Phase> take_noisy_points(SearchState& state);
  std::unique_ptr<Phase> take_noisy_trials(SearchState& state);
  static bool adopt_minimum(SearchState& state);
  static std::unique_ptr<Phase> end_early_test(SearchState& state, const GainLeft& left);

  // confirm_exact.cpp
  std::unique_ptr<Phase> take_exact_points(SearchState& state);
  std::unique_ptr<Phase> take_exact_trials(SearchState& state);
  static std::unique_ptr<Phase> take_noise(SearchState& state);

  bool last_ = false;
  /// Whether it began as a test without noise.
  bool exact_ = false;
  Stage stage_ = Stage::kCentre;
  AxisSearch axes_;
  Ids trials_;
  /// The phase waits for all evaluations before this id.
  Id awaited_ = 0;
  Index reshapings_ = 0;
};

/// The phase that follows once refining is over.
std::unique_ptr<Phase> confirm(SearchState& state);

}  // namespace pfcore
