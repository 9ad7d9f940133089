// The response-surface method (Box and Wilson, 1951), which sharpens a noisy minimum by averaging
// over every evaluation nearby.
//
// An iteration samples an ellipsoid, fits a quadratic model to what the log holds within it, and
// moves to the model's minimum there. The ellipsoid grows until lack of fit shows above the noise.
// The fit is of means, unless the noise has outliers on both sides.
#pragma once

#include <optional>

#include "search/local/fitted_objective.hpp"

namespace pfcore {

class ResponseSurface : public LocalOptimiser {
 public:
  /// `known` is a point where the function has returned values. The columns of `axes` span the
  /// first ellipsoid around `centre`; if it is empty, a small one.
  ResponseSurface(const Context& context, const Point& known, const Vector& centre,
                  const Matrix& axes);

  OptimiserKind kind() const override { return OptimiserKind::kResponseSurface; }
  std::unique_ptr<LocalOptimiser> clone() const override {
    return std::make_unique<ResponseSurface>(*this);
  }
  Index wanted(const Context& context) const override;
  double damping() const override { return damping_; }
  void set_damping(double damping) override;
  Vector estimate() const override { return centre_; }
  SlopeErrors slope_errors(const Context& /*context*/) const override { return errors_; }
  Matrix neighbourhood(const Context& /*context*/) const override { return axes_; }
  void transfer(const Fields& io, const Context& context) override;

  /// One iteration on what the log holds already.
  void refit(const Context& context);

 private:
  /// A fit in the coordinates z = to_z (u - centre).
  struct Fit {
    Matrix to_z;
    Matrix z;
    QuadraticModel model;
    /// The function is thought to fail beyond this plane.
    Cuts edge;
    /// The scatter about the model, over that of replicates.
    double lack_of_fit = 1;
  };

  bool overlaps() const override { return true; }
  void request_round(const Context& context, Index count, Random& random) override;
  void tell(const Context& context, const Ids& round) override;

  void span_integers(const Space& space);
  Vector offset(const Space& space, Random& random) const;
  /// `earlier` marks the samples that the user supplied. `failures` gets the failed points nearby.
  Samples samples_near(const Context& context, const Matrix& to_z, Vector& earlier,
                       Matrix& failures) const;
  /// Nothing, while the samples are too few.
  std::optional<Fit> fit(const Context& context) const;
  FittedObjective objective(const Context& context, const Fit& fit) const;
  void move_centre(const Context& context, const Fit& fit);
  double growth(const Context& context, const Fit& fit) const;
  void reshape(const Context& context, const Fit& fit);

  Vector centre_;
  Matrix axes_;
  double damping_ = 1;
  /// The initial estimate, towards which the fit's minimum is shrunk. Empty once it is left behind.
  Vector anchor_;
  /// The log's end when this optimiser began.
  Id first_;
  /// The evaluations finished since the last iteration, and the failures among them.
  Index arrivals_ = 0;
  Index failures_ = 0;
  SlopeErrors errors_;
  /// Whether the centre's last step was nearly as long as allowed.
  bool travelling_ = false;
};

/// Whether a scalar's regression should use only differences under common random numbers.
bool fits_differences(const Context& context);

/// A least-squares fit, or Huber's if two-sided outliers do not measurably shift the mean.
QuadraticModel regression_of(const Context& context, const Samples& samples, QuadraticTerms terms,
                             bool paired);

}  // namespace pfcore
