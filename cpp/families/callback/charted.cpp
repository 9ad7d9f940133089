#include "families/callback/charted.hpp"

#include <algorithm>
#include <cmath>
#include <utility>
#include <vector>

namespace pfcore {
namespace {

/// Squares of potentials, and of multiples of them, must not overflow.
constexpr double kLargest = 1e100;

/// A power of two, so that one and two such steps from the end are exact. It is large enough for
/// doubles to resolve points further in, and small beside the `usual` distance from the end.
double least_gap(double end, double usual) {
  if (std::isinf(end)) return 0;
  const double resolved = std::min(0x1p-28 * std::abs(end), 1e-4 * usual);
  const double gap = std::max({resolved, 0x1p-50 * std::abs(end), 1e-40 * usual, 1e-290});
  return std::ldexp(1.0, std::ilogb(gap));
}

}  // namespace

ChartedFamily::ChartedFamily(BatchFunction potentials, BatchFunction log_reference, Chart chart,
                             Basis basis)
    : potentials_(std::move(potentials)),
      log_reference_(std::move(log_reference)),
      chart_(std::move(chart)),
      basis_(std::move(basis)),
      least_gap_(dim(), 2) {
  require(size() > 0 && basis_.matrix.rows() == size() && basis_.matrix.cols() == size(),
          "the basis must have a row and a column for each potential");
  const Matrix log_gap = chart_.image(Matrix::Zero(1, dim())).log_gap;
  for (int axis = 0; axis < dim(); ++axis) {
    least_gap_(axis, 0) = least_gap(chart_.support().lower[axis], std::exp(log_gap(0, axis)));
    least_gap_(axis, 1) = least_gap(chart_.support().upper[axis], std::exp(log_gap(0, axis)));
  }
  log_least_gap_ = least_gap_.unaryExpr([](double gap) { return std::log(gap); });
}

Matrix ChartedFamily::call(const Matrix& x) const {
  Matrix values = Matrix::Zero(x.rows(), size() + 1);
  values.leftCols(size()) = checked_call(potentials_, x, size());
  if (log_reference_) values.rightCols(1) = checked_call(log_reference_, x, 1);
  return values;
}

// A density such as (1 - x)^-0.9 has much of its mass nearer the end than doubles can resolve.
// There the callbacks are extrapolated linearly in log(distance), which is exact for a power law.
Matrix ChartedFamily::call_up_to_edges(const Chart::Image& image) const {
  struct Continuation {
    Index row;
    int axis;
    double inner;
    double octaves;
  };
  const Box& support = chart_.support();
  const Index count = image.x.rows();
  Matrix x = image.x.cwiseMax(-kLargest).cwiseMin(kLargest);
  std::vector<Continuation> continuations;
  for (int axis = 0; axis < dim(); ++axis) {
    if (count == 0 || image.log_gap.col(axis).minCoeff() > log_least_gap_.row(axis).maxCoeff())
      continue;
    for (Index row = 0; row < count; ++row) {
      const bool upper = support.bounded(axis) ? image.v(row, axis) >= 0 : least_gap_(axis, 1) > 0;
      const double depth = log_least_gap_(axis, upper ? 1 : 0) - image.log_gap(row, axis);
      if (!(depth > 0)) continue;
      const double step = upper ? -least_gap_(axis, 1) : least_gap_(axis, 0);
      x(row, axis) = (upper ? support.upper : support.lower)[axis] + step;
      continuations.push_back({row, axis, x(row, axis) + step, depth / std::log(2.0)});
    }
  }
  if (continuations.empty()) return call(x);

  x.conservativeResize(count + static_cast<Index>(continuations.size()), Eigen::NoChange);
  Index next = count;
  for (const Continuation& each : continuations) {
    x.row(next) = x.row(each.row);
    x(next++, each.axis) = each.inner;
  }
  const Matrix called = call(x);
  Matrix values = called.topRows(count);
  next = count;
  for (const Continuation& each : continuations) {
    values.row(each.row) += each.octaves * (called.row(each.row) - called.row(next++));
  }
  return values;
}

ChartedFamily::Table ChartedFamily::shifted_table(const Matrix& t,
                                                  const Chart::Image& image) const {
  const Matrix values = call_up_to_edges(image);
  Table table{values.leftCols(size()).rowwise() - basis_.shift.transpose(),
              (image.log_jacobian + values.col(size())).array() - basis_.log_offset,
              {}};
  table.overflowed.setConstant(t.rows(), false);
  const auto mark = [&](const Matrix& columns, double limit) {
    if (columns.squaredNorm() < square(limit)) return;
    for (Index k = 0; k < columns.cols(); ++k) {
      table.overflowed = table.overflowed || !(columns.col(k).array().abs() < limit);
    }
  };
  mark(t, Chart::kReach);
  mark(image.x, kLargest);
  mark(table.potentials, kLargest);
  for (Index row = 0; row < t.rows(); ++row) {
    if (!table.overflowed[row] && std::isfinite(table.log_base[row])) continue;
    table.log_base[row] = -kInfinity;
    table.potentials.row(row).setZero();
  }
  return table;
}

ChartedFamily::Table ChartedFamily::table(const Matrix& t) const {
  constexpr Index kRowsAtOnce = 8192;
  Table whole{Matrix(t.rows(), size()), Vector(t.rows()), {}};
  whole.overflowed.resize(t.rows());
  for (Index first = 0; first < t.rows(); first += kRowsAtOnce) {
    const Index count = std::min(kRowsAtOnce, t.rows() - first);
    const Matrix rows = t.middleRows(first, count);
    const Table part = shifted_table(rows, chart_.image(rows));
    whole.potentials.middleRows(first, count) = matmul(part.potentials, basis_.matrix.transpose());
    whole.log_base.segment(first, count) = part.log_base;
    whole.overflowed.segment(first, count) = part.overflowed;
  }
  return whole;
}

Vector ChartedFamily::log_density_of(const Matrix& t, const Chart::Image& image,
                                     const Vector& alpha) const {
  require(alpha.size() == size(), "alpha must have one entry for each potential");
  const Table table = shifted_table(t, image);
  return table.log_base - matmul(table.potentials, matmul(basis_.matrix.transpose(), alpha).eval());
}

}  // namespace pfcore
