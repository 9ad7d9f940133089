#pragma once

#include <optional>

#include "move/function/regression.hpp"
#include "move/function/stepper.hpp"

namespace pfcore {

/// Sharpens a noisy minimum by regression, which averages over every evaluation nearby.
///
/// An iteration samples an ellipsoid, fits a quadratic to each output, and moves to the fit's
/// minimum within the ellipsoid. The ellipsoid grows until misfit shows above the noise. The fit is
/// of means, unless the noise has outliers on both sides.
class Surface : public StepperOf<Surface, StepperKind::kSurface> {
 public:
  /// `known` is a point where the function has returned values. The columns of `axes` span the
  /// first ellipsoid around `centre`.
  Surface(const Point& known, const Vector& centre, Matrix axes);

  /// One that does not lean towards `centre`.
  static std::shared_ptr<Surface> unanchored(const Point& known, const Vector& centre, Matrix axes);

  /// Takes in evaluations made earlier: rows of a point followed by its outputs, whose noise has
  /// the norm `noise`.
  void adopt(const Matrix& rows, double noise);

  Index wanted(const Context& context) const override;
  Requests ask(const Context& context, Index spare, Random random) override;
  void tell(const Context& context, const std::vector<Point>& replies) override;
  double damping() const override { return damping_; }
  void set_damping(double damping) override;
  Vector estimate() const override { return centre_; }
  Evidence evidence(const Context& context) const override;
  SlopeErrors slope_errors(const Context& /*context*/) const override { return errors_; }
  Matrix neighbourhood(const Context& /*context*/) const override { return axes_; }
  void transfer(Transfer& io, const FunctionProblem& problem) override;

 private:
  /// The columns of a sample between its point and its outputs.
  static constexpr Index kLabels = 2;

  static bool paired(const Context& context);
  void span_integers(const Space& space);
  Vector offset(const Space& space, Random& random) const;
  void remember(const Context& context, const std::vector<Point>& replies);
  void measure_noise(const Context& context, const std::vector<Point>& repeats);
  Samples samples_in(const Matrix& to_z) const;
  void describe_lattice(const Space& space, Samples& samples) const;
  Regression regression(const Context& context, const Matrix& to_z) const;
  /// Nothing, while the samples are too few.
  std::optional<Regression> usable_fit(const Context& context, const Matrix& to_z) const;
  Cuts failing_edge(const Matrix& to_z) const;
  double misfit(const Regression& fit, double least_noise) const;
  void move_centre(const Context& context, const Regression& fit, const Matrix& to_z,
                   double misfit);
  Matrix evening(const Regression& fit, const Matrix& to_z, double misfit, bool scalar) const;
  void reshape(const Context& context, const Regression& fit, const Matrix& to_z, double misfit);

  Vector centre_;
  Matrix axes_;
  double damping_ = 1;
  /// The estimate that it was handed, which it leaves only as far as the fit is surer. Empty once
  /// it is left behind.
  Vector anchor_;
  /// Rows of a point, its scenario, whether it was a repeat at the centre, and its outputs.
  Matrix samples_;
  /// The points where the function failed.
  Matrix failures_;

  /// Of each output at the centre, lately.
  Vector variances_;
  SlopeErrors errors_;

  /// How far the centre last moved, as a share of how far it could have.
  double reach_ = 0;
  /// Of the last `ask`: each request's scenario, and how many of the first are at the centre.
  std::vector<double> asked_scenarios_;
  Index asked_repeats_ = 0;
};

}  // namespace pfcore
