#include "families/ising/spin_measures.hpp"

#include <algorithm>
#include <cmath>
#include <utility>

#include "base/linalg.hpp"

namespace pfcore {
namespace {

/// A preconditioner: the inverse Hessian of Gaussian variables with the spins' covariance.
class GaussianInverse {
 public:
  GaussianInverse(const Vector& means, int spins, double ridge)
      : spins_(spins), mean_(means.head(spins)) {
    Matrix covariance =
        pair_matrix(means, spins).bottomRightCorner(spins, spins) - mean_ * mean_.transpose();
    covariance.diagonal().array() += 1 + std::sqrt(ridge);
    precision_ = solve_normal_equations(covariance, Matrix::Identity(spins_, spins_));
  }

  // For Gaussians, products of centred variables are uncorrelated with the variables themselves.
  Vector times(const Vector& gradient) const {
    Matrix result = pair_matrix(gradient, spins_);
    const Vector single = gradient.head(spins_);
    Matrix pairs = result.bottomRightCorner(spins_, spins_);
    pairs -= mean_ * single.transpose() + single * mean_.transpose();
    pairs.diagonal().setZero();
    pairs = matmul(precision_, pairs, precision_);
    pairs.diagonal().setZero();
    result.bottomRightCorner(spins_, spins_) = pairs;
    result.col(0).tail(spins_) = matmul(precision_, single) - matmul(pairs, mean_);
    return pair_vector(result);
  }

