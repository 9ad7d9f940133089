#include "posterior/smc_sampler.hpp"

#include <utility>

#include "base/resampling.hpp"
#include "base/statistics.hpp"
#include "base/weights.hpp"
#include "mixture/em_fit.hpp"

namespace pfcore {
namespace {

Vector weights_of_logs(const Vector& logs) {
  const Vector weights =
      (logs.array() > -kInfinity).select((logs.array() - logs.maxCoeff()).exp(), 0);
  return weights / weights.sum();
}

class Particles {
 public:
  Particles(Matrix points, const LogDensity& start, const LogDensity& target)
      : start_(start), target_(target), points_(std::move(points)), logs_(logs_at(points_)) {
    require(logs_.col(1).maxCoeff() > -kInfinity, "the density is zero at every particle");
  }

  Vector log_ratios() const { return logs_.col(1) - logs_.col(0); }
  SmcDraws particles() const { return {points_, logs_.col(1)}; }

  void resample(const Vector& weights, Index count, Random random) {
    std::vector<int> parents =
        pfcore::resample(Resampling::kSystematic, weights, static_cast<int>(count), random.fork(0));
    // Shuffle, so that any block of rows is a sample too.
    random.shuffle(parents.begin(), parents.end());
    points_ = rows_of(points_, parents);
    logs_ = rows_of(logs_, parents);
  }

  // Independence proposals from `cover` can cross between modes, and separate duplicates at once.
  // Where few are accepted, differential-evolution steps, along the difference of two particles,
  // can follow a thin ridge (ter Braak, 2006).
  void move(double power, double unmoved, const StudentMixture& cover, Random random,
            ThreadPool& pool) {
    constexpr int kMostSweeps = 40;
    constexpr double kLeastAcceptance = 0.2;
    // An accepted differential-evolution step counts as this much of an independent draw.
    constexpr double kWorthOfAStep = 0.5;
    const Index count = points_.rows();
    Vector stayed = Vector::Ones(count);
    double acceptance = 1;
    for (int sweep = 0; sweep < kMostSweeps && stayed.mean() > unmoved; ++sweep) {
      pool.poll();
      const bool independent = sweep % 2 == 0 || acceptance > kLeastAcceptance;
      Matrix proposed(count, points_.cols());
      for (Index i = 0; i < count; ++i)
        proposed.row(i) = independent ? cover.draw(random) : step_from(i, random);
      const Matrix logs = logs_at(proposed);
      Vector gains = matmul(logs - logs_, Vector{{1 - power, power}});
      if (independent)
        gains += cover.log_density(Points(points_)) - cover.log_density(Points(proposed));
      double accepted = 0;
      for (Index i = 0; i < count; ++i) {
        if (!(std::log(random.uniform()) < gains[i])) continue;
        points_.row(i) = proposed.row(i);
        logs_.row(i) = logs.row(i);
        stayed[i] *= independent ? 0 : 1 - kWorthOfAStep;
        ++accepted;
      }
      if (independent) acceptance = accepted / static_cast<double>(count);
    }
  }

 private:
  Matrix logs_at(const Matrix& points) const {
    Matrix logs = Matrix::Zero(points.rows(), 2);
    logs.col(1) = target_(points);
    if (start_) logs.col(0) = start_(points);
    for (auto row : logs.rowwise()) {
      if (!row.allFinite()) row << 0, -kInfinity;
    }
    return logs;
  }

  /// A differential-evolution proposal, scaled by 1/30 to 1 times the optimum for a Gaussian.
  Vector step_from(Index i, Random& random) const {
    const auto count = static_cast<int>(points_.rows());
    const double length =
        1.7 / std::sqrt(static_cast<double>(points_.cols())) * std::pow(30, -random.uniform());
    const int from = random.below(count);
    const int to = random.below(count);
    return points_.row(i) + length * (points_.row(to) - points_.row(from));
  }

