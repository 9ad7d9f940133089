// What one run on a user's function has measured, and the one way to have more measured.
#pragma once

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
  /// not finite, breaks a constraint or is past the limit.
  Id request(Evaluation wanted);
  /// Shows the noise model the evaluations that have come back, and returns them.
  Ids take_news();

  /// What any later release can use: the log, and the kind of noise.
  void transfer_findings(const Fields& io);
  /// The rest. Without it, `relearn` goes through the log again.
  void transfer_work(const Fields& io);
  void relearn();

  Index remaining() const { return limit - log.charged(); }
  bool scalar() const { return !problem.traits.has_residuals; }

  const FunctionProblem& problem;
  Log log;
  NoiseModel noise;
  Penalties penalties;
  bool learns_from_unasked = true;
  /// The evaluations before this one were spread out for an emulator, so they suit a regression.
  Id emulated = 0;
  /// The most values that may be asked for in all, for now.
  Index limit = kNoLimit;
};

/// Marks an archive's work with the revision of the optimisers and phases, or tells whether an
/// archive has work of this revision.
bool holds_work(const Fields& io);

}  // namespace pfcore
