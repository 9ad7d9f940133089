#include "posterior/envelopes.hpp"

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
  if (static_cast<double>((gaps < kClose).count()) < 2 * size + kLeastShare * count)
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
                     ThreadPool& pool)
    : terms_(parameters, std::min<Index>(parameters.rows() / 30, 15), 2) {
  const Matrix terms = terms_.at(parameters);
  const Matrix features = bounded_features(outputs);
  const Matrix seen = bounded_features(observed.transpose());
  margins_.resize(terms.cols(), 2 * features.cols());
  pool.for_each(static_cast<int>(margins_.cols()), [&](int k, int /*worker*/) {
    const double sign = k % 2 == 0 ? 1 : -1;
    margins_.col(k) = margin_above(terms, sign * features.col(k / 2), sign * seen(0, k / 2));
  });
  std::vector<Index> sharp;
  for (Index k = 0; k < margins_.cols(); ++k) {
    if (!margins_.col(k).isZero(0)) sharp.push_back(k);
  }
  margins_ = margins_(Eigen::all, sharp).eval();
}

Envelopes::Envelopes(Reader& reader) : terms_(reader), margins_(reader.matrix()) {}

void Envelopes::write(Writer& writer) const {
  terms_.write(writer);
  writer.matrix(margins_);
}

Vector Envelopes::log_at(const Matrix& parameters) const {
  // In nats. An observation that passes an envelope everywhere must not pull the parameters far.
  constexpr double kMostPenalty = 10;
  if (margins_.cols() == 0) return Vector::Zero(parameters.rows());
  const Matrix margins = matmul(terms_.at(parameters), margins_);
  return (margins.array() + 0.5).min(0.0).max(-kMostPenalty).rowwise().sum();
}

}  // namespace pfcore