 private:
  int spins_;
  Vector mean_;
  Matrix precision_;
};

Vector ridges_of(const Penalty& penalty, Index size) {
  Vector ridges = Vector::Zero(size);
  if (penalty.diagonal.size() > 0) ridges += penalty.diagonal.cwiseAbs2();
  if (penalty.map.size() > 0) ridges += penalty.map.colwise().squaredNorm();
  return ridges;
}

/// The Newton step for rows with these `means` of the potentials. `curvature_along` is the
/// Hessian-vector product, less the `ridges` on its diagonal.
Vector conjugate_gradients(const Vector& means, int spins, const Vector& gradient,
                           const Vector& ridges, const Box& limits,
                           const std::function<Vector(const Vector&)>& curvature_along) {
  constexpr int kMostIterations = 60;
  // A loose tolerance, since the sample's Hessian is no closer than this to the true one.
  constexpr double kResidualShare = 0.1;
  const Index pairs = pair_count(spins);
  const Index counts = means.size() - pairs;
  const double ridge = ridges.head(pairs).minCoeff();
  const GaussianInverse inverse(means.head(pairs), spins, ridge);
  // Multipliers at an active bound stay fixed. Those with a stiff penalty take shorter steps.
  const auto held = (limits.lower.array() >= 0 && gradient.array() >= 0) ||
                    (limits.upper.array() <= 0 && gradient.array() <= 0);
  const Vector freedom = held.select(0, (1 + ridges.array() - ridge).rsqrt());
  const auto precondition = [&](const Vector& values) -> Vector {
    Vector scaled = freedom.cwiseProduct(values);
    scaled.head(pairs) = inverse.times(scaled.head(pairs));
    scaled.tail(counts).array() /= means.tail(counts).array() + ridges.tail(counts).array();
    return freedom.cwiseProduct(scaled);
  };
  Vector step = Vector::Zero(gradient.size());
  Vector residual = -gradient;
  Vector direction = precondition(residual);
  double size = residual.dot(direction);
  const double aim = square(kResidualShare) * size;
  for (int iteration = 0; iteration < kMostIterations && size > aim; ++iteration) {
    const Vector curved = curvature_along(direction) + ridges.cwiseProduct(direction);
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

}  // namespace

SpinDraws::SpinDraws(const Matrix& draws, Vector log_weights, bool counts)
    : PointMeasure(std::move(log_weights)),
      rows_(draws),
      sparse_(SparseSpins::of(draws)),
      up_(counts ? counts_up(draws) : Eigen::VectorXi()) {}

Vector SpinDraws::energies(const Vector& alpha, ThreadPool& pool) {
  if (up_.size() == 0) return pair_energies(alpha, pool);
  const Vector by_count = alpha.tail(rows_.spins() + 1);
  return pair_energies(alpha.head(pair_count(rows_.spins())), pool) + by_count(up_);
}

Vector SpinDraws::pair_energies(const Vector& alpha, ThreadPool& pool) {
  if (sparse_) return sparse_->energies(alpha, pool);
  const CouplingTable couplings(alpha, rows_.spins(), true);
  Vector all(rows_.size());
  rows_.pass(pool, [&](SpinRows::Work& work) {
    work.find_fields(couplings);
    work.part(all) = work.fields.dot(work.spins).cast<double>();
  });
  return all.head(log_weights().size());
}

Vector SpinDraws::sums(const Vector& weights, ThreadPool& pool) {
  Vector all = sparse_ ? sparse_->sums(weights, pool)
                       : pair_vector(rows_.mean_products(rows_.padded(weights), pool));
  const Index pairs = all.size();
  if (up_.size() > 0) all.conservativeResizeLike(Vector::Zero(pairs + rows_.spins() + 1));
  for (Index row = 0; row < up_.size(); ++row) all[pairs + up_[row]] += weights[row];
  return all;
}

Vector SpinDraws::variances(ThreadPool& pool) {
  const Eigen::ArrayXd means = moments(pool);
  Eigen::ArrayXd squares = means;
  squares.head(pair_count(rows_.spins())).setOnes();
  return (squares - means.square()).max(least_curvature());
}

Vector SpinDraws::newton_step(const Vector& gradient, const Penalty& penalty, const Box& limits,
                              ThreadPool& pool) {
  const Vector means = moments(pool);
  const Vector own = ridges_of(penalty, gradient.size());
  passes_ = 0;
  const auto curvature_along = [&](const Vector& direction) -> Vector {
    passes_ += 2;
    const Vector along =
        shares().array() * (energies(direction, pool).array() - direction.dot(means));
    return sums(along, pool) - along.sum() * means + penalty.gradient(direction) -
           own.cwiseProduct(direction);
  };
  // A pattern that no row has gives no curvature, so without a ridge the step would be unbounded.
  const Vector ridges = own.array() + least_curvature();
  return conjugate_gradients(means, rows_.spins(), gradient, ridges, limits, curvature_along);
}

// A logistic regression of one spin on the others estimates its multipliers, and their variances
// need only an n-by-n inverse. Maximum likelihood's are no larger, and equal for weak couplings.
Vector SpinDraws::multiplier_variances(const Penalty& penalty, ThreadPool& pool) {
  const int spins = rows_.spins();
  const Vector alpha = tilted_to().head(pair_count(spins));
  const CouplingTable couplings(alpha, spins, false);
  // Each spin costs a pass, so use only as many rows as standard errors need.
  constexpr Index kEnoughRows = 32768;
  const Index count = std::min(kEnoughRows, shares().size());
  SpinRows rows = rows_.resampled(shares(), count);
  const Vector weights = rows.padded(Vector::Constant(count, 1.0 / static_cast<double>(count)));
  const Matrix identity = Matrix::Identity(spins + 1, spins + 1);
  Matrix variances = Matrix::Constant(spins + 1, spins + 1, kInfinity);
  // A multiplier that is held at zero is no unknown.
  constexpr double kHeld = 1e8;
  const Matrix ridges = pair_matrix(
      (alpha.array() == 0).select(kHeld, ridges_of(penalty, tilted_to().size()).head(alpha.size())),
      spins);
  for (int spin = 1; spin <= spins; ++spin) {
    Matrix information = rows.pass(pool, [&](SpinRows::Work& work) {
      const Eigen::VectorXf field = work.spins.values().matrix() * couplings.column(spin);
      const Eigen::ArrayXf odds = (-2 * field.array().abs()).max(-40.0F).exp();
      work.add_weighted(4 * odds / (1 + odds).square() * work.part(weights).cast<float>());
    });
    information.row(spin).setZero();
    information.col(spin).setZero();
    information += identity / (4 * static_cast<double>(count));
    const Matrix response =
        solve_normal_equations(information + Matrix(ridges.col(spin).asDiagonal()), identity);
    variances.col(spin) = matmul(information, response).cwiseProduct(response).colwise().sum();
  }
  return pair_vector(variances.cwiseMin(variances.transpose()));
}

PseudoLikelihood::PseudoLikelihood(const Eigen::Ref<const Matrix>& rows, const Vector& weights)
    : rows_(rows), count_(rows.rows()), leanings_(rows_.size(), rows_.spins() + 1) {
  require(weights.size() == count_, "there must be one weight for each row");
  weights_ = rows_.padded(weights / weights.sum());
}

double PseudoLikelihood::tilt(const Vector& alpha, ThreadPool& pool) {
  const CouplingTable couplings(alpha, rows_.spins(), false);
  Vector losses = Vector::Zero(rows_.size());
  rows_.pass(pool, [&](SpinRows::Work& work) {
    work.find_fields(couplings);
    for (int spin = 1; spin <= rows_.spins(); ++spin) {
      const Eigen::ArrayXf field = work.fields.values().col(spin);
      const Eigen::ArrayXf odds = (-2 * field.abs()).max(-40.0F).exp();
      tanh_fields(work).col(spin) = field.sign() * (1 - odds) / (1 + odds);
      work.part(losses) +=
          (work.spins.values().col(spin) * field + field.abs() + (1 + odds).log()).cast<double>();
    }
    tanh_fields(work).col(0).setZero();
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
    work.fields.values() = work.spins.values() + tanh_fields(work);
  });
}

Vector PseudoLikelihood::newton_step(const Vector& gradient, const Penalty& penalty,
                                     const Box& limits, ThreadPool& pool) {
  if (means_.size() == 0) means_ = pair_vector(rows_.mean_products(weights_, pool));
  const auto curvature_along = [&](const Vector& direction) {
    const CouplingTable couplings(direction, rows_.spins(), false);
    return mean_pairing(pool, [&](SpinRows::Work& work) {
      work.find_fields(couplings);
      work.fields.values() *= 1 - tanh_fields(work).square();
    });
  };
  const Vector ridges =
      ridges_of(penalty, gradient.size()).array() + 4 / static_cast<double>(count_);
  return conjugate_gradients(means_, rows_.spins(), gradient, ridges, limits, curvature_along);
}

}  // namespace pfcore
