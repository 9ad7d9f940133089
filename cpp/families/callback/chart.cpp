#include "families/callback/chart.hpp"

#include <cmath>
#include <utility>

namespace pfcore {
namespace {

constexpr double kLinearRange = 3;

/// Stretches a column in place, and adds the log of the slope.
void stretch_column(Eigen::Ref<Vector> values, Vector& log_slope) {
  const Eigen::ArrayXd up = (values.array() / kLinearRange).max(-400.0).min(400.0).exp();
  values = (up - up.inverse()) * (kLinearRange / 2);
  log_slope.array() += ((up + up.inverse()) / 2).log();
}

}  // namespace

Chart::Chart(Box support, Vector centre, Vector width, Matrix mixing)
    : support_(std::move(support)),
      centre_(std::move(centre)),
      width_(std::move(width)),
      mixing_(std::move(mixing)),
      log_volume_(width_.array().log().sum() + mixing_.diagonal().array().log().sum()) {
  const Index size = centre_.size();
  require(size > 0 && support_.lower.size() == size && support_.upper.size() == size &&
              width_.size() == size && mixing_.rows() == size && mixing_.cols() == size &&
              centre_.allFinite() && mixing_.allFinite() && std::isfinite(log_volume_),
          "a chart needs a finite centre and a positive width for each variable");
}

bool Chart::unlimited(Index axis) const {
  return support_.lower[axis] == -kInfinity && support_.upper[axis] == kInfinity;
}

Matrix Chart::stretch(const Matrix& t) {
  return t.unaryExpr([](double each) { return kLinearRange * std::sinh(each / kLinearRange); });
}

Matrix Chart::unstretch(const Matrix& y) {
  return y.unaryExpr([](double each) { return kLinearRange * std::asinh(each / kLinearRange); });
}

Chart::Image Chart::image(const Matrix& t) const {
  require(t.cols() == dim(), "points must have ", dim(), " columns");
  Image image{t, Matrix(t.rows(), dim()), Vector::Constant(t.rows(), log_volume_),
              Matrix::Constant(t.rows(), dim(), kInfinity)};
  for (Index axis = 0; axis < dim(); ++axis) stretch_column(image.v.col(axis), image.log_jacobian);
  for (Index axis = dim() - 1; axis >= 0; --axis) {
    auto v = image.v.col(axis);
    v *= mixing_(axis, axis);
    for (Index other = 0; other < axis; ++other) {
      if (mixing_(axis, other) != 0) v += mixing_(axis, other) * image.v.col(other);
    }
    if (unlimited(axis)) stretch_column(v, image.log_jacobian);
    v = centre_[axis] + width_[axis] * v.array();

    const double lower = support_.lower[axis];
    const double upper = support_.upper[axis];
    auto log_gap = image.log_gap.col(axis).array();
    if (unlimited(axis)) {
      image.x.col(axis) = v;
    } else if (support_.bounded(axis)) {
      const Eigen::ArrayXd odds = (-v.array().abs()).max(-700.0).exp();
      const Eigen::ArrayXd softening = (1 + odds).log();
      const Eigen::ArrayXd gap = (upper - lower) * odds / (1 + odds);
      log_gap = std::log(upper - lower) - v.array().abs() - softening;
      image.x.col(axis) = (v.array() < 0).select(lower + gap, upper - gap);
      image.log_jacobian.array() += log_gap - softening;
    } else {
      // The sign makes x increase with v on either kind of half-line.
      const double sign = lower > -kInfinity ? 1 : -1;
      log_gap = sign * v.array();
      image.x.col(axis) = (sign > 0 ? lower : upper) + sign * log_gap.max(-700.0).min(700.0).exp();
      image.log_jacobian.array() += log_gap;
    }
  }
  return image;
}

void Chart::move(Image& whole, Index axis, const Vector& from, const Vector& to) const {
  const Chart alone({support_.lower.segment(axis, 1), support_.upper.segment(axis, 1)},
                    centre_.segment(axis, 1), width_.segment(axis, 1),
                    mixing_.block(axis, axis, 1, 1));
  const Index count = to.size();
  const Image both = alone.image((Vector(2 * count) << to, from).finished());
  whole.v.col(axis) = both.v.topRows(count);
  whole.x.col(axis) = both.x.topRows(count);
  whole.log_gap.col(axis) = both.log_gap.topRows(count);
  whole.log_jacobian += both.log_jacobian.head(count) - both.log_jacobian.tail(count);
}

Matrix Chart::v_of_x(const Matrix& x) const {
  require(x.cols() == dim(), "points must have ", dim(), " columns");
  const auto log_of = [](double gap) { return std::log(std::max(gap, 1e-300)); };
  return Matrix::NullaryExpr(x.rows(), dim(), [&](Index row, Index axis) {
    if (unlimited(axis)) return x(row, axis);
    const double above = x(row, axis) - support_.lower[axis];
    const double below = support_.upper[axis] - x(row, axis);
    return (support_.lower[axis] > -kInfinity ? log_of(above) : 0) -
           (support_.upper[axis] < kInfinity ? log_of(below) : 0);
  });
}

Matrix Chart::y_of_v(const Matrix& v) const {
  require(v.cols() == dim(), "points must have ", dim(), " columns");
  Matrix y(v.rows(), dim());
  for (Index axis = 0; axis < dim(); ++axis) {
    y.col(axis) = (v.col(axis).array() - centre_[axis]) / width_[axis];
    if (unlimited(axis)) y.col(axis) = unstretch(y.col(axis));
  }
  return y;
}

Matrix Chart::t_of_x(const Matrix& x) const {
  Matrix y = y_of_v(v_of_x(x));
  for (Index axis = 0; axis < dim(); ++axis) {
    for (Index other = 0; other < axis; ++other) y.col(axis) -= mixing_(axis, other) * y.col(other);
    y.col(axis) /= mixing_(axis, axis);
  }
  return unstretch(y);
}

}  // namespace pfcore
