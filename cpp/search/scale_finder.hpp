// Corrects the scales that were only guessed from the start, by trial steps along each axis. A
// variable may start far nearer to zero than its effect needs, or carry an offset, as a date does.
#pragma once

#include "search/state.hpp"

namespace pfcore {

class ScaleFinder {
 public:
  ScaleFinder() = default;
  /// Asks for the first trials, from the state's origin, which has its replicates.
  explicit ScaleFinder(SearchState& state);

  /// Sets the scales that the trials show, and asks for more trials. True once all are finished.
  bool advance(SearchState& state);
  /// A downhill step from a start where a logarithmic variable has no effect; zero if none.
  const Vector& shift() const { return shift_; }

  void transfer(const Fields& io, Index dim);

 private:
  struct Trial {
    Index axis = 0;
    double step = 0;
    Index round = 0;
    /// While steps shrink: the effect of the original, full step. Zero while they grow.
    double whole_effect = 0;
    /// While they grow: a row for each so far, with its length and its effect.
    Matrix earlier = Matrix(0, 2);
    Ids ids = {};
  };
  struct Effect;

  static Effect effect_of(const SearchState& state, const Trial& trial);
  /// Each is true if the trial goes on, with its next step.
  bool grow(SearchState& state, Trial& trial, const Effect& effect);
  static bool shrink(SearchState& state, Trial& trial, const Effect& effect);
  void request(SearchState& state, Trial trial);

  std::vector<Trial> trials_;
  Vector shift_;
};

}  // namespace pfcore
