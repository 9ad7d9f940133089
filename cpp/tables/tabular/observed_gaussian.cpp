#include "tables/tabular/observed_gaussian.hpp"

#include <algorithm>
#include <cmath>

#include "base/normal.hpp"

namespace pfcore {
namespace {

constexpr double kLogRootOfTwoPi = 0.9189385332046727;

/// For an interval that lies mostly below zero, where the distribution function keeps its digits.
Truncation lower_truncation(double lower, double upper) {
  if (upper < -30) {
    // This far out, the density is nearly exponential.
    const double width = upper - lower;
    return {-upper * upper / 2 - kLogRootOfTwoPi + std::log(std::expm1(upper * width) / upper),
            upper - std::min(-1 / upper, width / 2),
            std::min(1 / square(upper), square(width) / 12)};
  }
  double mass = normal_cdf(upper);
  double first = -std::exp(-upper * upper / 2 - kLogRootOfTwoPi);
  double second = upper * first;
  if (lower > -38) {
    const double height = std::exp(-lower * lower / 2 - kLogRootOfTwoPi);
    mass -= normal_cdf(lower);
    first += height;
    second += lower * height;
  }
  const double mean = first / mass;
  return {std::log(mass), mean, std::clamp(1 + second / mass - mean * mean, 0.0, 1.0)};
}

}  // namespace

Truncation truncated_normal(double lower, double upper) {
  if (lower < -38 && upper > 38) return {0, 0, 1};
  const double width = upper - lower;
  const double middle = (lower + upper) / 2;
  if (width * (1 + std::abs(middle)) < 0.5) {
    // A series in the width, good to 1e-4, where a difference of two integrals would cancel.
    const double variance = width * width / 12;
    return {-middle * middle / 2 - kLogRootOfTwoPi + (width > 0 ? std::log(width) : 0) +
                variance * (middle * middle - 1) / 2,
            middle * (1 - variance), variance};
  }
  if (middle < 0) return lower_truncation(lower, upper);
  Truncation mirrored = lower_truncation(-upper, -lower);
  mirrored.mean = -mirrored.mean;
  return mirrored;
}

ObservedGaussian::ObservedGaussian(Index dim)
    : shifts_(dim), gains_(dim), eliminated_(dim, dim), scratch_(dim) {}

void ObservedGaussian::reset(const Gaussian& prior) {
  prior_ = &prior;
  axes_.clear();
}

void ObservedGaussian::observe(Index axis, double lower, double upper) {
  const auto seen = static_cast<Index>(axes_.size());
  const double* covariances = prior_->covariance.col(axis).data();
  double* entries = scratch_.data();
  for (Index s = 0; s < seen; ++s) entries[s] = covariances[axes_[s]];
  double mean = prior_->centre[axis];
  double variance = covariances[axis];
  for (Index s = 0; s < seen; ++s) {
    const double entry = entries[s];
    const double* factors = eliminated_.col(s).data();
    for (Index t = s + 1; t < seen; ++t) entries[t] -= entry * factors[t];
    eliminated_(seen, s) = gains_[s] * entry;
    mean += shifts_[s] * entry;
    variance -= gains_[s] * entry * entry;
  }
  const double unit = 1 / std::sqrt(std::max(variance, 1e-6 * covariances[axis]));
  const double from = (lower - mean) * unit;
  const double to = (upper - mean) * unit;
  const Truncation found = truncated_normal(from, to);
  shifts_[seen] = found.mean * unit;
  gains_[seen] = (1 - found.variance) * unit * unit;
  axes_.push_back(axis);
}

const Gaussian& ObservedGaussian::posterior(const std::vector<Index>& axes) {
  const auto size = static_cast<Index>(axes.size());
  const auto seen = static_cast<Index>(axes_.size());
  posterior_.centre.resize(size);
  posterior_.covariance.resize(size, size);
  columns_.resize(seen, size);
  for (Index j = 0; j < size; ++j) {
    auto own = columns_.col(j);
    for (Index s = 0; s < seen; ++s) own[s] = prior_->covariance(axes_[s], axes[j]);
    for (Index s = 0; s < seen; ++s) {
      for (Index t = s + 1; t < seen; ++t) own[t] -= own[s] * eliminated_(t, s);
    }
    posterior_.centre[j] = prior_->centre[axes[j]] + own.dot(shifts_.head(seen));
    scratch_.head(seen) = own.cwiseProduct(gains_.head(seen));
    for (Index i = 0; i <= j; ++i)
      posterior_.covariance(j, i) =
          prior_->covariance(axes[i], axes[j]) - columns_.col(i).dot(scratch_.head(seen));
  }
  return posterior_;
}

const Gaussian& ObservedGaussian::posterior() {
  posterior_ = *prior_;
  const Index dim = shifts_.size();
  for (Index s = 0; s < static_cast<Index>(axes_.size()); ++s) {
    Vector& column = scratch_;
    const Index axis = axes_[s];
    column.head(axis) = posterior_.covariance.row(axis).head(axis);
    column.tail(dim - axis) = posterior_.covariance.col(axis).tail(dim - axis);
    posterior_.centre += shifts_[s] * column;
    for (Index j = 0; j < dim; ++j) {
      const double factor = gains_[s] * column[j];
      double* entries = posterior_.covariance.col(j).data();
      for (Index i = j; i < dim; ++i) entries[i] -= factor * column[i];
    }
  }
  for (Index j = 1; j < dim; ++j) {
    for (Index i = 0; i < j; ++i) posterior_.covariance(i, j) = posterior_.covariance(j, i);
  }
  return posterior_;
}

}  // namespace pfcore
