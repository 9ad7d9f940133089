#include "estimator/ising/rare_states.hpp"

#include <cmath>

#include "base/random.hpp"
#include "estimator/ising/spin_block.hpp"

namespace pfcore {
namespace {

constexpr Index kLevels = 12;
constexpr Index kDrawsForARareState = 4;
constexpr double kSoftening = 0.97;
/// In nats below the usual states: a mode that is lower cannot rise in one step.
constexpr double kOutOfReach = 30;

/// The means of independent spins that best stand for the model where `way . s` is `level`.
Vector mean_field_at(const Matrix& couplings, const Vector& way, double level, Vector means) {
  const Index spins = way.size();
  double pull = 0;
  for (int pass = 0; pass < 40; ++pass) {
    const Eigen::ArrayXd fields =
        -(couplings.bottomRightCorner(spins, spins) * means + couplings.col(0).tail(spins));
    Vector next;
    for (int step = 0; step < 3; ++step) {
      next = (fields + pull * way.array()).tanh();
      pull += std::clamp((level - way.dot(next)) / ((1 - next.array().square()).sum() + 1e-9), -0.5,
                         0.5);
    }
    means = (means + next) / 2;
  }
  return kSoftening * means;
}

Vector energies_of(const Matrix& couplings, const Matrix& rows) {
  constexpr Index kRowsAtOnce = 1024;
  const Index spins = rows.cols();
  Vector energies = rows * couplings.col(0).tail(spins);
  const Eigen::MatrixXf pairs = couplings.bottomRightCorner(spins, spins).cast<float>() / 2;
  for (Index first = 0; first < rows.rows(); first += kRowsAtOnce) {
    const Eigen::MatrixXf block =
        rows.middleRows(first, std::min(kRowsAtOnce, rows.rows() - first)).cast<float>();
    energies.segment(first, block.rows()) +=
        (block * pairs).cwiseProduct(block).rowwise().sum().cast<double>();
  }
  return energies;
}

Eigen::ArrayXd log_add(const Eigen::ArrayXd& a, const Eigen::ArrayXd& b) {
  return a.max(b) + (1 + (-(a - b).abs()).exp()).log();
}

}  // namespace

WeightedSpins with_rare_states(const Matrix& draws, const Vector& alpha) {
  const Index spins = draws.cols();
  const Matrix couplings = pair_matrix(alpha, static_cast<int>(spins));
  const Vector usual = draws.colwise().mean();
  const Vector way = (usual.array() > 0).select(-1, Vector::Ones(spins));
  const Vector levels =
      Vector::LinSpaced(kLevels, way.dot(usual), 0.9 * static_cast<double>(spins));
  Matrix means(kLevels, spins);
  for (Index k = 0; k < kLevels; ++k) {
    means.row(k) =
        mean_field_at(couplings, way, levels[k], k > 0 ? Vector(means.row(k - 1)) : usual);
  }
  const Eigen::ArrayXXd up = (1 + means.array()) / 2;
  const Vector log_masses = -energies_of(couplings, means) -
                            (up * up.log() + (1 - up) * (1 - up).log()).rowwise().sum().matrix();
  // Where the spins have no usual side, the draws already cover this way.
  if (levels[0] > -0.3 * static_cast<double>(spins) ||
      log_masses.tail(kLevels / 2).maxCoeff() < log_masses[0] - kOutOfReach)
    return {draws, Vector::Zero(draws.rows())};

  const Index each = draws.rows() / (kLevels * kDrawsForARareState) + 1;
  Matrix rows(draws.rows() + kLevels * each, spins);
  rows.topRows(draws.rows()) = draws;
  Random random(0);
  for (Index spin = 0; spin < spins; ++spin) {
    for (Index i = 0; i < kLevels * each; ++i)
      rows(draws.rows() + i, spin) = random.uniform() < up(i / each, spin) ? 1 : -1;
  }

  // Each state counts by its probability over its expected number in the whole mixture.
  const Eigen::ArrayXd heights = -energies_of(couplings, rows);
  Eigen::ArrayXd expected = Eigen::ArrayXd::Constant(rows.rows(), -1e30);
  for (Index k = 0; k < kLevels; ++k) {
    const Vector slopes = (up.row(k) / (1 - up.row(k))).log().transpose() / 2;
    const double constant =
        (up.row(k) * (1 - up.row(k))).log().sum() / 2 + std::log(static_cast<double>(each));
    expected = log_add(expected, (rows * slopes).array() + constant);
  }
  // Bridge sampling: log Z is where those weights add up to 1.
  double log_z = log_masses[0];
  Eigen::ArrayXd log_weights;
  for (int pass = 0; pass < 30; ++pass) {
    log_weights = heights - log_z -
                  log_add(heights - log_z + std::log(static_cast<double>(draws.rows())), expected);
    const double from_added = log_weights.tail(kLevels * each).exp().sum();
    const double left_by_draws = 1 - log_weights.head(draws.rows()).exp().sum();
    const double change = std::log(from_added / std::max(left_by_draws, 1e-12));
    if (!(std::abs(change) > 1e-3) || !std::isfinite(change)) break;
    log_z += change;
  }
  return {rows, log_weights};
}

}  // namespace pfcore
