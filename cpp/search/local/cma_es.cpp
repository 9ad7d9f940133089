#include "search/local/cma_es.hpp"

#include "base/linalg.hpp"
#include "base/quadratic_terms.hpp"

namespace pfcore {
namespace {

double mu_eff_of(const Vector& weights) { return 1 / weights.cwiseMax(0.0).squaredNorm(); }

/// (49): the parents' weights are positive and sum to 1; those of the worse half sum to -1.
Vector rank_weights(Index lambda, Index usable) {
  const auto count = static_cast<double>(lambda);
  const Vector raw = std::log((count + 1) / 2) - Eigen::ArrayXd::LinSpaced(lambda, 1, count).log();
  Vector better = raw.cwiseMax(0.0);
  better.tail(lambda - usable).setZero();
  return better / better.sum() - raw.cwiseMin(0.0) / raw.cwiseMin(0.0).sum();
}

}  // namespace

CmaEs::CmaEs(Vector mean, Vector unit, double sigma)
    : mean_(std::move(mean)),
      unit_(std::move(unit)),
      sigma_(sigma),
      covariance_(diagonal() ? Matrix() : Matrix::Identity(dim(), dim())),
      p_sigma_(Vector::Zero(dim())),
      p_c_(Vector::Zero(dim())),
      b_(covariance_),
      d_(Vector::Ones(dim())) {}

void CmaEs::set_axes(const Matrix& axes) {
  if (diagonal()) {
    unit_ = (axes.rowwise().norm() / sigma_).cwiseMax(1e-14 * unit_);
    return;
  }
  covariance_ = gram(axes.transpose() * (sigma_ * unit_).cwiseInverse().asDiagonal());
  decompose();
}

Matrix CmaEs::axes() const {
  if (diagonal()) return deviations().asDiagonal();
  return (sigma_ * unit_).asDiagonal() * b_ * d_.asDiagonal();
}

Vector CmaEs::step_for(const Vector& normal) const {
  return sigma_ * unit_.cwiseProduct(diagonal() ? normal : matmul(b_, d_.cwiseProduct(normal)));
}

Matrix CmaEs::whitening() const {
  if (diagonal()) return deviations().cwiseInverse().asDiagonal();
  return d_.cwiseInverse().asDiagonal() * b_.transpose() *
         (sigma_ * unit_).cwiseInverse().asDiagonal();
}

Vector CmaEs::deviations() const {
  if (diagonal()) return sigma_ * unit_;
  return sigma_ * unit_.cwiseProduct(covariance_.diagonal().cwiseMax(0.0).cwiseSqrt());
}

// c_y of Hansen, "Injecting external solutions into CMA-ES" (2011).
double CmaEs::longest_draw() const {
  const auto n = static_cast<double>(dim());
  return std::sqrt(n) + 2 * n / (n + 2);
}

void CmaEs::update(const Matrix& ranked, Index usable, bool mirrored) {
  const auto n = static_cast<double>(dim());
  const Vector weights = rank_weights(ranked.rows(), usable);
  const Vector parents = weights.cwiseMax(0.0);
  const double mu_eff = mu_eff_of(weights);

  // Clip long steps: a surrogate's point or an older generation's draw can be improbably far out.
  const Matrix steps = ranked.rowwise() - mean_.transpose();
  Matrix z = diagonal() ? Matrix(steps * deviations().cwiseInverse().asDiagonal())
                        : matmul(steps, whitening().transpose());
  const double longest = longest_draw() + 1;
  z.array().colwise() *= (longest / z.rowwise().norm().array().max(longest)).eval();
  if (!z.allFinite()) return;
  const Matrix y = diagonal() ? z : Matrix(matmul(z * d_.asDiagonal(), b_.transpose()));
  const Vector z_w = matmul(z.transpose(), parents);
  mean_ += matmul(steps.transpose(), parents);  // (42)

  // Mirrored parents cancel, which would otherwise read as a sign that the steps are too long.
  const double mu_path =
      mirrored ? mu_eff / (1 - mu_eff / static_cast<double>(ranked.rows())) : mu_eff;
  const double c_sigma = (mu_eff + 2) / (n + mu_eff + 5);  // (55)
  const double d_sigma = 1 + c_sigma + 2 * std::max(0.0, std::sqrt((mu_eff - 1) / (n + 1)) - 1);
  const double c_c = (4 + mu_eff / n) / (n + 4 + 2 * mu_eff / n);  // (56)
  p_sigma_ = (1 - c_sigma) * p_sigma_ + std::sqrt(c_sigma * (2 - c_sigma) * mu_path) *
                                            (diagonal() ? z_w : Vector(matmul(b_, z_w)));  // (43)
  const double expected_norm = std::sqrt(n) * (1 - 1 / (4 * n) + 1 / (21 * n * n));
  const double path_ratio = p_sigma_.norm() / expected_norm;
  const bool h_sigma = path_ratio < 1.4 + 2 / (n + 1);
  p_c_ *= 1 - c_c;  // (45)
  if (h_sigma) p_c_ += std::sqrt(c_c * (2 - c_c) * mu_eff) * matmul(y.transpose(), parents);
  update_covariance(y, z, weights);
  set_sigma(sigma_ * std::exp(std::min(1.0, c_sigma / d_sigma * (path_ratio - 1))));  // (44)
  // With many variables the covariance changes slowly, and decomposing it is costly.
  if (!diagonal() && ++generations_ % (1 + dim() / kMostVariablesWithProducts) == 0) decompose();
}

void CmaEs::update_covariance(const Matrix& y, const Matrix& z, const Vector& weights) {
  const auto n = static_cast<double>(dim());
  const double mu_eff = mu_eff_of(weights);
  const double rate_factor = diagonal() ? (n + 2) / 3 : 1;
  const double c_1 = rate_factor * 2 / (square(n + 1.3) + mu_eff);  // (57)
  const double c_mu = std::min(
      1 - c_1, rate_factor * 2 * (mu_eff - 1.75 + 1 / mu_eff) / (square(n + 2) + mu_eff));  // (58)
  // (50) to (53): the negative weights are limited, to keep the covariance positive definite.
  const double taken = std::min(
      {1 + c_1 / c_mu, 1 + 2 * mu_eff_of(-weights) / (mu_eff + 2), (1 - c_1 - c_mu) / (n * c_mu)});
  const Vector signed_weights =  // (46)
      weights.cwiseMax(0.0).array() +
      taken * n * weights.cwiseMin(0.0).array() / z.rowwise().squaredNorm().array().max(1e-6);
  const double kept = 1 - c_1 - c_mu * (1 - taken);
  if (diagonal()) {
    const Vector change =
        c_1 * p_c_.cwiseAbs2() + matmul(c_mu * y.cwiseAbs2().transpose(), signed_weights);
    unit_.array() *= (kept + change.array()).max(0.25).sqrt();
    return;
  }
  covariance_ = kept * covariance_ + c_1 * p_c_ * p_c_.transpose() +
                matmul(c_mu * y.transpose() * signed_weights.asDiagonal(), y);  // (47)
}

void CmaEs::decompose() {
  const Spectrum spectrum = spectrum_of(covariance_);
  const double top = spectrum.values.maxCoeff();
  if (!(top > 0 && top < kInfinity) || !spectrum.vectors.allFinite()) return;
  // The overall size goes into sigma, so that neither can drift out of range.
  b_ = spectrum.vectors;
  d_ = (spectrum.values / top).cwiseMax(1e-15).cwiseSqrt();
  covariance_ = matmul(b_ * d_.cwiseAbs2().asDiagonal(), b_.transpose());
  p_c_ /= std::sqrt(top);
  set_sigma(sigma_ * std::sqrt(top));
}

void CmaEs::limit_deviations(const Vector& least, const Vector& most) {
  const Eigen::ArrayXd now = deviations();
  unit_.array() *= (most.array() / now).min(1.0).max(least.array() / now.max(1e-300));
}

void CmaEs::transfer(const Fields& io, Index dim) {
  io("mean", mean_, dim);
  io("unit", unit_, dim);
  io.positive("sigma", sigma_);
  const Index order = dim > kMostVariablesWithMatrices ? 0 : dim;
  io("covariance", covariance_, order, order);
  io("p_sigma", p_sigma_, dim);
  io("p_c", p_c_, dim);
  io("b", b_, order, order);
  io("d", d_, dim);
  io("generations", generations_);
  io.expect(mean_.allFinite());
}

}  // namespace pfcore
