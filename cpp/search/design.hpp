// The experimental design on which an answer is tested: points on two ellipsoids around it, and
// replicates at its centre, all under fresh seeds.
//
// The outer ellipsoid is shaped so that the function rises by about the same `target` in every
// direction, which makes a narrow valley as easy to judge as a round bowl. Its coordinates are z,
// with x = centre + axes * z and |z| = 1 on it. For residuals, the rise is half the squared change.
#pragma once

#include "search/local/local_optimiser.hpp"

namespace pfcore {

/// The inner ellipsoid's size, as a share of the outer one's.
constexpr double kInnerRadius = 1.0 / 3;

/// Points from an earlier shape of the design still count if they lie within this radius.
constexpr double kOutermost = 1.3;

/// A fine step, as a share of a variable's size. Shorter steps are not worth taking.
constexpr double kFineStep = 1e-4;

/// On common random numbers the target is this share of the usual one: a small design has less
/// bias.
constexpr double kPairedTarget = 1.0 / 16;

Vector fine_steps(const Space& space, const Vector& x);

/// The rows of `offsets` that are not events.
std::vector<Index> usual_rows(const Matrix& offsets);

/// The rare events among the evaluations near a design's centre, whoever asked for those.
struct LogEvents {
  /// Each event's offset from the usual outputs.
  Matrix rows;
  /// The number of evaluations in which one would have shown, and the size of the others' offsets.
  double calls = 0;
  double usual = 0;
  /// The share of their variance that the design's own replicates lack.
  double missed = 0;

  /// What a gain is measured against, for a scalar with this `noise`. Events that few calls meet
  /// would make any gain look small, so they count by their mean cost and not by their variance.
  double without_them(double noise) const {
    constexpr double kRare = 0.03;
    if (static_cast<double>(rows.rows()) >= kRare * calls || noise < kClear * usual) return noise;
    return std::min(noise, std::max(usual, rows.cwiseAbs().sum() / calls / 2));
  }
  /// Rows whose Gram matrix is that part of the covariance.
  Matrix missed_rows() const { return std::sqrt(missed / calls) * rows; }
};

struct Design {
  Design() = default;
  /// The columns of `guess`, if it has any, suggest the axes.
  Design(const Context& context, const Vector& x, const Matrix& guess);

  bool empty() const { return centre.size() == 0; }

  /// Asks for the allowed point that is nearest to `z` in the design's own metric.
  Id request(const Context& context, const Vector& z, std::uint64_t seed);
  /// Asks for about `count` points on the ellipsoids, with their share of replicates.
  void request_points(const Context& context, Index count, Random random);
  void request_replicates(const Context& context, Index count, Random random);

  /// The evaluations at the centre.
  Ids replicates(const Log& log) const;
  /// The outputs of the successful evaluations, as rows. Under noise, any loss is linearised at the
  /// centre.
  Matrix outputs(const Context& context, const Ids& chosen) const;
  Vector z_of(const Vector& x) const { return matmul(to_z, x - centre); }
  /// The metric, in z, whose unit ball is as far as the design may reach. With `guessed`, it
  /// counts only the variables whose range neither bounds nor a given scale limit.
  Matrix reach(const Context& context, bool guessed = false) const;
  /// The length of each axis, in fine steps.
  Vector lengths(const Context& context) const;
  /// The axes that are `coarse`, or the others.
  std::vector<Index> axes_where(bool is_coarse) const;
  std::vector<Index> smooth_axes() const { return axes_where(false); }

  /// Turns the smooth axes to the columns of the orthogonal `turn`.
  void rotate(const Matrix& turn);
  void stretch(Index axis, double factor);
  /// Marks as `coarse` the integer axes only a step or two long, and sets them to one step.
  void set_coarse(const Space& space);

  /// Half the variance of one evaluation's residuals, or the standard deviation of a scalar.
  double noise(const Context& context) const;
  /// Rows whose Gram matrix is the covariance of one evaluation's outputs.
  Matrix deviations(const Context& context) const;
  /// `variance_weights` for those outputs.
  Vector weights(const Context& context) const;
  /// The usual target, over the noise.
  double multiple(const Context& context) const;
  double target(const Context& context) const;
  /// The gain of a fine step, where the noise is too slight to hide that.
  double fine_gain(const Context& context) const;
  /// Whether the points of a group share a seed.
  bool paired(const Context& context) const;
  /// Whether a scalar's replicates show rare events. Paired points would seldom straddle one, and
  /// so would miss how its probability changes.
  bool shows_events(const Context& context) const;

  void transfer(const Fields& io, Index dim);

  Vector centre;
  Matrix axes;
  Matrix to_z;
  /// 1 for an axis that is left out of the ellipsoids: only its neighbouring integers are tried.
  Vector coarse;
  Ids ids;
  /// Whether `AxisSearch` has measured the axes.
  bool sized = false;
  /// Whether steps along its flattest directions have shown that they rise as the fit says.
  bool aligned = false;
  /// Whether it has shown rare events.
  bool events = false;
  LogEvents log_events;
  /// The typical rise over a fine step, and the target without noise.
  double fine_rise = 0;
  double least_target = 0;
  /// A factor on the usual target: below 1 where the function is far from quadratic, and above 1
  /// where linear residuals need longer steps.
  double share = 1;
  /// The most that the function has been seen to rise.
  double rise = 0;
};

}  // namespace pfcore
