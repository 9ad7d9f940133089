// Tests whether a function that repeats exactly is rough, as it is with a fixed seed or rounded
// outputs. Roughness is noise (Moré and Wild, 2011), but replicates cannot show it.
//
// Evenly spaced points on a line beside the leader are compared with a quadratic. If the function
// is rough there, every later call is dithered by up to that spacing or so, so that replicates
// differ.
#pragma once

#include "search/state.hpp"

namespace pfcore {

class Roughness : public Phase {
 public:
  Roughness() = default;
  /// Tests the line that starts at the point of this particle.
  Roughness(SearchState& state, int particle);
  /// Whether it has yet to be tested near `x`, and could be with `spare` evaluations.
  static bool is_due(const SearchState& state, const Vector& x, Index spare);

  Kind kind() const override { return Kind::kRoughness; }
  std::unique_ptr<Phase> advance(SearchState& state) override;
  void transfer(const Fields& io, SearchState& state) override;

 private:
  /// False if the budget is too small.
  bool request_window(SearchState& state);
  std::unique_ptr<Phase> dither(SearchState& state, const Matrix& outputs) const;

  Vector step_;
  /// A kink can spoil one window, so a second one further on must be rough too.
  bool second_ = false;
  /// How often the step has been lengthened.
  Index lengthened_ = 0;
  Ids window_;
};

}  // namespace pfcore