  const LogDensity& start_;
  const LogDensity& target_;
  Matrix points_;
  /// A column for the start, and one for the target.
  Matrix logs_;
};

Matrix draws_from(const StudentMixture& cover, Index count, Random random) {
  Matrix points(count, cover.components()[0].centre.size());
  for (auto row : points.rowwise()) row = cover.draw(random);
  return points;
}

}  // namespace

StudentMixture fit_proposal(const Matrix& points, Random random) {
  constexpr Index kMostRows = 2000;
  constexpr Index kMostInCover = 16;
  constexpr double kShareOfTheWhole = 0.1;
  const Index dim = points.cols();
  const Index rows = std::min(points.rows(), kMostRows);
  const Index components = std::clamp<Index>(rows / (30 + 2 * dim * dim), 1, kMostInCover);
  const Smoothing smoothing{static_cast<double>(dim), 0.01, 1.2, 10};
  std::vector<StudentComponent> all =
      fitted_mixture(points.topRows(rows), components, smoothing, 6, random).components();
  // Many small components fit the particles too tightly, so add a wide one that spans them all.
  all.push_back(fitted_mixture(points.topRows(rows), 1, smoothing, 0, random).components()[0]);
  all.back().share *= kShareOfTheWhole;
  return {std::move(all), smoothing.degrees};
}

double next_power(const Vector& log_weights, double most) {
  const double wanted = static_cast<double>((log_weights.array() > -kInfinity).count()) / 2;
  const auto enough = [&](double power) {
    return effective_sample_size(weights_of_logs(power * log_weights)) >= wanted;
  };
  if (enough(most)) return most;
  double low = 1e-12 * most;
  for (double high = most; high > 1.05 * low;) {
    const double middle = std::sqrt(low * high);
    (enough(middle) ? low : high) = middle;
  }
  return low;
}

SmcDraws temper(Matrix points, const LogDensity& start, const LogDensity& target, double unmoved,
                Random random, ThreadPool& pool) {
  constexpr Index kMostStages = 100;
  constexpr double kUnmovedOnTheWay = 0.3;
  const Index count = points.rows();
  Particles swarm(std::move(points), start, target);
  double left = 1;
  for (Index stage = 1; left > 0; ++stage) {
    const Random own = random.fork(stage);
    const double step = stage < kMostStages ? next_power(swarm.log_ratios(), left) : left;
    swarm.resample(weights_of_logs(step * swarm.log_ratios()), count, own.fork(0));
    left -= step;
    swarm.move(1 - left, left > 0 ? kUnmovedOnTheWay : unmoved,
               fit_proposal(swarm.particles().points, own.fork(1)), own.fork(2), pool);
  }
  return swarm.particles();
}

SmcDraws temper_from_cover(const Matrix& points, const LogDensity& target, Random random,
                           ThreadPool& pool) {
  const StudentMixture cover = fit_proposal(points, random.fork(0));
  const LogDensity start = [&](const Matrix& rows) { return cover.log_density(Points(rows)); };
  return temper(draws_from(cover, points.rows(), random.fork(1)), start, target, 0.05,
                random.fork(2), pool);
}

double log_integral(const Matrix& particles, const LogDensity& target, Random random) {
  constexpr Index kDraws = 20'000;
  const StudentMixture cover = fit_proposal(particles, random.fork(0));
  const Matrix points = draws_from(cover, kDraws, random.fork(1));
  const Vector logs = target(points) - cover.log_density(Points(points));
  return logs.maxCoeff() + std::log((logs.array() - logs.maxCoeff()).exp().mean());
}

SmcDraws multiply(const Matrix& points, const LogDensity& target, Index count, double unmoved,
                  Random random, ThreadPool& pool) {
  // Differential-evolution steps need other particles to take their directions from.
  constexpr Index kLeastParticles = 200;
  const LogDensity none;
  Particles swarm(points, none, target);
  swarm.resample(weights_of_logs(1e-300 * swarm.log_ratios()), std::max(count, kLeastParticles),
                 random.fork(0));
  swarm.move(1, unmoved, fit_proposal(points, random.fork(1)), random.fork(2), pool);
  const SmcDraws all = swarm.particles();
  return {all.points.topRows(count), all.log_target.head(count)};
}

}  // namespace pfcore
