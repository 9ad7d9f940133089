#include "families/callback/peak_search.hpp"

#include <algorithm>
#include <cmath>

#include "base/normal.hpp"

namespace pfcore {
namespace {

/// For each point and axis, the standard deviation of a Gaussian that falls off as fast.
Matrix widths_at(const ChartedFamily& family, const Vector& alpha, const Matrix& t,
                 const Vector& heights) {
  constexpr int kRefinements = 4;
  const Index count = t.rows();
  Matrix widths = Matrix::Constant(count, t.cols(), 0.2);
  for (int pass = 0; pass < kRefinements; ++pass) {
    Matrix beside = t.replicate(2 * t.cols(), 1);
    for (Index axis = 0; axis < t.cols(); ++axis) {
      beside.col(axis).segment(2 * axis * count, count) += widths.col(axis);
      beside.col(axis).segment((2 * axis + 1) * count, count) -= widths.col(axis);
    }
    const Vector there = family.log_density(beside, alpha);
    for (Index axis = 0; axis < t.cols(); ++axis) {
      const Vector fall = 2 * heights - there.segment(2 * axis * count, count) -
                          there.segment((2 * axis + 1) * count, count);
      // For a Gaussian, `fall` is 1 when the width is one standard deviation.
      widths.col(axis).array() *= (fall.array() < 100).select(fall.array(), 100).max(0.25).rsqrt();
    }
    widths = widths.cwiseMin(1.0);
  }
  return widths;
}

}  // namespace

void climb_from_each(const ChartedFamily& family, const Vector& alpha, Matrix& t, Random random) {
  Vector heights = family.log_density(t, alpha);
  Vector lengths = Vector::Constant(t.rows(), 0.1);
  for (Index round = 0; round < 60 + 30 * t.cols(); ++round) {
    Matrix trials = t;
    for (Index axis = 0; axis < t.cols(); ++axis) {
      for (Index k = 0; k < t.rows(); ++k)
        trials(k, axis) += lengths[k] * (2 * random.uniform() - 1);
    }
    const Vector there = family.log_density(trials, alpha);
    for (Index k = 0; k < t.rows(); ++k) {
      // The one-fifth success rule: the length is steady when one step in five improves.
      const bool gains = there[k] > heights[k];
      lengths[k] = std::min(lengths[k] * (gains ? 1.5 : 0.9), 0.5);
      if (!gains) continue;
      t.row(k) = trials.row(k);
      heights[k] = there[k];
    }
  }
}

Basins modes_at(const ChartedFamily& family, const Vector& alpha, const Matrix& t) {
  constexpr std::size_t kMostModes = 24;
  const Vector heights = family.log_density(t, alpha);
  const Matrix widths = widths_at(family, alpha, t, heights);
  const auto dim = static_cast<double>(t.cols());
  Basins modes;
  for (const int k : ranking(-heights)) {
    if (modes.size() == kMostModes || !std::isfinite(heights[k])) break;
    const Vector x = t.row(k);
    const auto holds = [&](const Basin& mode) {
      return matmul(mode.root, x - mode.x).squaredNorm() < 9 + 2 * dim;
    };
    if (std::any_of(modes.begin(), modes.end(), holds)) continue;
    modes.push_back({x, -heights[k],
                     widths.row(k).array().log().sum() - dim * normal_log_density(0),
                     widths.row(k).cwiseInverse().asDiagonal(), Vector::Zero(t.cols())});
  }
  return modes;
}

}  // namespace pfcore
