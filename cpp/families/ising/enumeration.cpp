#include "families/ising/enumeration.hpp"

#include <utility>

#include "families/ising/ising.hpp"
#include "maxent/table_measure.hpp"

namespace pfcore {
namespace {

/// Replaces the two halves by their sum and their difference.
void butterfly(double* values, Index half) {
  for (Index k = 0; k < half; ++k) {
    const double other = values[half + k];
    values[half + k] = values[k] - other;
    values[k] += other;
  }
}

/// Depth first, so that most levels run within the cache, and two levels at a time.
void walsh_hadamard(double* values, Index count) {
  if (count == 2) butterfly(values, 1);
  const Index quarter = count / 4;
  for (Index part = 0; quarter > 1 && part < 4; ++part) {
    walsh_hadamard(values + part * quarter, quarter);
  }
  for (double* at = values; at < values + quarter; ++at) {
    const double first_sum = at[0] + at[quarter];
    const double first_gap = at[0] - at[quarter];
    const double second_sum = at[2 * quarter] + at[3 * quarter];
    const double second_gap = at[2 * quarter] - at[3 * quarter];
    at[0] = first_sum + second_sum;
    at[quarter] = first_gap + second_gap;
    at[2 * quarter] = first_sum - second_sum;
    at[3 * quarter] = first_gap - second_gap;
  }
}

}  // namespace

Enumeration::Enumeration(int spins, Vector log_weights, bool counts)
    : spins_(spins), log_weights_(std::move(log_weights)) {
  require(spins >= 1 && spins <= kMostSpins, "enumeration takes 1 to ", kMostSpins, " spins");
  for (Index bit = 1; static_cast<int>(masks_.size()) < spins; bit *= 2) masks_.push_back(bit);
  shares_.resize(2 * masks_.back());
  if (log_weights_.size() > 0) {
    require(log_weights_.size() == shares_.size(), "there must be one weight for each state");
    least_entropy_ = least_log_weight(log_weights_);
  }
  for (int i = 0; i < spins; ++i) {
    for (int j = i + 1; j < spins; ++j) masks_.push_back(masks_[i] + masks_[j]);
  }
  up_.setConstant(counts ? shares_.size() : 0, static_cast<std::uint8_t>(spins));
  for (Index state = 1; state < up_.size(); ++state)
    up_[state] = static_cast<std::uint8_t>(up_[state / 2] - state % 2);
}

// Each further spin doubles the number of states. Its local field is built in the new half by the
// same doubling, then added to one half and subtracted from the other.
double Enumeration::tilt(const Vector& alpha, ThreadPool& pool) {
  pool.poll();
  const Matrix couplings = pair_matrix(-alpha.head(pair_count(spins_)), spins_);
  shares_[0] = 0;
  for (int spin = 0; spin < spins_; ++spin) {
    auto field = shares_.segment(masks_[spin], masks_[spin]);
    field[0] = couplings.col(spin + 1).head(spin + 1).sum();
    for (int other = 0; other < spin; ++other) {
      field.segment(masks_[other], masks_[other]) =
          field.head(masks_[other]).array() - 2 * couplings(other + 1, spin + 1);
    }
    butterfly(shares_.data(), masks_[spin]);
  }
  if (log_weights_.size() > 0) shares_ += log_weights_;
  for (Index state = 0; state < up_.size(); ++state)
    shares_[state] -= alpha[pair_count(spins_) + up_[state]];
  transformed_ = false;
  return normalise_masses(shares_, kernels_);
}

Vector Enumeration::moments(ThreadPool& pool) {
  if (!transformed_) {
    pool.poll();
    spectrum_ = shares_;
    walsh_hadamard(spectrum_.data(), spectrum_.size());
    moments_.setZero(pair_count(spins_) + (up_.size() > 0 ? spins_ + 1 : 0));
    moments_.head(pair_count(spins_)) = spectrum_(masks_);
    for (Index state = 0; state < up_.size(); ++state)
      moments_[pair_count(spins_) + up_[state]] += shares_[state];
    transformed_ = true;
  }
  return moments_;
}

Matrix Enumeration::covariance(ThreadPool& pool) {
  const Vector means = moments(pool);
  const Index pairs = pair_count(spins_);
  Matrix products = means.asDiagonal();
  products.topLeftCorner(pairs, pairs) = Matrix::NullaryExpr(pairs, pairs, [&](Index a, Index b) {
    return spectrum_[static_cast<Index>(static_cast<std::size_t>(masks_[a]) ^
                                        static_cast<std::size_t>(masks_[b]))];
  });
  for (Index term = pairs; term < means.size(); ++term) {
    pool.poll();
    Vector part = (up_ == static_cast<std::uint8_t>(term - pairs)).select(shares_, 0);
    walsh_hadamard(part.data(), part.size());
    products.row(term).head(pairs) = products.col(term).head(pairs) = part(masks_);
  }
  return products - means * means.transpose();
}

}  // namespace pfcore
