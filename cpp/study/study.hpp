// One run on a user's function: its log, its noise model and its budget of evaluations.
#pragma once

#include "study/budget.hpp"
#include "study/noise_model.hpp"
#include "study/penalty.hpp"

namespace pfcore {

struct Study {
  /// `function` must outlive the study.
  Study(const FunctionProblem& function, Index most_bytes)
      : problem(function), log(function, most_bytes) {
    noise.unpaired_share = function.traits.takes_seeds ? 0 : 1;
  }

  /// Queues an evaluation, at the nearest point within the bounds. It is refused if the point is
  /// not finite, breaks a constraint or is past the budget.
  Id request(Evaluation wanted);
  /// Passes the newly finished evaluations to the noise model, and returns their ids.
  Ids take_news();

  /// Saves or restores what any later release can read: the log, and the kind of noise.
  void transfer_findings(const Fields& io);
  /// The rest of the state. If that cannot be restored, `relearn` rebuilds it from the log.
  void transfer_work(const Fields& io);
  void relearn();

  Index remaining() const { return budget.remaining(); }
  bool rough() const { return dither.size() > 0; }
  bool scalar() const { return problem.objective().scalar(); }

  const FunctionProblem& problem;
  Log log;
  Budget budget{log};
  NoiseModel noise;
  Penalties penalties;
  bool learns_from_unasked = true;
  /// Evaluations before this id were spread out for an emulator, so they suit a regression.
  Id emulated = 0;
  /// For a rough function: how far each call is moved at random along each variable.
  Vector dither;
};

/// On writing, stamps the archive with the revision of the optimisers and phases. On reading, tells
/// whether their saved state (the "work") is of this revision.
bool holds_work(const Fields& io);

}  // namespace pfcore
