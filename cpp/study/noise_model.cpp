#include "study/noise_model.hpp"

#include <utility>

#include "base/statistics.hpp"

namespace pfcore {
namespace {

/// Enough that every particle of a population has some pairs near it.
constexpr std::size_t kPairsKept = 256;
/// This many events of one kind are unlikely to be chance.
constexpr Index kEnoughEvents = 5;
/// An outcome counts as common at this share of the cases.
constexpr double kOften = 0.22;

}  // namespace

Id NoiseModel::exchange_latest(const Log& log, Id id) {
  if (latest_.size() > 2 * static_cast<std::size_t>(log.end() - log.begin())) {
    for (auto each = latest_.begin(); each != latest_.end();)
      each = each->second < log.begin() ? latest_.erase(each) : std::next(each);
  }
  const Vector& x = log[id].x;
  Id& latest = latest_.try_emplace({x.begin(), x.end()}, -1).first->second;
  return std::exchange(latest, std::max(latest, id));
}

void NoiseModel::observe(const Log& log, Id id, bool takes_seeds) {
  if (log[id].outputs.size() == 0) return;
  const Id other = exchange_latest(log, id);
  if (other == id || log[other].outputs.size() == 0 ||
      (takes_seeds && log[other].seed == log[id].seed))
    return;
  note_pair(log[other].outputs, log[id].outputs);
  pairs_.emplace_back(other, id);
  if (pairs_.size() > kPairsKept) pairs_.pop_front();
}

void NoiseModel::forget_replicates() {
  NoiseModel blank;
  blank.unpaired_share = unpaired_share;
  blank.additive = additive;
  *this = std::move(blank);
}

void NoiseModel::note_pair(const Vector& first, const Vector& second) {
  // `jump_variance_` is a running mean over about this many jumps.
  constexpr double kJumpsRemembered = 20;
  const double change = (first - second).stableNorm();
  const bool differs = change > kRounding * first.stableNorm();
  // Ignore agreement between outputs so large that rounding hides the noise.
  constexpr double kSinglePrecision = 1e-6;
  if (!differs && !exact() && kSinglePrecision * first.stableNorm() > most_change_) return;
  if (differs && kSinglePrecision * agreed_size_ > change) {
    agreed_size_ = 0;
    agreed_ = 0;
  }
  if (!differs) agreed_size_ = std::max(agreed_size_, first.stableNorm());
  ++(differs ? differed_ : agreed_);
  const auto seen = static_cast<double>(agreed_ + differed_);
  const double gap = seen / static_cast<double>(std::max<Index>(differed_, 1));
  jump_variance_ += ((differs ? square(change) / 2 : 0) - jump_variance_) /
                    std::min(seen, kJumpsRemembered * gap);
  if (!differs) return;
  least_change_ = std::min(least_change_, change);
  most_change_ = std::max(most_change_, change);
}

std::pair<Matrix, Index> NoiseModel::differences_near(const Log& log, const Vector& x,
                                                      const Vector& scale, Index pairs) const {
  std::vector<std::pair<double, const std::pair<Id, Id>*>> near;
  for (auto pair = pairs_.rbegin(); pair != pairs_.rend() && !exact(); ++pair) {
    if (log[pair->first].outputs.size() > 0 && log[pair->second].outputs.size() > 0)
      near.emplace_back((log[pair->first].x - x).cwiseQuotient(scale).squaredNorm(), &*pair);
  }
  if (near.empty()) return {Matrix(0, log.width()), 0};
  std::stable_sort(near.begin(), near.end(),
                   [](const auto& a, const auto& b) { return a.first < b.first; });
  const Index nearest = std::count_if(
      near.begin(), near.end(), [&](const auto& each) { return !(each.first > near[0].first); });
  Matrix halves(std::clamp(pairs, nearest, static_cast<Index>(near.size())), log.width());
  for (Index k = 0; k < halves.rows(); ++k) {
    const auto [first, second] = *near[k].second;
    halves.row(k) = (log[first].residuals() - log[second].residuals()) / std::sqrt(2.0);
  }
  return {halves, nearest};
}

Matrix NoiseModel::deviations_near(const Log& log, const Vector& x, const Vector& scale,
                                   Index pairs) const {
  const Matrix halves = differences_near(log, x, scale, pairs).first;
  return halves / std::sqrt(static_cast<double>(halves.rows()));
}

Vector NoiseModel::variances_near(const Log& log, const Vector& x, const Vector& scale,
                                  Index pairs) const {
  // Noise that shrinks with the residuals can fall by orders of magnitude in one step. So a pair's
  // squared difference is capped at this multiple of the mean for the nearest point.
  constexpr double kMostRatio = 100;
  Matrix halves;
  Index nearest = 0;
  std::tie(halves, nearest) = differences_near(log, x, scale, pairs);
  if (nearest == 0) return Vector::Zero(log.width());
  if (heavy_tailed()) {
    return Vector::NullaryExpr(log.width(),
                               [&](Index k) { return square(robust_deviation(halves.col(k))); });
  }
  Vector weights = Vector::Ones(halves.rows());
  if (log.width() > 1) {
    const Eigen::ArrayXd sizes = halves.rowwise().squaredNorm().array() + 1e-300;
    weights = (kMostRatio * sizes.head(nearest).mean() / sizes).min(1.0);
  }
  return matmul(halves.cwiseAbs2().transpose(), weights) / static_cast<double>(halves.rows());
}

bool NoiseModel::often_agrees() const {
  return static_cast<double>(agreed_) >= kOften * static_cast<double>(agreed_ + differed_);
}

bool NoiseModel::yes_or_no() const {
  return often_agrees() && differed_ >= kEnoughEvents && jumps_are_alike();
}

bool NoiseModel::two_sided(Index high, Index low) {
  const auto fewer = static_cast<double>(std::min(high, low));
  return fewer >= 2 && fewer >= kOften * static_cast<double>(high + low);
}

void NoiseModel::note_outlier(double error) {
  ++(error > 0 ? high_ : low_);
  Vector& largest = error > 0 ? highest_ : lowest_;
  largest[0] = std::max(largest[0], std::abs(error));
  std::sort(largest.begin(), largest.end());
}

bool NoiseModel::heavy_tailed() const {
  // Several on one side that dwarf all on the other are costly events, which a median would hide.
  constexpr double kDwarfing = 30;
  const bool lopsided =
      highest_[0] > kDwarfing * lowest_.maxCoeff() || lowest_[0] > kDwarfing * highest_.maxCoeff();
  return !jumps_are_alike() && two_sided(high_, low_) && !lopsided;
}

bool NoiseModel::pairing_helps() const {
  // Paired designs spend about three times as much on each independent comparison.
  constexpr double kMostShareLeft = 0.3;
  return unpaired_share < kMostShareLeft;
}

void NoiseModel::transfer(const Fields& io, const Log& log) {
  io.list("pairs", pairs_, [&](const Fields& item, std::pair<Id, Id>& pair) {
    item("first", pair.first);
    item("second", pair.second);
    item.expect(log[pair.first].call == Call::kValue && log[pair.second].call == Call::kValue);
  });
  io("agreed", agreed_);
  io("differed", differed_);
  io("least_change", least_change_);
  io("most_change", most_change_);
  io("jump_variance", jump_variance_);
  io("agreed_size", agreed_size_);
  io("high", high_);
  io("low", low_);
  io("highest", highest_, highest_.size());
  io("lowest", lowest_, lowest_.size());
}

Vector variance_weights(const Vector& variances, bool rough) {
  // The quantile of the variances that counts as low, and the largest ratio of deviations kept.
  constexpr double kQuietShare = 0.1;
  constexpr double kRatio = 5;
  const Index noisy = (variances.array() > 0).count();
  if (noisy < 2) return Vector::Ones(variances.size());
  const Vector positive = variances(ranking(variances)).tail(noisy);
  const double quiet = positive[static_cast<Index>(kQuietShare * static_cast<double>(noisy))];
  return ((rough ? square(kRatio) : kRatio) * (quiet / variances.array().max(quiet)).sqrt())
      .min(1.0);
}

Vector balancing_weights(const Vector& residuals, const Vector& variances, double count,
                         bool rough) {
  const auto clear = residuals.array().square() * count > square(kClear) * variances.array();
  return clear.select(1, variance_weights(variances, rough));
}

}  // namespace pfcore
