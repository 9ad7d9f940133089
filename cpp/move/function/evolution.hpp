#pragma once

#include "move/function/mutation.hpp"
#include "move/function/stepper.hpp"
#include "move/function/surrogate.hpp"
#include "move/function/trend.hpp"

namespace pfcore {

/// An evolution strategy that adapts its covariance. It goes by ranks, so outliers do it no harm,
/// but under skewed noise it finds the least median rather than the least mean.
///
/// Repeats show how much of a rank is luck, and the generation grows with that. While a surrogate
/// ranks new points rightly, only the most promising are evaluated.
class Evolution : public Stepper {
 public:
  /// The damping divides the first width. With `one_scenario` all evaluations share one seed, which
  /// removes any noise that merely adds to the value.
  Evolution(const Context& context, const Point& start, double damping, bool one_scenario);

  StepperKind kind() const override {
    return one_scenario_ ? StepperKind::kScenarioEvolution : StepperKind::kEvolution;
  }
  std::unique_ptr<Stepper> clone() const override { return std::make_unique<Evolution>(*this); }

  Index wanted(const Context& context) const override;
  Requests ask(const Context& context, Index spare, Random random) override;
  void tell(const Context& context, const std::vector<Point>& replies) override;
  double damping() const override;
  void set_damping(double damping) override;
  Vector estimate() const override { return estimate_; }
  Evidence evidence(const Context& context) const override;
  Matrix neighbourhood(const Context& context) const override;
  void transfer(Transfer& io, const FunctionProblem& problem) override;

 private:
  bool sees_noise(const Context& context) const { return !one_scenario_ && !context.noise.exact(); }
  bool mid_generation() const { return points_.rows() > 0; }
  Index generation_size(const Context& context) const;
  Index next_count(const Context& context) const;
  Index repeats(const Context& context) const;
  void draw_generation(const Context& context, Index size, Random& random);
  Vector predictions(const Context& context) const;
  void note_repeat(const Context& context, const Point& first, const Point& second);
  void check_surprise(const Context& context, const Point& repeat);
  void look_for_surprise(const Context& context, const std::vector<Point>& points);
  void finish_generation(const Context& context, const Vector& scores);
  double relative_width(const Context& context) const;
  bool swamped(const Context& context) const;
  bool pressed_on_bounds(const Context& context) const;
  void judge_pace(const Context& context);

  bool one_scenario_;
  std::uint64_t scenario_ = 0;
  Mutation mutation_;
  Surrogate surrogate_;
  Trend trend_;
  /// The size of a generation without noise.
  Index least_size_;
  /// The mean, averaged over generations as far as noise shakes it.
  Vector estimate_;

  /// The generation under way, and the values of as many of its first points as are evaluated.
  Matrix points_;
  Vector values_;
  bool mirrored_ = false;
  Point best_;

  /// From 0 where repeats keep their rank, to 1 where it is all luck.
  double luck_ = 0;
  Index repeats_seen_ = 0;
  /// A value so unlike the others that it is to be evaluated again, and by how much it differs.
  Point surprise_;
  double surprise_size_ = 0;
  Index surprises_ = 0;

  /// Of a generation's values, between the best and the median.
  double spread_ = kInfinity;
  Index flat_generations_ = 0;
  Index spent_ = 0;
  /// The repeats at the end of the last `ask`.
  Index asked_repeats_ = 0;
};

}  // namespace pfcore
