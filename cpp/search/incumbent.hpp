// The incumbent is the point that is to become the answer. This is how far it has been tested, and
// the answer that it becomes.
#pragma once

#include <optional>

#include "search/design.hpp"

namespace pfcore {

/// Why a search ended. Users see these numbers.
enum class Status {
  kConverged,
  /// The budget ended, and the value may still be falling.
  kOutOfBudget,
  /// Too noisy to tell with this budget.
  kTooNoisy,
  /// It has not ended: a callback, a time limit or `max_iter` stopped it.
  kStopped,
  /// No evaluation succeeded.
  kNoValue,
  /// The function gave the same outputs everywhere.
  kNoEffect,
  /// No point was found whose outputs meet their limits.
  kInfeasible,
};

struct Answer {
  /// Its `replicates` are fresh evaluations, free of selection bias.
  Point point;
  Status status = Status::kStopped;
  /// A likely upper limit on what is left to gain nearby, and the most that counts as converged.
  double gain_left = kInfinity;
  double threshold = 0;
  SlopeErrors slope_errors = {};
  /// Where replicates are too few: rows whose Gram matrix is the covariance of one evaluation.
  Matrix deviations = {};
  /// Why a point that passed its test is still not a success, if it is not.
  enum class Doubt { kNone, kRival, kUnseenEffect, kLimit, kLevel, kAbrupt } doubt = Doubt::kNone;
  /// For each limit: 1 if it is proved, -1 if it is clearly broken, or else 0; and what the value
  /// would gain for each unit that it gave way.
  Vector standings = {};
  Vector prices = {};
  /// And what rare events, which its replicates may have missed, add to the variance of a call.
  Vector event_variances = {};
  /// For each variable that is a category, a row: its next-best level, how far that is behind, and
  /// the error of that. The gap is infinite if no other level meets the limits.
  Matrix runners_up = {};
};

/// Under noise it gets one early test, while there is budget to go on, and then a last one.
class Incumbent {
 public:
  /// Whether the race has ended, and given one.
  bool chosen() const { return chosen_; }
  void choose() { chosen_ = true; }
  /// The race goes on, and what was tested is forgotten.
  void give_up() { *this = {}; }

  bool tested_early() const { return tested_early_; }
  void begin_early_test() { tested_early_ = true; }
  /// The answer that passed the early test, if one did.
  const std::optional<Answer>& passed() const { return passed_; }
  /// Whether the early test found no minimum, so that it has little to show for itself.
  bool unproven() const {
    return tested_early_ && (!passed_ || passed_->doubt != Answer::Doubt::kNone);
  }
  void set_passed(std::optional<Answer> answer) { passed_ = std::move(answer); }

  /// What any later release can read, and the rest.
  void transfer_findings(const Fields& io) { io("refining", chosen_); }
  void transfer_work(const Fields& io, const Study& study);

  /// That of its latest test.
  Design design;
  /// The start, other minima or other options, where a much lower value has not been ruled out.
  std::vector<Vector> unbeaten;

 private:
  bool chosen_ = false;
  bool tested_early_ = false;
  std::optional<Answer> passed_;
};

/// Saves or restores an answer that may be absent, as `flag` says.
void transfer_answer(const Fields& io, const char* flag, const char* name,
                     std::optional<Answer>& held, const Study& study);

}  // namespace pfcore
