#include "maxent/chains/proposal_tuner.hpp"

#include <algorithm>
#include <cmath>

#include "base/linalg.hpp"

namespace pfcore {
namespace {

constexpr double kTargetAcceptance = 0.33;
/// The step, in standard deviations, that a Gaussian accepts at the target rate.
constexpr double kGaussianStep = 2.1;
/// A jump's density halves over this many standard deviations.
constexpr double kJumpSpread = 0.65;
/// A direction gets its own step when single variables need this many sweeps to cross it.
constexpr double kSlowSweeps = 6;

/// Rescales a step by its acceptance rate: 1/2 for a short step on a slope, 0 for a very long one.
double step_factor(double rate) {
  if (rate > 0.45) return std::min(8.0, 0.55 / (1.001 - rate) * rate / kTargetAcceptance);
  return std::max(0.1, std::sqrt(rate / kTargetAcceptance));
}

}  // namespace

ProposalTuner::ProposalTuner(int dim)
    : centre_(dim),
      spread_(dim),
      step_(dim),
      needs_steps_(dim),
      directions_(dim, dim),
      direction_length_(dim),
      direction_source_(dim),
      accepted_(3 * dim),
      centred_(kChains, dim),
      sum_(dim),
      products_(dim, dim) {}

void ProposalTuner::reset(const Matrix& x, const Eigen::Ref<const Vector>& steps) {
  step_ = steps;
  needs_steps_.setOnes();
  centre_ = x.colwise().mean();
  direction_length_.setConstant(kGaussianStep);
  observations_ = 0;
  observe(x);
  fit_shape();
}

void ProposalTuner::observe(const Matrix& x) {
  if (observations_ == 0) {
    sum_.setZero();
    products_.setZero();
  }
  centred_ = x.rowwise() - centre_.transpose();
  for (Index j = 0; j < x.cols(); ++j) {
    sum_[j] += centred_.col(j).sum();
    for (Index i = j; i < x.cols(); ++i) products_(i, j) += centred_.col(i).dot(centred_.col(j));
  }
  observations_ += kChains;
}

bool ProposalTuner::adapt(int sweeps) {
  const Index dim = step_.size();
  bool steady = true;
  for (Index move = 0; move < dim + direction_count_; ++move) {
    const double factor = step_factor(accepted_[move] / (sweeps * kChains));
    if (move < dim) {
      step_[move] = std::clamp(step_[move] * factor, 1e-150, 1e150);
      needs_steps_[move] = accepted_[2 * dim + move] < 0.55 * sweeps * kChains ? 1 : 0;
      steady = steady && factor > 0.5 && factor < 2;
    } else {
      double& length = direction_length_[direction_source_[move - dim]];
      length = std::clamp(length * factor, 0.05, 20.0);
    }
  }
  fit_shape();
  return steady;
}

// The columns of the covariance's Cholesky factor are directions along which a Gaussian's
// coordinates are independent.
void ProposalTuner::fit_shape() {
  const Index dim = step_.size();
  sum_ /= observations_;
  centre_ += sum_;
  for (Index j = 0; j < dim; ++j) {
    for (Index i = j; i < dim; ++i) {
      products_(i, j) = products_(i, j) / observations_ - sum_[i] * sum_[j];
    }
    products_(j, j) = std::max(products_(j, j), 0.0) * (1 + 1e-12) + square(0.01 * step_[j]);
    spread_[j] = kJumpSpread * std::sqrt(products_(j, j));
  }
  observations_ = 0;
  accepted_.setZero();
  direction_count_ = 0;
  if (!cholesky_in_place(products_)) return;
  for (Index j = 0; j + 1 < dim; ++j) {
    const auto column = products_.col(j).tail(dim - j);
    const double sweeps = (kGaussianStep * column.cwiseQuotient(step_.tail(dim - j))).squaredNorm();
    if (sweeps < kSlowSweeps) continue;
    directions_.col(direction_count_).head(j).setZero();
    directions_.col(direction_count_).tail(dim - j) = direction_length_[j] * column;
    direction_source_[direction_count_++] = static_cast<int>(j);
  }
}

Proposal ProposalTuner::view() const {
  return {centre_.data(),      spread_.data(),     step_.data(),
          needs_steps_.data(), directions_.data(), direction_count_};
}

}  // namespace pfcore
