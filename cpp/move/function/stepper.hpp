#pragma once

#include <memory>
#include <string>
#include <vector>

#include "problem/noise.hpp"
#include "problem/space.hpp"

namespace pfcore {

/// Files hold these numbers, so new kinds go at the end.
enum class StepperKind {
  kEvolution,
  kScenarioEvolution,
  kLevenbergMarquardt,
  kQuasiNewton,
  kApproximation,
  kPerturbation,
  kSurface,
  kUserMap,
  kLast = kUserMap
};

/// What further steps can be expected to gain.
enum class Pace {
  kGaining,
  /// So little that it is worth having only for the final answer.
  kSlow,
  /// Nothing that this move can see through the noise.
  kNoiseBound,
  kDone
};

/// The errors of a Jacobian: its row k has the covariance `variances[k] * covariance`. Both are
/// empty where nothing is known.
struct SlopeErrors {
  Vector variances;
  Matrix covariance;

  void transfer(Transfer& io, Index dim) {
    io.vector(variances, Transfer::kAny);
    io.matrix(covariance, Transfer::kAny, Transfer::kAny);
    io.expect(covariance.size() == 0 || (covariance.rows() == dim && covariance.cols() == dim));
  }
};

/// What a move can show about its estimate. All three are in units of the value.
struct Evidence {
  /// A likely upper limit on what is left to gain nearby.
  double gain_left = kInfinity;
  /// The noise in one evaluation, if that is what limits the estimate.
  double noise = 0;
  /// How much the function is seen to rise around the estimate.
  double rise = 0;
  /// Whether the value was measurably falling, so that more steps would help.
  bool falling = true;
};

/// What a move is told about the run that it is part of.
struct Context {
  const FunctionProblem& problem;
  const Space& space;
  NoiseProfile& noise;
  /// Of the whole run, which sets the sizes of samples.
  Index budget;
  /// The value at the start, against which gains are small or large.
  double start_value = kInfinity;
  /// By how much a failed step raises the damping.
  double damping_factor = 10;
  /// Whether this particle is to become the answer, so that precision is worth paying for.
  bool polishing = false;
};

/// The move of one particle on a user's function, with the state that it keeps between steps.
///
/// It asks for points and is told their outputs, so that the requests of many particles can go out
/// as one batch. All its points are in the coordinates of the context's space.
class Stepper {
 public:
  virtual ~Stepper() = default;
  virtual StepperKind kind() const = 0;
  virtual std::unique_ptr<Stepper> clone() const = 0;

  /// The evaluations that its next batch needs.
  virtual Index wanted(const Context& context) const = 0;
  /// That batch, with up to `spare` more evaluations if it can put them to use.
  virtual Requests ask(const Context& context, Index spare, Random random) = 0;
  /// A reply for each request of the last `ask`.
  virtual void tell(const Context& context, const std::vector<Point>& replies) = 0;

  /// The less damping, the bolder the next step.
  virtual double damping() const = 0;
  virtual void set_damping(double damping) = 0;

  /// Where it takes the minimum to be. The function may never have been evaluated there.
  virtual Vector estimate() const { return reading_.x; }
  virtual Evidence evidence(const Context& /*context*/) const { return {}; }
  /// Of the Jacobian in its reading.
  virtual SlopeErrors slope_errors(const Context& /*context*/) const { return {}; }
  /// Columns that span a region around the estimate where the outputs are about quadratic.
  virtual Matrix neighbourhood(const Context& context) const;

  /// A recent evaluation at or near the estimate.
  const Point& reading() const { return reading_; }
  Pace pace() const { return pace_; }
  /// How much lower its value may yet get. It is infinite while that is too early to say.
  double hope() const { return hope_; }
  Index iterations() const { return iterations_; }

  /// A subclass adds its own state after this.
  virtual void transfer(Transfer& io, const FunctionProblem& problem);

 protected:
  explicit Stepper(Point start) : reading_(std::move(start)) {}

  Point reading_;
  Pace pace_ = Pace::kGaining;
  double hope_ = kInfinity;
  Index iterations_ = 0;
};

/// Gives a stepper its `kind` and `clone`.
template <class Derived, StepperKind Kind, class Base = Stepper>
class StepperOf : public Base {
 public:
  using Base::Base;
  StepperKind kind() const override { return Kind; }
  std::unique_ptr<Stepper> clone() const override {
    return std::make_unique<Derived>(static_cast<const Derived&>(*this));
  }
};

/// `start` may be unmeasured. Its `replicates`, if it has any, give a first idea of the noise.
std::unique_ptr<Stepper> make_stepper(StepperKind kind, const Context& context, const Point& start,
                                      double damping);

/// The kind behind one of the names that `move=` takes.
StepperKind stepper_named(const std::string& name);

/// Saves or restores a stepper of any kind.
void transfer_stepper(Transfer& io, const Context& context,
                      std::shared_ptr<const Stepper>& stepper);

}  // namespace pfcore
