#include "maxent/sampled/far_states.hpp"

#include <algorithm>
#include <cmath>
#include <numeric>
#include <vector>

#include "base/statistics.hpp"

namespace pfcore {
namespace {

constexpr int kSettlingSweeps = 12;
constexpr int kCountedSweeps = 24;
constexpr Index kDrawsForAMode = 256;

/// Independent variables are described by a chance for each level of each variable, in one vector.
class Indicators {
 public:
  explicit Indicators(const Grading& grading)
      : grading_(grading), first_(grading.counts.size() + 1) {
    std::partial_sum(grading.counts.begin(), grading.counts.end(), first_.begin() + 1);
  }

  /// The share of the points that have each level.
  Vector shares(const Matrix& points) const {
    Vector counts = Vector::Zero(first_.back());
    for (Index k = 0; k < points.cols(); ++k) {
      for (const double value : points.col(k)) ++counts[place(k, value)];
    }
    return counts / static_cast<double>(points.rows());
  }

  /// For each point, the sum of `values` over its levels.
  Vector sums(const Matrix& points, const Vector& values) const {
    Vector totals = Vector::Zero(points.rows());
    for (Index k = 0; k < points.cols(); ++k)
      totals += points.col(k).unaryExpr([&](double value) { return values[place(k, value)]; });
    return totals;
  }

  Matrix draw(const Vector& chances, Index count, Random& random) const {
    return Matrix::NullaryExpr(count, dim(), [&](Index /*row*/, Index k) {
      Index level = 0;
      for (double left = random.uniform();
           level + 1 < grading_.counts[k] && (left -= chances[first_[k] + level]) > 0;)
        ++level;
      return grading_.least + grading_.step * static_cast<double>(level);
    });
  }

  /// By `kind`: every variable at its rarest level, its lowest, its highest, or any.
  Vector extreme(const Vector& usual, int kind) const {
    Vector chances = Vector::Zero(usual.size());
    for (Index k = 0; k < dim(); ++k) {
      auto own = chances.segment(first_[k], grading_.counts[k]);
      Index level = kind == 1 ? 0 : own.size() - 1;
      if (kind == 0) usual.segment(first_[k], own.size()).minCoeff(&level);
      own[level] = 1;
      if (kind == 3) own.setConstant(1 / static_cast<double>(own.size()));
    }
    return chances;
  }

 private:
  Index dim() const { return static_cast<Index>(grading_.counts.size()); }
  Index place(Index k, double value) const {
    return first_[k] + static_cast<Index>((value - grading_.least) / grading_.step);
  }

  Grading grading_;
  std::vector<Index> first_;
};

/// The frequencies of each chain, after starts on the way from the `usual` ones to an extreme.
Matrix settled_chances(const Target& target, const Vector& alpha, const Indicators& levels,
                       const Vector& usual, Random& random) {
  constexpr int kKinds = 4;
  const std::unique_ptr<Sampler> chains = target.make_sampler();
  Matrix starts(kChains, target.dim());
  for (int lane = 0; lane < kChains; ++lane) {
    const double way = std::min(1.0, 1.5 * (kChains - lane) / kChains);
    starts.row(lane) =
        levels.draw(usual + way * (levels.extreme(usual, lane % kKinds) - usual), 1, random);
  }
  chains->restart(alpha, starts.reshaped(), random.fork(0));
  chains->advance(kSettlingSweeps, nullptr);
  Vector path(kCountedSweeps * starts.size());
  chains->advance(kCountedSweeps, path.data());
  const Matrix points = stacked(path.data(), kCountedSweeps, target.dim());
  // A little of the uniform gives every state a chance, and changes about one variable in each.
  const double spread = 1 / static_cast<double>(std::max(kCountedSweeps, target.dim()));
  Matrix chances(usual.size(), kChains);
  for (Index lane = 0; lane < kChains; ++lane) {
    chances.col(lane) =
        (1 - spread) *
            levels.shares(points(Eigen::seqN(lane, kCountedSweeps, kChains), Eigen::all)) +
        spread * levels.extreme(usual, kKinds - 1);
  }
  return chances;
}

}  // namespace

std::optional<FarStates> far_states(const Target& target, const Vector& alpha, double log_z,
                                    const Matrix& known, Random random) {
  constexpr std::size_t kMostModes = 8;
  constexpr Index kMostKnown = 8192;
  // A chain is far if fewer of the known draws than this lie over half way towards it.
  constexpr double kFew = 0.02;
  const std::optional<Grading> grading = target.grading();
  if (!grading) return {};
  const Indicators levels(*grading);
  const Matrix bulk = known(Eigen::seq(0, Eigen::last, known.rows() / kMostKnown + 1), Eigen::all);
  const Vector usual = levels.shares(bulk);
  const Matrix chances = settled_chances(target, alpha, levels, usual, random);
  const Vector distances = (chances.colwise() - usual).colwise().squaredNorm();
  FarStates far;
  std::vector<Vector> modes;
  ThreadPool alone;
  for (const int lane : ranking(-distances)) {
    const Vector own = chances.col(lane);
    const auto same = [&](const Vector& mode) {
      return 4 * (mode - own).squaredNorm() < distances[lane];
    };
    // Less than one variable's change from the usual is no new mode.
    if (distances[lane] < 1 || modes.size() == kMostModes) break;
    if (std::any_of(modes.begin(), modes.end(), same)) continue;
    const auto beyond = [&](const Matrix& points) -> Mask {
      return levels.sums(points, own - usual).array() >= (own - usual).dot(own + usual) / 2;
    };
    const double seen = beyond(bulk).cast<double>().mean();
    if (seen > kFew) continue;
    modes.push_back(own);
    const Matrix points = levels.draw(own, kDrawsForAMode, random);
    const std::unique_ptr<PointMeasure> measure = target.measure_on(points);
    const Eigen::ArrayXd logs = measure->log_weights() - measure->energies(alpha, alone) -
                                levels.sums(points, own.array().log());
    Eigen::ArrayXd weights = beyond(points).select((logs - log_z).min(100.0).exp(), 0);
    // One lucky draw must not raise an alarm.
    *std::max_element(weights.begin(), weights.end()) = 0;
    const double mass = std::min(weights.mean(), 1.0);
    if (seen < mass / 4) far.missing = std::max(far.missing, mass);
    append_rows(far.draws.points, points, kMostModes * kDrawsForAMode);
  }
  if (modes.empty()) return {};
  far.draws.cost_per_point = static_cast<double>(modes.size()) * (10 + 2 * target.dim());
  far.draws.log_intensity = [levels, modes](const Matrix& points, PointMeasure& /*potentials*/,
                                            const Vector& /*log_base*/, ThreadPool& /*pool*/) {
    Vector total = Vector::Constant(points.rows(), -kInfinity);
    for (const Vector& mode : modes)
      total = log_sum(total, levels.sums(points, mode.array().log()));
    return Vector(total.array() + std::log(kDrawsForAMode));
  };
  return far;
}

}  // namespace pfcore
