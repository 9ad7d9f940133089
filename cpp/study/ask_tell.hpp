// How a run on a user's function is driven. The core never calls the function: it hands out the
// ids of the evaluations that it wants, and is told their outputs in any order.
#pragma once

#include "study/study.hpp"

namespace pfcore {

class AskTell {
 public:
  AskTell(const AskTell&) = delete;
  AskTell& operator=(const AskTell&) = delete;
  virtual ~AskTell() = default;

  /// The next batch, when nothing is out: all that is wanted now, up to `most` values. What a run
  /// of such batches does is the same whatever the order of the replies, and whatever `most` is.
  Ids ask_batch(Index most);
  /// `count` new values, while others may be out. They are fewer at the end of the run, and where
  /// a derivative or a map's image is wanted first; that is then among the ids.
  Ids ask(Index count);
  /// `outputs` that are empty or not finite mark a failure.
  void tell(Id id, const Vector& outputs, double seconds = std::nan(""), Index reason = 0);
  /// Enters a point that was never asked for, whose outputs are then told like any others. `given`
  /// is the same point in the user's own variables. It costs budget only if it is `charged`.
  Id enter(const Vector& x, const Vector& given, std::uint64_t seed, bool charged = false);
  /// Weighs the residuals as the user says.
  void set_sigma(const Whitening& sigma) { study_.log.set_whitening(sigma, true); }

  virtual bool finished() const = 0;
  const Log& log() const { return study_.log; }
  const FunctionProblem& problem() const { return problem_; }

 protected:
  AskTell(FunctionProblem problem, Index most_bytes);

  /// Queues what is wanted next, and `room` values if that is more and they can be of use. With
  /// `insist`, it finds a use for them. False if it had nothing to ask.
  virtual bool request(Index room, bool insist) = 0;
  /// Takes in what has come back, and goes on as far as that allows.
  virtual void settle() = 0;
  /// How many evaluations can run at once; and the same as far as the caller's asks show it.
  virtual Index batch_size() const { return 1; }
  virtual void note_capacity(Index /*count*/) {}

  /// A count of random streams that a run with so many evaluations has not reached.
  static Index unused_streams(Index evaluations) { return 1000 * evaluations; }

  FunctionProblem problem_;
  Study study_;

 private:
  void catch_up();
};

}  // namespace pfcore
