// The interface of the local optimisers that move a particle on a user's function.
//
// An optimiser asks the log for a round of evaluations, and is told their ids when all are back. It
// never calls the function, so the rounds of many particles can be out at once.
#pragma once

#include <memory>

#include "base/random.hpp"
#include "search/local/space.hpp"
#include "study/study.hpp"

namespace pfcore {

/// Checkpoints hold these numbers, so a new kind goes just before `kEnd`.
enum class OptimiserKind {
  kCmaEs,
  /// CMA-ES with one seed for all its evaluations.
  kOneSeedCmaEs,
  kLevenbergMarquardt,
  kQuasiNewton,
  kStochasticApproximation,
  kSpsa,
  kResponseSurface,
  kUserMap,
  kEnd,
  kLast = kEnd - 1
};

/// What further steps can be expected to gain.
enum class Progress {
  kGaining,
  /// So little that it is worth having only for the final answer.
  kSlow,
  /// Nothing that this optimiser can see through the noise.
  kNoiseBound,
  kDone
};

struct OptimiserStatus {
  Progress progress = Progress::kGaining;
  /// How much further the value may fall. Infinite while it is too early to say.
  double optimistic_gain = kInfinity;
  Index iterations = 0;
};

/// A relative gain below this is worth having only for the final answer.
constexpr double kSlowGain = 1e-4;
/// The same threshold where each step gains little though there is far to go, as in a valley.
constexpr double kSlowCreep = 1e-7;
/// An optimiser that needs no replicates still makes one in this many iterations, so that the noise
/// model has data near its point.
constexpr Index kIterationsForAReplicate = 3;
/// An iteration takes fewer rounds than this, unless the optimiser is stuck.
constexpr Index kMostIdleRounds = 30;
/// The number of pairs of replicates used to estimate the noise at an optimiser's point.
constexpr Index kPairsNearby = 4;

/// The errors of a Jacobian: its row k has the covariance `variances[k] * covariance`. Both are
/// empty where nothing is known.
struct SlopeErrors {
  Vector variances;
  Matrix covariance;

  void transfer(const Fields& io, Index dim) {
    io("variances", variances);
    io.optional("covariance", covariance, dim, dim);
  }
};

/// An optimiser's view of the run that it is part of. Its points are in the coordinates of `space`.
struct Context {
  Study& study;
  Space space;
  /// The whole run's budget, which sets the sizes of samples.
  Index budget;
  /// The value at the start, the yardstick for gains.
  double start_value = kInfinity;
  /// By how much a failed step raises the damping.
  double damping_factor = 10;
  /// Whether this particle is to become the answer, so that precision is worth paying for.
  bool refining = false;

  const Log& log() const { return study.log; }
  const NoiseModel& noise() const { return study.noise; }
  Objective objective() const { return study.problem.objective(); }
  const FunctionTraits& traits() const { return study.problem.traits; }

  /// Asks for the allowed point nearest to `u`.
  Id request(const Vector& u, std::uint64_t seed, Call call = Call::kValue,
             double damping = 0) const;
  Vector place(Id id) const;
  Point read(Id id) const;
  std::vector<Point> read(const Ids& ids) const;
  /// Each output's noise variance.
  Vector variances_near(const Vector& u, Index pairs = kPairsNearby) const;
  /// The standard error of the value of one evaluation there.
  double noise_in_value(const Point& point) const;
};

/// Converts a point from a space's coordinates to the function's variables, and back.
Point in_variables(const Space& space, Point point);
Point in_coordinates(const Space& space, Point point);
/// The same for the errors of a Jacobian at `u`.
SlopeErrors in_variables(const Space& space, const Vector& u, SlopeErrors errors);

class LocalOptimiser {
 public:
  virtual ~LocalOptimiser() = default;
  virtual OptimiserKind kind() const = 0;
  virtual std::unique_ptr<LocalOptimiser> clone() const = 0;

  /// Whether it can ask now. It cannot if its next points depend on unfinished evaluations.
  bool ready() const { return rounds_.empty() || overlaps(); }
  bool waiting() const { return !rounds_.empty(); }
  /// The evaluations that it needs for its next step, if it is not waiting.
  virtual Index wanted(const Context& context) const = 0;
  /// Requests the `wanted` evaluations, and about `spare` more if useful. Returns the budget used.
  Index ask(const Context& context, Index spare, Random random);
  /// Processes each of its rounds that has finished.
  void collect(const Context& context);

  const OptimiserStatus& status() const { return status_; }
  /// A recent evaluation at or near the estimate.
  const Point& incumbent() const { return incumbent_; }
  /// Where it takes the minimum to be. The function may never have been evaluated there.
  virtual Vector estimate() const { return incumbent_.x; }
  /// The remaining gain by its own model, once it has stopped. For functions without noise.
  virtual double gain_in_sight(const Context& /*context*/) const { return kInfinity; }
  /// The errors of the incumbent's Jacobian.
  virtual SlopeErrors slope_errors(const Context& /*context*/) const { return {}; }
  /// Columns that span a region around the estimate where the outputs are about quadratic.
  virtual Matrix neighbourhood(const Context& context) const;

  /// The less damping, the bolder the next step.
  virtual double damping() const = 0;
  virtual void set_damping(double damping) = 0;

  /// A subclass adds its own fields to these.
  virtual void transfer(const Fields& io, const Context& context);

 protected:
  explicit LocalOptimiser(Point start) : incumbent_(std::move(start)) {}

  /// Whether it can use a new round while earlier ones are out.
  virtual bool overlaps() const { return false; }
  /// Makes the requests of one round: `count` evaluations or fewer, and at least those wanted.
  virtual void request_round(const Context& context, Index count, Random& random) = 0;
  /// `round` has the ids of those requests, in order.
  virtual void tell(const Context& context, const Ids& round) = 0;

  /// The status to report once the optimiser has stopped gaining.
  static Progress stalled(const Context& context);

  Point incumbent_;
  OptimiserStatus status_;

 private:
  std::vector<Ids> rounds_;
};

/// Holds any optimiser or none, and copies it when it is copied.
class AnyOptimiser {
 public:
  AnyOptimiser() = default;
  /// `start` may be unmeasured. `axes`, if it is not empty, spans the region in which to begin.
  AnyOptimiser(OptimiserKind kind, const Context& context, const Point& start, double damping,
               const Matrix& axes = {});
  explicit AnyOptimiser(std::unique_ptr<LocalOptimiser> held) : held_(std::move(held)) {}
  AnyOptimiser(const AnyOptimiser& other) : held_(other ? other->clone() : nullptr) {}
  AnyOptimiser(AnyOptimiser&&) = default;
  AnyOptimiser& operator=(AnyOptimiser other) {
    held_.swap(other.held_);
    return *this;
  }

  explicit operator bool() const { return held_ != nullptr; }
  LocalOptimiser* operator->() { return held_.get(); }
  const LocalOptimiser* operator->() const { return held_.get(); }

  void transfer(const Fields& io, const Context& context);

 private:
  std::unique_ptr<LocalOptimiser> held_;
};

/// The kind behind the name of a move.
OptimiserKind optimiser_named(const std::string& name);

}  // namespace pfcore
