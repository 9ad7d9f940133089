#include "estimator/ising/spin_measures.hpp"

#include <algorithm>
#include <cmath>
#include <utility>

#include "base/linalg.hpp"
#include "base/random.hpp"
#include "estimator/table_measure.hpp"

namespace pfcore {
namespace {

/// The inverse of the Hessian that Gaussian variables with the spins' covariance would have.
class GaussianInverse {
 public:
  GaussianInverse(const Matrix& products, double ridge)
      : spins_(static_cast<int>(products.rows()) - 1), mean_(products.col(0).tail(spins_)) {
    Matrix covariance = products.bottomRightCorner(spins_, spins_) - mean_ * mean_.transpose();
    covariance.diagonal().array() += std::sqrt(ridge);
    precision_ = solve_normal_equations(covariance, Matrix::Identity(spins_, spins_));
  }

  // Products of centred spins are then uncorrelated with the spins themselves.
  Vector times(const Vector& gradient) const {
    Matrix result = pair_matrix(gradient, spins_);
    const Vector single = gradient.head(spins_);
    Matrix pairs = result.bottomRightCorner(spins_, spins_);
    pairs -= mean_ * single.transpose() + single * mean_.transpose();
    pairs.diagonal().setZero();
    pairs = precision_ * pairs * precision_;
    pairs.diagonal().setZero();
    result.bottomRightCorner(spins_, spins_) = pairs;
    result.col(0).tail(spins_) = precision_ * single - pairs * mean_;
    return pair_vector(result);
  }

