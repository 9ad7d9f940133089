// The search's policy: which optimiser starts, which follows which, how many move at once, and how
// much of the budget is kept for refining. It only decides; the phases act.
#pragma once

#include <optional>

#include "search/local/local_optimiser.hpp"

namespace pfcore {

/// An optimiser, and its initial damping.
struct Choice {
  OptimiserKind kind;
  double damping = 1;
};

/// An emulator takes on no more evaluations than this that it did not replicate.
constexpr Index kMostEmulated = 600;

struct Strategy {
  /// The move that the user named. Unless `alone`, others join it where the function calls for
  /// them.
  OptimiserKind named = OptimiserKind::kCmaEs;
  bool alone = false;
  Index dim = 1;
  Index budget = 1000;
  bool residuals = false;
  /// Whether every variable has both bounds; and whether there are whole numbers or constraints.
  bool boxed = false;
  bool restricted = false;
  /// What the noise model has found so far.
  bool exact = true;
  bool pairing_helps = false;
  bool additive = false;
  bool jumps = false;
  bool heavy_tailed = false;
  bool has_derivative = false;
  /// The number of earlier evaluations that the user supplied.
  Index earlier = 0;
  /// Whether its noise is only the roughness of a function that repeats exactly.
  bool rough = false;

  /// A noisy scalar's particles must be replicated before they can be compared.
  bool comparisons_are_costly() const { return !residuals && !exact; }

  /// How many of the first evaluations an emulator chooses; and whether that is all but the few
  /// that measure the answer.
  Index emulation_size() const;
  bool only_emulates() const;

  /// Whether the budget lets CMA-ES learn a covariance, or a regression settle.
  bool is_ample() const;
  /// Whether a response surface can improve on the other optimisers' answer under noise.
  bool regression_pays() const;

  /// The optimisers that race from the best start. Any other start gets only the first of them.
  std::vector<OptimiserKind> initial_optimisers() const;
  /// For a restart from a random point, or from a `recombined` one that keeps most of a parent's.
  Choice for_restart(bool recombined, Random& random) const;
  /// The optimiser to try where the leader's has stopped but still predicts a gain.
  std::optional<Choice> fallback_for(OptimiserKind kind) const;
  /// The optimiser for a point near a minimum, whose own optimiser is stuck or missing.
  Choice finisher() const;
  /// The optimiser that refits the real variables at an integer next to the leader's.
  Choice for_neighbour() const;
  /// The optimiser that takes over from the incumbent's, if any. `left` is the remaining budget,
  /// and `wide` says that noise stopped the incumbent in a region that is narrow in no direction.
  std::optional<Choice> successor_of(OptimiserKind kind, Progress progress, Index left,
                                     bool wide) const;

  /// How many particles move at once: for the budget's sake, and to fill a batch of this size.
  Index places() const;
  Index places_in_a_batch(Index size, bool asynchronous) const;
  /// The evaluations in one particle's share of a step.
  Index share_size() const;
  /// The evaluations that are kept for refining. `signal` is the leader's signal-to-noise ratio,
  /// where the signal is the gain so far for a scalar, and the norm of the residuals otherwise.
  Index reserve(double signal, bool leaders_are_gaining) const;

  /// The replicates that measure the answer.
  Index verdict_size() const;
  /// The evaluations kept for the design that tests the answer; zero if the budget or the number of
  /// variables rules out a test.
  Index design_size() const;
  /// The fresh seeds that a success must rest on, so that rare events show.
  Index seeds_to_confirm() const;
  /// Whether to test the incumbent now, while there is budget to go on from a better point.
  bool tests_early(OptimiserKind kind, Progress progress, Index left) const;
};

}  // namespace pfcore
