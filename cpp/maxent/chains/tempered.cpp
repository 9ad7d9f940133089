#include "maxent/chains/tempered.hpp"

#include <algorithm>
#include <cmath>
#include <vector>

#include "base/statistics.hpp"
#include "maxent/chains/tempering.hpp"

namespace pfcore {
namespace {

constexpr Index kLanes = TemperedRuns::kLanes;
constexpr double kCostOfSwap = 40;

/// For the regression on control variates: the draws kept for each control, the rows wanted for
/// each control, and the most draws for each row.
constexpr Index kKeptForAControl = 200;
constexpr Index kRowsPerControl = 25;
constexpr Index kDrawsPerRegressedRow = 32;

constexpr double kShareOfFewLanes = 0.08;

/// The box beyond each face of which only `share` of the lanes have been.
Box box_within(const Matrix& lowest, const Matrix& highest, double share) {
  Box box{Vector(lowest.cols()), Vector(lowest.cols())};
  for (Index axis = 0; axis < lowest.cols(); ++axis) {
    box.lower[axis] = quantile(lowest.col(axis), share);
    box.upper[axis] = quantile(highest.col(axis), 1 - share);
  }
  return box;
}

/// Rows whose Gram matrix is the covariance of the mean of these lanes' means.
Matrix noise_of(const Matrix& means) {
  return (means.rowwise() - means.colwise().mean()) / std::sqrt(kLanes * (kLanes - 1.0));
}

/// At each x, the log of the sum of exp(slope * x + height) over the pairs (slope, height).
Vector log_sum_of_lines(const std::vector<std::pair<double, double>>& lines, const Vector& x) {
  const auto exponentiate = kernels_for().exponentiate;
  Eigen::ArrayXd highest = Eigen::ArrayXd::Constant(x.size(), -kInfinity);
  for (const auto& [slope, height] : lines) highest = highest.max(slope * x.array() + height);
  Eigen::ArrayXd terms = Eigen::ArrayXd::Zero((x.size() + kChains - 1) / kChains * kChains);
  Eigen::ArrayXd total = Eigen::ArrayXd::Zero(x.size());
  for (const auto& [slope, height] : lines) {
    terms.head(x.size()) = (slope * x.array() + height - highest).min(0.0);
    terms.tail(terms.size() - x.size()).setZero();
    exponentiate(terms.data(), static_cast<int>(terms.size()));
    total += terms.head(x.size());
  }
  return highest + total.log();
}

/// The autocorrelation time, in rounds, of the slowest variable or square of one.
double autocorrelation_time(Tempering& tempering, ThreadPool& pool) {
  const Matrix& x = tempering.coldest().positions();
  const Eigen::RowVectorXd centre = x.colwise().mean();
  Eigen::ArrayXXd values(kChains, 2 * x.cols());
  for (int rounds = 256;; rounds *= 4) {
    Eigen::ArrayXXd means = Eigen::ArrayXXd::Zero(values.rows(), values.cols());
    Eigen::ArrayXXd squares = means;
    for (int round = 0; round < rounds; ++round) {
      pool.poll();
      tempering.advance(1, nullptr);
      values << x.rowwise() - centre, (x.rowwise() - centre).cwiseAbs2();
      means += values / rounds;
      squares += values.square() / rounds;
    }
    const Eigen::ArrayXXd grand = means.colwise().mean().square();
    const Eigen::ArrayXXd between = means.square().colwise().mean() - grand;
    const Eigen::ArrayXXd total = squares.colwise().mean() - grand;
    const double time = rounds * (between / (total + 1e-9 * grand + 1e-300)).maxCoeff();
    if (time < rounds / 8.0 || rounds >= 4096) return std::max(time, 1.0);
  }
}

}  // namespace

double TemperedSample::r_hat(const Vector& variances) const {
  const double share = (between_lanes.array() / variances.array().max(1e-300)).maxCoeff();
  return std::max(1.0, std::sqrt((1 - kLanes / count) / std::max(1 - share, 1e-6)));
}

struct TemperedRuns::Run {
  std::unique_ptr<Tempering> tempering;
  Matrix sums;
  Matrix control_sums;
  /// Each lane's extremes.
  Matrix lowest;
  Matrix highest;
};

TemperedRuns::TemperedRuns(const Target& target, const Vector& alpha, bool controlled,
                           double burn_in, Random random, ThreadPool& pool)
    : target_(target),
      alpha_(alpha),
      controlled_(controlled && target.has_controls()),
      pool_(pool),
      runs_(kRuns) {
  pool.for_each(kRuns, [&](int index, int /*worker*/) {
    Run& run = runs_[index];
    run.tempering = std::make_unique<Tempering>(target, alpha, burn_in, random.fork(index), pool);
    const Matrix& x = run.tempering->coldest().positions();
    run.sums.setZero(kChains, target.size());
    if (controlled_) run.control_sums = run.sums;
    run.lowest = run.highest = x;
  });
}

TemperedRuns::~TemperedRuns() = default;

void TemperedRuns::draw(double count) {
  const int block = target_.rounds_at_once();
  const Index wanted = static_cast<Index>(std::ceil(count / (kLanes * block))) * block;
  const Index rounds = wanted - rounds_;
  if (rounds <= 0) return;
  // The kept draws are replaced when this call at least doubles the run, so they lie further apart.
  const Index keep =
      controlled_ ? std::min(kKeptForAControl * target_.size() + 2048, target_.most_pooled() / 3)
                  : target_.draws_to_keep();
  const Index kept_rounds = rounds < rounds_ ? 0 : std::min(rounds, (keep + kLanes - 1) / kLanes);
  Matrix kept(kept_rounds * kLanes, target_.dim());
  pool_.for_each(kRuns, [&](int index, int /*worker*/) { advance(index, rounds, kept); });
  rounds_ = wanted;
  if (kept_rounds > 0) kept_ = std::move(kept);
  if (controlled_) regress();
}

void TemperedRuns::advance(int index, Index rounds, Matrix& kept) {
  Run& run = runs_[index];
  Replica& coldest = run.tempering->coldest();
  const Matrix& x = coldest.positions();
  const Index kept_rounds = kept.rows() / kLanes;
  const Index spacing = rounds / std::max<Index>(kept_rounds, 1);
  const int block = target_.rounds_at_once();
  Matrix draws(kChains, block * x.cols());
  Index next = 0;
  for (Index first = 0; first < rounds; first += block) {
    pool_.poll();
    run.tempering->advance(block, draws.data());
    coldest.add_potentials(draws.data(), block, run.sums);
    if (controlled_) coldest.add_controls(draws.data(), block, run.control_sums);
    run.lowest = run.lowest.cwiseMin(x);
    run.highest = run.highest.cwiseMax(x);
    for (; next < kept_rounds && next * spacing < first + block; ++next) {
      kept.middleRows(next * kLanes + index * kChains, kChains) =
          draws.middleCols((next * spacing - first) * x.cols(), x.cols());
    }
  }
}

// Each half of the lanes uses coefficients from the other half. Fitted to its own draws, the
// controls would explain away a lone visit to a far mode, and hide that it was ever there.
void TemperedRuns::regress() {
  constexpr Index kHalf = kLanes / 2;
  const Index wanted =
      std::max(kRowsPerControl * target_.size(), rounds_ * kHalf / kDrawsPerRegressedRow);
  const Index rounds = std::min(kept_.rows() / kLanes, wanted / kHalf + 1);
  if (rounds * kHalf < 2 * regressed_rows_) return;
  regressed_rows_ = rounds * kHalf;
  const Index spacing = kept_.rows() / kLanes / rounds;
  pool_.for_each(2, [&](int half, int /*worker*/) {
    Matrix rows(regressed_rows_, kept_.cols());
    for (Index round = 0; round < rounds; ++round)
      rows.middleRows(round * kHalf, kHalf) =
          kept_.middleRows(round * spacing * kLanes + half * kHalf, kHalf);
    coefficients_[1 - half] = target_.regress_on_controls(rows, alpha_, pool_);
  });
}

void TemperedRuns::exchange(int times) {
  pool_.for_each(kRuns, [&](int index, int /*worker*/) {
    for (Tempering& tempering = *runs_[index].tempering; tempering.exchanges() < times;) {
      pool_.poll();
      tempering.exchange();
    }
  });
}

TemperedSample TemperedRuns::sample() const {
  TemperedSample sample;
  sample.count = static_cast<double>(rounds_ * kLanes);
  Matrix lowest(kLanes, target_.dim());
  Matrix highest(kLanes, target_.dim());
  sample.log_z = target_.reference_log_z();
  Matrix means(kLanes, target_.size());
  Matrix controls(kLanes, coefficients_[0].rows());
  for (Index index = 0; index < kRuns; ++index) {
    const Run& run = runs_[index];
    const Tempering& tempering = *run.tempering;
    means.middleRows(index * kChains, kChains) = run.sums / static_cast<double>(rounds_);
    if (controlled_)
      controls.middleRows(index * kChains, kChains) =
          run.control_sums / static_cast<double>(rounds_);
    lowest.middleRows(index * kChains, kChains) = run.lowest;
    highest.middleRows(index * kChains, kChains) = run.highest;
    sample.log_z += tempering.log_ratios()[tempering.size() - 1] / kRuns;
    sample.log_z_error =
        std::hypot(sample.log_z_error, std::sqrt(tempering.log_ratio_variance()) / kRuns);
    const auto swaps = static_cast<double>(tempering.exchanges() * tempering.size());
    sample.cost += kChains * (tempering.sweeps() * target_.cost_per_sweep() + swaps * kCostOfSwap);
  }
  sample.frequented = box_within(lowest, highest, kShareOfFewLanes);
  sample.noise = noise_of(means);
  sample.between_lanes = kLanes * sample.noise.colwise().squaredNorm();
  if (controlled_) {
    // Controls have a mean of zero in each mode alone, so lanes that differ in their modes still
    // differ as much afterwards.
    Matrix adjusted = means;
    adjusted.topRows(kLanes / 2) -= matmul(controls.topRows(kLanes / 2), coefficients_[0]);
    adjusted.bottomRows(kLanes / 2) -= matmul(controls.bottomRows(kLanes / 2), coefficients_[1]);
    const Matrix noise = noise_of(adjusted);
    const double left =
        (kLanes * noise.colwise().squaredNorm().transpose().array() / sample.between_lanes.array())
            .mean();
    if (left < 1) {
      means = adjusted;
      sample.noise = noise;
      sample.control_gain = 1 / left;
    }
  }
  sample.moments = means.colwise().mean();
  return sample;
}

Draws TemperedRuns::draws() && {
  // For each density, its beta and the log of its count over its Z.
  std::vector<std::pair<double, double>> levels{
      {1, std::log(static_cast<double>(kept_.rows())) - sample().log_z}};
  Index next = kept_.rows();
  Index hot = 0;
  for (const Run& run : runs_) hot += kChains * (run.tempering->size() - 1);
  kept_.conservativeResize(next + hot, Eigen::NoChange);
  for (const Run& run : runs_) {
    const Vector log_ratios = run.tempering->log_ratios();
    for (Index replica = 0; replica + 1 < log_ratios.size(); ++replica, next += kChains) {
      kept_.middleRows(next, kChains) = run.tempering->positions(replica);
      levels.emplace_back(run.tempering->beta(replica),
                          std::log(kChains) - log_ratios[replica] - target_.reference_log_z());
    }
  }
  const auto log_intensity = [&target = target_, alpha = alpha_, levels](
                                 const Matrix& points, PointMeasure& potentials,
                                 const Vector& log_base, ThreadPool& pool) {
    const Vector reference = target.log_reference(points);
    const Vector lift = (log_base - potentials.energies(alpha, pool) - reference).cwiseMax(-1e100);
    return Vector(reference + log_sum_of_lines(levels, lift));
  };
  const double cost = target_.cost_per_point() + 4.0 * static_cast<double>(levels.size());
  return {std::move(kept_), log_intensity, cost};
}

double tempered_log_z(const Target& target, const Vector& alpha, Random random, ThreadPool& pool) {
  constexpr int kMostExchanges = 5000;
  TemperedRuns runs(target, alpha, false, TemperedRuns::kFullBurnIn, random, pool);
  runs.draw(1);
  for (int times = 40;; times *= 2) {
    runs.exchange(times);
    const TemperedSample sample = runs.sample();
    if (sample.log_z_error < 0.01 || times > kMostExchanges) return sample.log_z;
  }
}

RowMatrix thinned_draws(const Target& target, const Vector& alpha, Index count, Random random,
                        ThreadPool& pool) {
  constexpr int kRuns = TemperedRuns::kRuns;
  RowMatrix draws(count, target.dim());
  const Index batches = (count + kChains - 1) / kChains;
  pool.for_each(static_cast<int>(std::min<Index>(kRuns, batches)), [&](int index, int /*worker*/) {
    Tempering tempering(target, alpha, TemperedRuns::kFullBurnIn, random.fork(index), pool);
    const double spacing = 3 * autocorrelation_time(tempering, pool);
    for (Index batch = index; batch < batches; batch += kRuns) {
      for (int done = 0; done < spacing; done += 2) {
        pool.poll();
        tempering.advance(2, nullptr);
      }
      const Index rows = std::min<Index>(kChains, count - batch * kChains);
      draws.middleRows(batch * kChains, rows) = tempering.coldest().positions().topRows(rows);
    }
  });
  return draws;
}

}  // namespace pfcore
