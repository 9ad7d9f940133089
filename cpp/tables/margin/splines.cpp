#include "tables/margin/splines.hpp"

namespace pfcore {

Splines::Splines(const Vector& knots) : knots_(knots), padded_(knots.size() + 6) {
  const Index last = knots.size() - 1;
  require(last > 0 && knots.allFinite(), "a spline needs two finite knots");
  for (Index i = 0; i <= last; ++i) {
    require(i == 0 || knots[i] > knots[i - 1], "a spline's knots must rise");
    padded_[i + 3] = knots[i];
  }
  for (Index k = 1; k <= 3; ++k) {
    padded_[3 - k] = padded_[4 - k] - (knots[1] - knots[0]);
    padded_[last + 3 + k] = padded_[last + 2 + k] + (knots[last] - knots[last - 1]);
  }
}

// The recurrence of Cox and de Boor.
Splines::Values Splines::at(double t) const {
  t = std::clamp(t, front(), back());
  Values values{interval_of(knots_, t), {1, 0, 0, 0}};
  const double* knot = padded_.data() + values.first + 3;
  for (int degree = 1; degree <= 3; ++degree) {
    double carried = 0;
    for (int k = 0; k < degree; ++k) {
      const double right = knot[k + 1] - t;
      const double left = t - knot[k + 1 - degree];
      const double share = values.heights[k] / (right + left);
      values.heights[k] = carried + right * share;
      carried = left * share;
    }
    values.heights[degree] = carried;
  }
  return values;
}

}  // namespace pfcore
