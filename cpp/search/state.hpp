#pragma once

#include <memory>
#include <optional>
#include <string>
#include <vector>

#include "filter/resampling.hpp"
#include "move/function/stepper.hpp"

namespace pfcore {

struct SearchOptions {
  Index budget = 1000;
  /// How many evaluations can run at once.
  Index batch_size = 1;
  /// The move that the user named. Others join it where the function calls for them.
  StepperKind move = StepperKind::kEvolution;
  Resampling resampling = Resampling::kMultinomial;
  /// The founders' damping, and the ratio of the dampings of successive siblings.
  double damping = 1;
  double gamma = 1.1;
  double damping_factor = 10;
  std::uint64_t seed = 0;
  /// Whether residuals are weighed by their measured covariance.
  bool whiten = false;

  /// For benchmarks: equal shares with no resampling; and `move` with no other beside it.
  bool naive = false;
  bool alone = false;

  void validate() const;
};

struct SearchParticle {
  /// In the function's own variables, where it has returned values; or a start not yet measured.
  Point point;
  /// Missing in a start, and in a minimum from an old checkpoint.
  std::shared_ptr<const Stepper> stepper;
  bool logarithmic = false;
  /// It began at a start, and so is owed a finish to its race.
  bool founder = false;
  /// It has come to a minimum, and gets no more of the budget.
  bool resting = false;
  /// Whether another move has already been tried from where this one stopped.
  bool relieved = false;
  Index spent = 0;
  Index children = 0;
  /// The step whose common seeds `point.replicates` were made under, counted from 1.
  Index weighed_in = 0;
};

/// A particle of the next step.
struct Child {
  enum class Birth {
    /// The ancestor itself.
    kSame,
    /// A new move, from the ancestor's point.
    kHandedOver,
    /// A new move, from the ancestor's point with a few coordinates redrawn.
    kRecombined,
    kRandom
  };

  int ancestor = 0;
  Birth birth = Birth::kSame;
  StepperKind move = StepperKind::kEvolution;
  bool logarithmic = false;
  double damping = 1;
  /// Its shares of the step's evaluations.
  Index shares = 0;
  /// Added to the ancestor's point, if it is not empty.
  Vector shift = {};
};

/// Why a search ended. Users see these numbers.
enum class Status {
  kConverged,
  /// The budget ended while the value was still falling.
  kOutOfBudget,
  /// Too noisy to tell with this budget.
  kTooNoisy,
  /// It has not ended: a callback, a time limit or `max_iter` stopped it.
  kStopped,
  /// No evaluation succeeded.
  kNoValue,
};

struct Answer {
  /// Its `replicates` are fresh evaluations that chose nothing.
  Point point;
  Status status = Status::kStopped;
  /// A likely upper limit on what is left to gain nearby, and the most that counts as converged.
  double gain_left = kInfinity;
  double threshold = 0;
  SlopeErrors slope_errors = {};
};

/// All that a search knows between two steps.
struct SearchState {
  Index evaluations = 0;
  Scales scales;
  NoiseProfile noise;
  /// The best of the starts, measured repeatedly; and its typical value.
  Point origin;
  double start_value = kInfinity;
  /// Whether a seed seems to add the same noise to every point.
  bool additive = false;
  bool surveyed = false;
  /// Every point here has been through it. It is measured at the start, and then once more.
  Whitening whitening;
  bool whitened_at_minimum = false;

  /// The last leader whose whole-numbered neighbours were tried, and whether they have all stopped.
  Vector visited;
  bool neighbours_settled = false;

  std::vector<SearchParticle> population;
  Vector weights;
  std::vector<Child> offspring;
  /// Exploring is over, and the first of the offspring is to become the answer.
  bool polishing = false;
  std::optional<Answer> answer;
};

}  // namespace pfcore
