#include "posterior/envelopes.hpp"

#include <set>

#include "base/linalg.hpp"
#include "base/statistics.hpp"
#include "posterior/conditional_mixture.hpp"

namespace pfcore {
namespace {

/// The margin of the polynomial that lies just above the values. Zero if they have no sharp edge.
Vector margin_above(const Matrix& terms, const Vector& values, double observed) {
  // In deviations of the values. The logarithmic barrier's weight, and what counts as close.
  constexpr double kBarrier = 0.1;
  constexpr double kClose = 0.3;
  // Uniform noise has 9% that close to its edge, and Gaussian noise only those that fix the fit.
  constexpr double kLeastShare = 0.03;
  constexpr int kMostSteps = 40;
  const auto count = static_cast<double>(terms.rows());
  const auto size = static_cast<double>(terms.cols());
  Vector margin = solve_normal_equations(gram(terms), matmul(terms.transpose(), values));
  const Vector residuals = values - matmul(terms, margin);
  const double unit = root_mean_square(residuals);
  if (!(unit > 1e-9 * root_mean_square(values))) return Vector::Zero(terms.cols());
  margin[0] += residuals.maxCoeff() + unit;
  // The least mean gap is a linear programme, which Newton's method solves within a barrier.
  Eigen::ArrayXd gaps = (matmul(terms, margin) - values) / unit;
  for (int step = 0; step < kMostSteps; ++step) {
    const Vector slope = matmul(terms.transpose(), Vector(gaps.inverse() - 1 / kBarrier));
    const Vector change =
        solve_normal_equations(gram(gaps.inverse().matrix().asDiagonal() * terms), slope);
    if (!(change.dot(slope) > 0.01)) break;
    const Eigen::ArrayXd moved = matmul(terms, change);
    const double length = 1 / std::max(1.0, -1.5 * (moved / gaps).minCoeff());
    gaps += length * moved;
    margin += length * unit * change;
  }
  // Values that crowd against a fixed limit, as counts do at zero, show no edge in the parameters.
  const Mask close = gaps < kClose && values.array() < values.maxCoeff() - kClose * unit;
  if (static_cast<double>(close.count()) < 2 * size + kLeastShare * count)
    return Vector::Zero(terms.cols());
  margin[0] -= observed;
  return margin / (unit * gaps.mean() * size / count);
}

Matrix bounded_features(const Matrix& outputs) {
  constexpr Index kMostApart = 30;
  if (outputs.cols() == 1) return outputs;
  return side_by_side(side_by_side(outputs.rowwise().maxCoeff(), outputs.rowwise().minCoeff()),
                      outputs.leftCols(outputs.cols() <= kMostApart ? outputs.cols() : 0));
}

}  // namespace

Envelopes::Envelopes(const Matrix& parameters, const Matrix& outputs, const Vector& observed,
                     Index axis, ThreadPool& pool)
    : terms_(parameters, std::min<Index>(parameters.rows() / 30, 15), 2),
      margins_(terms_.size(), 0),
      axis_(axis) {
  const Vector levels = levels_of(parameters);
  const Matrix seen = bounded_features(observed.transpose());
  std::vector<double> found;
  for (const double level : std::set<double>(levels.begin(), levels.end())) {
    std::vector<Index> rows;
    for (Index i = 0; i < levels.size(); ++i) {
      if (levels[i] == level) rows.push_back(i);
    }
    const Matrix terms = terms_.at(rows_of(parameters, rows));
    const Matrix features = bounded_features(rows_of(outputs, rows));
    Matrix margins(terms.cols(), 2 * features.cols());
    pool.for_each(static_cast<int>(margins.cols()), [&](int k, int /*worker*/) {
      const double sign = k % 2 == 0 ? 1 : -1;
      margins.col(k) = margin_above(terms, sign * features.col(k / 2), sign * seen(0, k / 2));
    });
    for (const auto margin : margins.colwise()) {
      if (margin.isZero(0)) continue;
      margins_ = side_by_side(margins_, margin);
      found.push_back(level);
    }
  }
  levels_ = vector_of(found);
}

Envelopes::Envelopes(Reader& reader)
    : terms_(reader),
      margins_(reader.matrix()),
      axis_(reader.count(1e6) - 1),
      levels_(reader.vector()) {}

void Envelopes::write(Writer& writer) const {
  terms_.write(writer);
  writer.matrix(margins_);
  writer.number(static_cast<double>(axis_ + 1));
  writer.matrix(levels_);
}

Vector Envelopes::levels_of(const Matrix& parameters) const {
  return axis_ < 0 ? Vector::Zero(parameters.rows()) : Vector(parameters.col(axis_));
}

Vector Envelopes::log_at(const Matrix& parameters) const {
  // In nats. An observation that passes an envelope everywhere must not pull the parameters far.
  constexpr double kMostPenalty = 10;
  Vector logs = Vector::Zero(parameters.rows());
  if (margins_.cols() == 0) return logs;
  const Eigen::ArrayXXd margins = matmul(terms_.at(parameters), margins_);
  const Eigen::ArrayXd levels = levels_of(parameters);
  for (Index k = 0; k < margins.cols(); ++k)
    logs.array() +=
        (levels == levels_[k]).select((margins.col(k) + 0.5).min(0.0).max(-kMostPenalty), 0);
  return logs;
}

}  // namespace pfcore
