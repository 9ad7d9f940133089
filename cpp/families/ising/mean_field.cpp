#include "families/ising/mean_field.hpp"

#include <cmath>

#include "families/ising/ising.hpp"

namespace pfcore {
namespace {

constexpr Index kLevels = 12;

/// The spins' means in the mean-field approximation, under the constraint `way . s` = `level`.
Vector mean_field_at(const Matrix& couplings, const Vector& way, double level, Vector means) {
  const Index spins = way.size();
  double pull = 0;
  for (int pass = 0; pass < 40; ++pass) {
    const Eigen::ArrayXd fields =
        -(matmul(couplings.bottomRightCorner(spins, spins), means) + couplings.col(0).tail(spins));
    Vector next;
    for (int step = 0; step < 3; ++step) {
      next = (fields + pull * way.array()).tanh();
      pull += std::clamp((level - way.dot(next)) / ((1 - next.array().square()).sum() + 1e-9), -0.5,
                         0.5);
    }
    means = (means + next) / 2;
  }
  // Even at the end of the path, about one spin in each state is flipped.
  const double most = 1 - 2 / static_cast<double>(spins + 2);
  return means.cwiseMin(most).cwiseMax(-most);
}

}  // namespace

std::optional<Draws> rare_states(const Vector& alpha, const Vector& usual, Index count,
                                 Random random) {
  const Index spins = usual.size();
  const Matrix couplings = pair_matrix(alpha, static_cast<int>(spins));
  const Vector way = (usual.array() > 0).select(-1, Vector::Ones(spins));
  // If the means are near zero, the ordinary draws already cover this direction.
  if (way.dot(usual) > -0.3 * static_cast<double>(spins)) return std::nullopt;
  const Vector levels =
      Vector::LinSpaced(kLevels, way.dot(usual), 0.995 * static_cast<double>(spins));
  Matrix means(kLevels, spins);
  for (Index k = 0; k < kLevels; ++k) {
    means.row(k) =
        mean_field_at(couplings, way, levels[k], k > 0 ? Vector(means.row(k - 1)) : usual);
  }
  const Eigen::ArrayXXd up = (1 + means.array()) / 2;
  const Index each = count / kLevels + 1;
  Matrix rows(kLevels * each, spins);
  for (Index spin = 0; spin < spins; ++spin) {
    for (Index i = 0; i < rows.rows(); ++i)
      rows(i, spin) = random.uniform() < up(i / each, spin) ? 1 : -1;
  }
  const Matrix slopes = (up / (1 - up)).log().transpose() / 2;
  const Vector constants =
      (up * (1 - up)).log().rowwise().sum() / 2 + std::log(static_cast<double>(each));
  const auto log_intensity = [slopes, constants](const Matrix& points, PointMeasure& /*potentials*/,
                                                 const Vector& /*log_base*/, ThreadPool& /*pool*/) {
    const Matrix logs = matmul(points, slopes).rowwise() + constants.transpose();
    Vector total = logs.col(0);
    for (Index k = 1; k < kLevels; ++k) total = log_sum(total, logs.col(k));
    return total;
  };
  return Draws{std::move(rows), log_intensity, kLevels * (10 + 0.2 * static_cast<double>(spins))};
}

}  // namespace pfcore
