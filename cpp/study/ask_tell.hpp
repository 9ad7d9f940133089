// The ask-and-tell interface to a run. The core never calls the user's function: it hands out the
// ids of the evaluations that it wants, and is told their outputs in any order.
#pragma once

#include "study/study.hpp"

namespace pfcore {

class AskTell {
 public:
  AskTell(const AskTell&) = delete;
  AskTell& operator=(const AskTell&) = delete;
  virtual ~AskTell() = default;

  /// Up to `most` of the values that are wanted now. Call it when no evaluation is out. The run
  /// then depends neither on `most` nor on the order of the replies.
  Ids ask_batch(Index most);
  /// `count` new values, while others may be out. There are fewer at the end of the run, or when a
  /// call of `jac` or `move` must come first; that call is then among the ids.
  Ids ask(Index count);
  /// `outputs` that are empty or not finite mark a failure.
  void tell(Id id, const Vector& outputs, double seconds = std::nan(""), Index reason = 0,
            const Vector& others = {});
  /// Logs a point that was never asked for; `tell` then takes its outputs. `given` is the same
  /// point in the user's own variables. It costs budget only if it is `charged`.
  Id enter(const Vector& x, const Vector& given, std::uint64_t seed, bool charged = false);
  /// Whitens the residuals by the user's `sigma`.
  void set_sigma(const Whitening& sigma) { study_.log.set_whitening(sigma, true); }

  virtual bool finished() const = 0;
  const Log& log() const { return study_.log; }
  const FunctionProblem& problem() const { return problem_; }

 protected:
  AskTell(FunctionProblem problem, Index most_bytes);

  /// Queues the evaluations wanted next, and up to `room` values if more are useful. With `insist`,
  /// it finds a use for all the room. False if it had nothing to ask.
  virtual bool request(Index room, bool insist) = 0;
  /// Processes the finished evaluations, and advances the run as far as they allow.
  virtual void settle() = 0;
  /// How many evaluations can run at once. `note_capacity` is told how many the caller runs.
  virtual Index batch_size() const { return 1; }
  virtual void note_capacity(Index /*count*/) {}

  /// A random stream number beyond any that a run of this many evaluations has used.
  static Index unused_streams(Index evaluations) { return 1000 * evaluations; }

  FunctionProblem problem_;
  Study study_;

 private:
  void catch_up();
};

}  // namespace pfcore
