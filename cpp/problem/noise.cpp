#include "problem/noise.hpp"

#include <cmath>

#include "base/statistics.hpp"
#include "problem/tuning.hpp"

namespace pfcore {

void NoiseProfile::note_repeat(const Vector& first, const Vector& second) {
  const double change = (first - second).stableNorm();
  const bool differs = change > tuning::noise::kRounding * first.stableNorm();
  ++(differs ? differed_ : agreed_);
  const auto seen = static_cast<double>(agreed_ + differed_);
  const double gap = seen / static_cast<double>(std::max<Index>(differed_, 1));
  const double memory = std::min(seen, tuning::noise::kJumpMemory * gap);
  variance_ += ((differs ? square(change) / 2 : 0) - variance_) / memory;
  if (!differs) return;
  least_change_ = std::min(least_change_, change);
  most_change_ = std::max(most_change_, change);
}

bool NoiseProfile::often_agrees() const {
  return static_cast<double>(agreed_) >=
         tuning::noise::kOftenAgree * static_cast<double>(agreed_ + differed_);
}

bool NoiseProfile::yes_or_no() const {
  return often_agrees() && differed_ >= tuning::noise::kJumpsToJudge &&
         most_change_ < tuning::noise::kAlikeJumps * least_change_;
}

void NoiseProfile::note_repeats(const Matrix& rows) {
  for (Index i = 1; i < rows.rows(); ++i) note_repeat(rows.row(i - 1), rows.row(i));
}

void NoiseProfile::note_outlier(double error, Index evaluations) {
  ++(error > 0 ? high_ : low_);
  last_error_ = std::abs(error);
  last_seen_ = evaluations;
}

bool NoiseProfile::wild() const {
  const auto fewer = static_cast<double>(std::min(high_, low_));
  return most_change_ >= tuning::noise::kAlikeJumps * least_change_ && fewer >= 2 &&
         fewer >= tuning::noise::kTwoSidedShare * static_cast<double>(outliers());
}

double NoiseProfile::hidden_cost(Index evaluations) const {
  if (outliers() == 0 || wild()) return 0;
  const double gap = static_cast<double>(last_seen_ + 1) / static_cast<double>(outliers());
  const auto calm = static_cast<double>(evaluations - last_seen_);
  return calm > tuning::noise::kCalmGaps * gap ? 0 : last_error_ / gap;
}

void NoiseProfile::transfer(Transfer& io) {
  io.count(agreed_);
  io.count(differed_);
  for (double* each : {&least_change_, &most_change_, &variance_}) io.number(*each);
  io.count(high_);
  io.count(low_);
  io.number(last_error_);
  io.count(last_seen_);
  io.number(unpaired_share);
}

Vector quieting_weights(const Vector& variances, double ratio) {
  const Index noisy = (variances.array() > 0).count();
  if (noisy < 2) return Vector::Ones(variances.size());
  const Vector positive = variances(ranking(variances)).tail(noisy);
  const double quiet = positive[static_cast<Index>(tuning::noise::kQuietShare * noisy)];
  return (ratio * (quiet / variances.array().max(quiet)).sqrt()).min(1.0);
}

Vector balancing_weights(const Vector& residuals, const Vector& variances, double count,
                         double ratio) {
  const auto clear = residuals.array().square() * count >
                     square(tuning::noise::kClearResidual) * variances.array();
  return clear.select(1, quieting_weights(variances, ratio));
}

double noise_in_cost(const Vector& residuals, const Vector& variances) {
  const Eigen::ArrayXd deviations = variances.array().sqrt();
  return (deviations * (residuals.array().square() + variances.array() / 2).sqrt())
      .matrix()
      .stableNorm();
}

}  // namespace pfcore
