// The convergence test: fresh evaluations on a design of their own check the incumbent's point,
// whatever optimiser found it. If they show a better point, the search goes on from there.
//
// The design's axes are sized, a quadratic is fitted to its points, and the design is reshaped
// until it suits the function. What the fit then decides depends on whether there is noise.
#pragma once

#include "search/axis_search.hpp"
#include "search/local_fit.hpp"
#include "search/replicates.hpp"

namespace pfcore {

class Confirm : public Phase {
 public:
  void fill(SearchState& state, Index room) override;
  std::unique_ptr<Phase> advance(SearchState& state) override;
  void transfer(const Fields& io, SearchState& state) override;

 protected:
  enum class Stage { kCentre, kAxes, kPoints, kTrials };

  /// The design is in the function's own variables, whatever the incumbent's coordinates are.
  static Context context_of(const SearchState& state) { return state.context_of({}); }
  static Index points_for_a_fit(const SearchState& state);
  /// Makes a design around `x`, whose axes the columns of `guess` may suggest.
  static void place_design(SearchState& state, const Vector& x, const Matrix& guess);
  /// Asks for the replicates at the design's centre.
  void begin(SearchState& state, Index replicates);

  /// Each of these asks for more evaluations, or returns the phase that follows. The first comes
  /// before every stage.
  virtual std::unique_ptr<Phase> take_news(SearchState& state) = 0;
  virtual std::unique_ptr<Phase> take_points(SearchState& state) = 0;
  virtual std::unique_ptr<Phase> take_trials(SearchState& state) = 0;
  /// `falling` says that a better point has been seen.
  virtual std::unique_ptr<Phase> conclude(SearchState& state, const GainLeft& left,
                                          bool falling) = 0;
  /// Lets an early test spend `count` more.
  virtual void extend(SearchState& /*state*/, Index /*count*/) const {}

  /// These two return false if they asked for nothing, as when the budget is too small.
  static bool request_points(SearchState& state, Index count);
  bool reshape(SearchState& state, const LocalFit& fit);
  /// Steps along the fit's flattest directions, and stretches those that rise less than it says.
  bool align(SearchState& state, const LocalFit& fit);
  /// Evaluates the fit's minimum within each of several radii, down to `least_radius`.
  Ids request_trials(SearchState& state, const LocalFit& fit, Index repeats, double least_radius);
  /// For residuals: gives the answer the slopes of the design, or those of its optimiser.
  static void add_slopes(const SearchState& state, Answer& answer);

  Stage stage_ = Stage::kCentre;

 private:
  std::unique_ptr<Phase> take_centre(SearchState& state);
  void take_axes(SearchState& state);
  bool size_axes(SearchState& state, std::vector<Index> axes);

  AxisSearch axes_;
  /// The phase waits for all evaluations before this id.
  Id awaited_ = 0;
  Index reshapings_ = 0;
  /// While the design is being aligned, the lengths that its axes had.
  Vector lengths_;
};

/// Converged if the gain left is small, and `otherwise` if not.
inline Answer answer_for(Point point, const GainLeft& left, Status otherwise) {
  return {std::move(point), left.small() ? Status::kConverged : otherwise,
          std::isnan(left.most) ? kInfinity : left.most, left.threshold};
}

/// The phase that follows once refining is over.
std::unique_ptr<Phase> confirm(SearchState& state);

}  // namespace pfcore
