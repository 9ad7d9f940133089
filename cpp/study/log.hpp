// The log: every call of a user's functions in a run. Whatever needs earlier outputs reads them
// here, by id, much as the samplers of Optuna (Akiba and others, 2019) share one record of trials.
#pragma once

#include <deque>
#include <set>

#include "filter/problem.hpp"
#include "study/function_problem.hpp"
#include "study/whitening.hpp"

namespace pfcore {

/// Ids count up from zero, in the order in which evaluations are added.
using Id = Index;
using Ids = std::vector<Id>;

/// Which of the user's functions: `fun`, `jac` or `move`. Only the first costs budget.
enum class Call { kValue, kDerivative, kMap };

struct Evaluation {
  enum class State {
    /// Wanted, but not yet handed out.
    kQueued,
    kOut,
    kDone,
    /// Never to be made, since it breaks a constraint or the budget. It reads as a failure.
    kRefused
  };

  Vector x;
  /// Evaluations with one seed get common random numbers, if the function takes a generator.
  std::uint64_t seed = 0;
  Call call = Call::kValue;
  /// For the user's map.
  double damping = 0;
  State state = State::kQueued;
  /// False if the user supplied the evaluation, which then costs no budget.
  bool asked = true;
  /// As the function gave them. Empty if it failed, or if they were dropped to save memory.
  Vector outputs = {};
  /// The objective, under the user's `sigma` but no measured whitening; NaN for a failure.
  double value = std::nan("");
  /// From the caller: how long the call took, and a code for why it failed.
  double seconds = std::nan("");
  Index reason = 0;
  /// Converting to `x` and back can change the last bits, so the originals are kept: the point in
  /// its optimiser's log coordinates, if any, and as the user gave it, if entered from outside.
  Vector coordinates = {};
  Vector given = {};
  /// Where the function was really called, if it is rough. The search takes that to be `x`.
  Vector dithered = {};
  /// The outputs under the log's whitening and the loss, if there is either.
  Vector whitened = {};
  /// What the function gave beside its objective. The limited ones come first.
  Vector others = {};

  const Vector& called_at() const { return dithered.size() > 0 ? dithered : x; }
  bool finished() const { return state >= State::kDone; }
  bool is_measurement() const { return call == Call::kValue && state == State::kDone; }
  const Vector& residuals() const { return whitened.size() > 0 ? whitened : outputs; }
};

/// A seed as a number that a matrix holds exactly.
inline double label_of(std::uint64_t seed) { return static_cast<double>(seed >> 11U); }

/// The default memory limit for a log's outputs. Its points get as much again.
constexpr Index kLogBytes = Index{4} * 1024 * 1024 * 1024;
/// More evaluations than any run makes.
constexpr Index kNoLimit = std::numeric_limits<int>::max() * Index{1000};

class Log {
 public:
  /// The oldest outputs are dropped past `most_bytes`, and so are the oldest points.
  explicit Log(const FunctionProblem& problem, Index most_bytes = kLogBytes);

  /// An evaluation in the state `kQueued` also joins the queue.
  Id add(Evaluation evaluation);
  /// Hands out queued evaluations, in order, until `count` of them are values.
  Ids hand_out(Index count);
  /// `outputs` that are empty or not finite mark a failure.
  void complete(Id id, const Vector& outputs, double seconds, Index reason,
                const Vector& others = {});
  /// Turns a completed evaluation into a failure.
  void fail(Id id, Index reason);
  void cancel_queue();
  /// The values that were completed since the last call, in the order of their ids.
  Ids take_news();
  bool has_news() const { return !news_.empty(); }
  bool is_news(Id id) const { return news_.count(id) > 0; }
  /// Drops what no longer fits, apart from the last `needed` evaluations.
  void trim(Index needed);

  /// An evaluation that `trim` dropped reads as refused.
  const Evaluation& operator[](Id id) const;
  /// The outputs, whitened. A call of `jac` fills `jacobian`, and a call of `move` gives `x`.
  Point point(Id id) const;
  /// Infinite for a failure.
  double value(Id id) const;
  Vector values(const Ids& ids) const {
    return vector_of(ids, [&](Id id) { return value(id); });
  }
  Vector labels(const Ids& ids) const {
    return vector_of(ids, [&](Id id) { return label_of((*this)[id].seed); });
  }
  bool finished(const Ids& ids) const;
  /// The successful evaluations among `ids`, and the same grouped by their points.
  Ids successes(const Ids& ids) const;
  std::vector<Ids> by_point(const Ids& ids) const;
  /// The whitened outputs of the successful evaluations, as rows.
  Matrix outputs(const Ids& ids) const;

  Id begin() const { return first_; }
  Id end() const { return first_ + static_cast<Id>(entries_.size()); }
  Ids ids() const;
  /// The first id that is queued or out, or else `end()`.
  Id first_unfinished() const {
    return std::min(out_.empty() ? end() : *out_.begin(), queue_.empty() ? end() : queue_.front());
  }
  const std::set<Id>& out() const { return out_; }
  /// `queued` counts calls of any kind, and `queued_values` only those of `fun`.
  Index queued() const { return static_cast<Index>(queue_.size()); }
  Index queued_values() const { return queued_values_; }
  /// The values requested so far, which cost budget, and how many of them have finished.
  Index charged() const { return charged_; }
  Index completed() const { return completed_; }
  /// The number of evaluations that the user supplied.
  Index brought() const { return brought_; }
  /// The number of completed values that `trim` has dropped.
  Index dropped() const { return dropped_; }
  /// The number of outputs; zero until an evaluation has succeeded.
  Index width() const { return width_; }

  const Whitening& whitening() const { return whitening_; }
  /// `given` says that the weights are the user's own, and were not measured.
  void set_whitening(Whitening whitening, bool given);

  void transfer(const Fields& io);
  /// Also checks that a point which was read has this function's outputs.
  void transfer(const Fields& io, Point& point) const;

 private:
  void note_state(Id id);
  /// Sets its `whitened`, and returns its `value`.
  double weigh(Evaluation& entry) const;

  const FunctionProblem* problem_;
  Index most_bytes_;
  Index width_;
  std::deque<Evaluation> entries_;
  Evaluation missing_;
  Id first_ = 0;
  /// Outputs before this id have been dropped. `numbers_` counts the doubles in the rest.
  Id first_with_outputs_ = 0;
  Index numbers_ = 0;
  std::deque<Id> queue_;
  Index queued_values_ = 0;
  std::set<Id> out_;
  std::set<Id> news_;
  Index charged_ = 0;
  Index completed_ = 0;
  Index dropped_ = 0;
  Index brought_ = 0;
  Whitening whitening_;
  bool whitening_given_ = false;
};

}  // namespace pfcore
