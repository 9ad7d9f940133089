#include "families/callback/probes.hpp"

#include <algorithm>
#include <cmath>
#include <functional>

#include "base/random.hpp"

namespace pfcore {
namespace {

constexpr Index kRayLength = 37;
constexpr Index kCloudSize = 2048;

Matrix normal_matrix(Index rows, Index columns, Random& random) {
  return random.normals(rows * columns).reshaped(rows, columns);
}

/// The first rays follow the axes. The others are diagonal, straight in t, or straight in x.
Matrix probing_ray(int index, int dim, Random& random) {
  Vector radii(kRayLength);
  radii << Vector::LinSpaced(15, 1, 8), Vector::LinSpaced(22, 9, 30);
  Matrix direction = normal_matrix(1, dim, random);
  direction /= direction.cwiseAbs().maxCoeff();
  if (index < 2 * dim) {
    direction.setZero();
    direction(0, index / 2) = index % 2 == 0 ? -1 : 1;
  } else if (index % 3 == 0) {
    direction = (2 * direction.array()).round().sign();
  }
  if (index < 2 * dim || index % 3 != 2) return radii * direction;
  const Matrix far = matmul(Chart::stretch(Chart::stretch(radii.cwiseMin(18.0))), direction);
  return Chart::unstretch(Chart::unstretch(far));
}

struct Summit {
  Eigen::RowVectorXd t;
  double height;
};

/// Maximises `heights` by random search. `heights` may move the trial points that it is given.
Summit climb(const std::function<Vector(Matrix&)>& heights, Summit best, int rounds,
             double finest) {
  Random random(0);
  double radius = 1;
  for (int round = 0; round < rounds && radius > finest; ++round) {
    Matrix trials = (radius * normal_matrix(64, best.t.size(), random)).rowwise() + best.t;
    Index winner = 0;
    const double height = heights(trials).maxCoeff(&winner);
    radius *= height > best.height ? 1.1 : 0.5;
    if (height > best.height) best = {trials.row(winner), height};
  }
  return best;
}

}  // namespace

Probes::Probes(const ChartedFamily& family) {
  const int dim = family.dim();
  const int rays = 2 * dim + (dim > 1 ? 48 * std::min(dim, 6) : 0);
  Random random(0);
  points_.resize(rays * kRayLength + kCloudSize, dim);
  for (int ray = 0; ray < rays; ++ray) {
    points_.middleRows(ray * kRayLength, kRayLength) = probing_ray(ray, dim, random);
  }
  points_.bottomRows(kCloudSize) =
      Vector::LinSpaced(kCloudSize, 0.3, 3).asDiagonal() * normal_matrix(kCloudSize, dim, random);
  table_ = family.table(points_);
  log_size_ = table_.potentials.cwiseAbs().rowwise().maxCoeff().cwiseMax(1.0).array().log();
  ends_ray_.assign(points_.rows(), false);
  for (int ray = 0; ray < rays; ++ray) {
    Index last = (ray + 1) * kRayLength - 1;
    while (last > ray * kRayLength && table_.overflowed[last]) --last;
    ends_ray_[last] = true;
  }
}

bool Probes::normalisable(const ChartedFamily& family, const Vector& alpha) const {
  constexpr double kLeastFall = 12;
  const Vector heights = log_density(alpha);
  const double peak = heights.maxCoeff();
  for (Index row = 0; row < heights.size(); ++row) {
    if (!ends_ray_[row]) continue;
    // A bounded potential can push a tail down by any amount, and still leave it rising.
    const bool rising =
        row % kRayLength > 0 && heights[row] > heights[row - 1] && heights[row - 1] > -kInfinity;
    if (rising || !(peak - heights[row] > kLeastFall)) return false;
  }
  return family.dim() == 1 || !has_rising_ridge(family, alpha, heights);
}

// The rays can miss a narrow cone in which the energy falls. So find the highest point on a distant
// shell and, if it is high, climb from it to see whether it leads to a mode or towards infinity.
bool Probes::has_rising_ridge(const ChartedFamily& family, const Vector& alpha,
                              const Vector& heights) const {
  constexpr double kShell = 5;
  constexpr double kOutOfSight = 11;
  const Eigen::ArrayXd radii = points_.cwiseAbs().rowwise().maxCoeff();
  Index start = 0;
  ((radii - kShell).abs() < 0.1).select(heights, -kInfinity).maxCoeff(&start);
  const Summit on_shell = climb(
      [&](Matrix& t) {
        t = (kShell / t.cwiseAbs().rowwise().maxCoeff().array()).matrix().asDiagonal() * Matrix(t);
        return family.log_density(t, alpha);
      },
      {points_.row(start), heights[start]}, 10 * family.dim(), 0.02);
  if (on_shell.height < heights.maxCoeff() - 5) return false;
  const Summit top = climb([&](Matrix& t) { return family.log_density(t, alpha); }, on_shell,
                           100 * family.dim(), 1e-4);
  return top.t.cwiseAbs().maxCoeff() > kOutOfSight;
}

std::vector<Vector> Probes::peaks(const Vector& alpha) const {
  constexpr std::size_t kMostPeaks = 16;
  const Vector heights = log_density(alpha);
  std::vector<Vector> found;
  for (const int row : ranking(-(heights + log_size_).head(points_.rows() - kCloudSize))) {
    if (found.size() == kMostPeaks || !(heights[row] > -kInfinity)) break;
    const bool peaks = row % kRayLength > 0 && heights[row] > heights[row - 1] &&
                       (ends_ray_[row] || heights[row] >= heights[row + 1]);
    if (peaks) found.emplace_back(points_.row(row));
  }
  return found;
}

std::vector<Vector> Probes::heavy_outside(const Vector& alpha, const Box& box, double level) const {
  const Vector weights = log_density(alpha) + log_size_;
  std::vector<Vector> found;
  for (Index row = 0; row < weights.size(); ++row) {
    if (weights[row] > level && (ends_ray_[row] || !box.contains(points_.row(row)))) {
      found.emplace_back(points_.row(row));
    }
  }
  return found;
}

double Probes::lowest_energy(const ChartedFamily& family, const Vector& alpha) const {
  constexpr int kStarts = 4;
  const auto energies = [&](const ChartedFamily::Table& table) -> Vector {
    return (table.log_base.array() > -kInfinity).select(matmul(table.potentials, alpha), kInfinity);
  };
  const Vector known = energies(table_);
  const std::vector<int> order = ranking(known);
  double lowest = kInfinity;
  for (int start = 0; start < kStarts; ++start) {
    const Summit summit =
        climb([&](Matrix& t) -> Vector { return -energies(family.table(t)); },
              {points_.row(order[start]), -known[order[start]]}, 100 * family.dim(), 1e-7);
    lowest = std::min(lowest, -summit.height);
  }
  return lowest;
}

}  // namespace pfcore