 private:
  int spins_;
  Vector mean_;
  Matrix precision_;
};

/// Moves `means`, spin 0 first, to a mean-field solution. Returns its lower bound on log Z.
double settle_mean_field(const Matrix& couplings, Vector& means) {
  double log_z = 0;
  for (int sweep = 0; sweep < 30; ++sweep) {
    log_z = 0;
    for (Index i = 1; i < means.size(); ++i) {
      const double field = std::abs(couplings.col(i).dot(means));
      means[i] = -std::tanh(couplings.col(i).dot(means));
      log_z += field + std::log1p(std::exp(-2 * field)) - field * std::abs(means[i]);
    }
  }
  return log_z - means.dot(couplings * means) / 2;
}

Vector ridges_of(const Penalty& penalty, Index size) {
  return penalty.diagonal.size() > 0 ? Vector(penalty.diagonal.cwiseAbs2()) : Vector::Zero(size);
}

}  // namespace

SpinMeasure::SpinMeasure(const Eigen::Ref<const Matrix>& rows, const Vector& weights)
    : rows_(rows), count_(rows.rows()), weights_(Vector::Zero(rows_.size())) {
  require(weights.size() == count_, "there must be one weight for each row");
  weights_.head(count_) = weights / weights.sum();
}

const Matrix& SpinMeasure::products(ThreadPool& pool) {
  if (products_.size() == 0) products_ = rows_.mean_products(weights_, pool);
  return products_;
}

Vector SpinMeasure::newton_step(const Vector& gradient, const Penalty& penalty, const Box& limits,
                                ThreadPool& pool) {
  constexpr int kMostIterations = 60;
  // The rows' own Hessian is no nearer to the true one than this.
  constexpr double kResidualShare = 0.05;
  // Rows say nothing of a pattern that none of them has, and would allow any step there.
  const Vector ridges = ridges_of(penalty, gradient.size()).array() + least_curvature();
  const GaussianInverse inverse(products(pool), ridges.minCoeff());
  // A multiplier stays where it presses on its bound. One with a stiff penalty needs less of a
  // step.
  const auto held = (limits.lower.array() >= 0 && gradient.array() > 0) ||
                    (limits.upper.array() <= 0 && gradient.array() < 0);
  const Vector freedom = held.select(0, (1 + ridges.array() - ridges.minCoeff()).rsqrt());
  const auto precondition = [&](const Vector& values) -> Vector {
    return freedom.cwiseProduct(inverse.times(freedom.cwiseProduct(values)));
  };
  Vector step = Vector::Zero(gradient.size());
  Vector residual = -gradient;
  Vector direction = precondition(residual);
  double size = residual.dot(direction);
  const double aim = square(kResidualShare) * size;
  for (passes_ = 1; passes_ < 2 * kMostIterations && size > aim; passes_ += 2) {
    const Vector curved = curvature_along(direction, pool) + ridges.cwiseProduct(direction);
    const double length = size / direction.dot(curved);
    if (!(length > 0 && length < kInfinity)) break;
    step += length * direction;
    residual -= length * curved;
    const Vector next = precondition(residual);
    const double before = std::exchange(size, residual.dot(next));
    direction = next + size / before * direction;
  }
  return step;
}

SpinDraws::SpinDraws(const Matrix& draws, Vector drawn_at, bool has_reference)
    : SpinDraws({draws, Vector::Zero(draws.rows())}, draws.rows(), std::move(drawn_at)) {
  has_reference_ = has_reference;
}

SpinDraws::SpinDraws(const WeightedSpins& sample, Index drawn, Vector drawn_at)
    : SpinMeasure(sample.rows, sample.log_weights.array().exp()),
      drawn_at_(std::move(drawn_at)),
      drawn_(drawn),
      log_weights_(sample.log_weights.array() - std::log(sample.log_weights.array().exp().sum())) {}

double SpinDraws::tilt(const Vector& alpha, ThreadPool& pool) {
  alpha_ = alpha;
  const CouplingTable change(alpha - drawn_at_, rows_.spins(), true);
  rows_.pass(pool, [&](SpinRows::Work& work) {
    work.find_fields(change);
    work.part(weights_) = -work.fields.dot(work.spins).cast<double>();
  });
  weights_.head(count_) += log_weights_;
  weights_.tail(weights_.size() - count_).setConstant(-kInfinity);
  products_ = Matrix();
  return normalise_masses(weights_, kernels_for());
}

bool SpinDraws::trusted() const {
  return weights_.squaredNorm() <= 2 * (2 * log_weights_.array()).exp().sum();
}

// Mean-field solutions mark the modes, and bound their masses from below.
bool SpinDraws::lacks_mode(double log_z, double share, ThreadPool& pool) {
  constexpr int kStarts = 64;
  if (has_reference_) return false;
  const Matrix couplings = pair_matrix(alpha_, rows_.spins());
  const Vector usual = products(pool).col(0);
  Random random(0);
  for (int start = 0; start < kStarts; ++start) {
    Vector means = usual;
    for (Index i = 1; i < means.size(); ++i) {
      if (random.uniform() * kStarts <= start + 1) means[i] = usual[i] > 0 ? -1 : 1;
    }
    const double mass = std::exp(settle_mean_field(couplings, means) - log_z);
    if (mass < share) continue;
    const Eigen::VectorXf way = (means - usual).cast<float>();
    const auto half_way = static_cast<float>((means - usual).dot(means + usual) / 2);
    Vector beyond(rows_.size());
    rows_.pass(pool, [&](SpinRows::Work& work) {
      work.part(beyond) = ((work.spins.values().matrix() * way).array() >= half_way).cast<double>();
    });
    if (beyond.head(drawn_).mean() < std::min(mass, 1.0) / 4) return true;
  }
  return false;
}

Vector SpinDraws::variances(ThreadPool& pool) {
  return (1 - moments(pool).array().square()).max(least_curvature());
}

Vector SpinDraws::curvature_along(const Vector& direction, ThreadPool& pool) {
  const CouplingTable couplings(direction, rows_.spins(), true);
  const Vector means = moments(pool);
  const auto centre = static_cast<float>(direction.dot(means));
  const Matrix sums = rows_.pass(pool, [&](SpinRows::Work& work) {
    work.find_fields(couplings);
    work.add_weighted((work.fields.dot(work.spins) - centre) * work.part(weights_).cast<float>());
  });
  return pair_vector(sums) - sums(0, 0) * means;
}

// Regressing one spin on the others estimates its multipliers, with a variance that takes only an
// n-by-n inverse. The likelihood's own is no larger, and the same for weak couplings.
Vector SpinDraws::multiplier_variances(const Penalty& penalty, ThreadPool& pool) {
  const int spins = rows_.spins();
  const CouplingTable couplings(alpha_, spins, false);
  const Matrix identity = Matrix::Identity(spins + 1, spins + 1);
  Matrix variances = Matrix::Constant(spins + 1, spins + 1, kInfinity);
  const Matrix ridges = pair_matrix(ridges_of(penalty, alpha_.size()), spins);
  for (int spin = 1; spin <= spins; ++spin) {
    Matrix information = rows_.pass(pool, [&](SpinRows::Work& work) {
      const Eigen::VectorXf field = work.spins.values().matrix() * couplings.column(spin);
      const Eigen::ArrayXf odds = (-2 * field.array().abs()).max(-40.0F).exp();
      work.add_weighted(4 * odds / (1 + odds).square() * work.part(weights_).cast<float>());
    });
    information.row(spin).setZero();
    information.col(spin).setZero();
    information += least_curvature() / 16 * identity;
    const Matrix response =
        solve_normal_equations(information + Matrix(ridges.col(spin).asDiagonal()), identity);
    variances.col(spin) = (information * response).cwiseProduct(response).colwise().sum();
  }
  return pair_vector(variances.cwiseMin(variances.transpose()));
}

PseudoLikelihood::PseudoLikelihood(const Eigen::Ref<const Matrix>& rows, const Vector& weights)
    : SpinMeasure(rows, weights), leanings_(rows_.size(), rows_.spins() + 1) {}

double PseudoLikelihood::tilt(const Vector& alpha, ThreadPool& pool) {
  const CouplingTable couplings(alpha, rows_.spins(), false);
  Vector losses = Vector::Zero(rows_.size());
  rows_.pass(pool, [&](SpinRows::Work& work) {
    work.find_fields(couplings);
    for (int spin = 1; spin <= rows_.spins(); ++spin) {
      const Eigen::ArrayXf field = work.fields.values().col(spin);
      const Eigen::ArrayXf odds = (-2 * field.abs()).max(-40.0F).exp();
      leanings(work).col(spin) = field.sign() * (1 - odds) / (1 + odds);
      work.part(losses) +=
          (work.spins.values().col(spin) * field + field.abs() + (1 + odds).log()).cast<double>();
    }
    leanings(work).col(0).setZero();
  });
  return losses.dot(weights_) / 2;
}

Vector PseudoLikelihood::mean_pairing(ThreadPool& pool,
                                      const std::function<void(SpinRows::Work&)>& visit) {
  return pair_vector(rows_.pass(pool, [&](SpinRows::Work& work) {
    visit(work);
    work.fields.values().colwise() *= (work.part(weights_) / 2).cast<float>().eval();
    work.fields.values().col(0).setZero();
    work.add_products(work.fields, work.spins);
    work.add_products(work.spins, work.fields);
  }));
}

Vector PseudoLikelihood::moments(ThreadPool& pool) {
  return -mean_pairing(pool, [&](SpinRows::Work& work) {
    work.fields.values() = work.spins.values() + leanings(work);
  });
}

Vector PseudoLikelihood::curvature_along(const Vector& direction, ThreadPool& pool) {
  const CouplingTable couplings(direction, rows_.spins(), false);
  return mean_pairing(pool, [&](SpinRows::Work& work) {
    work.find_fields(couplings);
    work.fields.values() *= 1 - leanings(work).square();
  });
}

}  // namespace pfcore
