// Refining: the winner of the race, the incumbent, gets the rest of the budget. It passes from one
// optimiser to the next as the strategy says.
#pragma once

#include "search/filter_step.hpp"
#include "search/restart.hpp"

namespace pfcore {

/// One step of refining.
class Refine : public Phase {
 public:
  Refine() = default;
  explicit Refine(SearchState& state) : step_(state) {}

  Kind kind() const override { return Kind::kRefine; }
  bool ask(SearchState& state, Index room) override { return step_.ask(state, room); }
  /// Requests points around the incumbent, which a response surface can use.
  void fill(SearchState& state, Index room) override;
  std::unique_ptr<Phase> advance(SearchState& state) override;
  void transfer(const Fields& io, SearchState& state) override {
    step_.transfer(io.within("step"), state);
  }

 private:
  FilterStep step_;
};

/// Measures the covariance of the residuals at the incumbent, and whitens them by it for refining.
/// This is the two-step estimator of Hansen (1982).
class Whiten : public Phase {
 public:
  Whiten() = default;
  Whiten(SearchState& state, Index count);

  Kind kind() const override { return Kind::kWhiten; }
  void fill(SearchState& state, Index room) override { request_leads(state, room); }
  std::unique_ptr<Phase> advance(SearchState& state) override;
  void transfer(const Fields& io, SearchState& /*state*/) override {
    replicates_.transfer(io.within("replicates"));
  }

 private:
  Replicates replicates_;
};

/// Makes this particle the incumbent, and returns the next phase.
std::unique_ptr<Phase> refine(SearchState& state, int incumbent);
/// Refines the incumbent with a new optimiser. `axes` may span a region, in the function's
/// variables, for it to start in.
std::unique_ptr<Phase> refine_with(SearchState& state, const Choice& choice,
                                   const Matrix& axes = {});

/// Weighs the residuals by the noise in `rows`, which were measured under the weights so far.
void whiten(SearchState& state, const Matrix& rows, bool correlated);

}  // namespace pfcore
