// The rates are those of Hansen, "The CMA evolution strategy: a tutorial" (2016).
#include "move/function/mutation.hpp"

#include <cmath>
#include <utility>

#include "base/linalg.hpp"
#include "problem/tuning.hpp"

namespace pfcore {
namespace {

double selected_mass(const Vector& weights) { return 1 / weights.cwiseMax(0.0).squaredNorm(); }

/// Positive for the parents, and adding up to 1; negative for the worse half, adding up to -1.
Vector rank_weights(Index size, Index usable) {
  const auto count = static_cast<double>(size);
  const Vector raw = std::log((count + 1) / 2) - Eigen::ArrayXd::LinSpaced(size, 1, count).log();
  Vector better = raw.cwiseMax(0.0);
  better.tail(size - usable).setZero();
  return better / better.sum() - raw.cwiseMin(0.0) / raw.cwiseMin(0.0).sum();
}

}  // namespace

Mutation::Mutation(Vector mean, Vector unit, double width)
    : mean_(std::move(mean)),
      unit_(std::move(unit)),
      width_(width),
      covariance_(Matrix::Identity(dim(), dim())),
      width_path_(Vector::Zero(dim())),
      shape_path_(Vector::Zero(dim())),
      turn_(covariance_),
      lengths_(Vector::Ones(dim())) {}

Matrix Mutation::axes() const {
  return (width_ * unit_).asDiagonal() * turn_ * lengths_.asDiagonal();
}

Matrix Mutation::whitened(const Matrix& points) const {
  const Matrix steps =
      (points.rowwise() - mean_.transpose()) * (width_ * unit_).cwiseInverse().asDiagonal();
  return steps * turn_ * lengths_.cwiseInverse().asDiagonal();
}

Vector Mutation::deviations() const {
  return width_ * unit_.cwiseProduct(covariance_.diagonal().cwiseMax(0.0).cwiseSqrt());
}

void Mutation::adapt(const Matrix& ranked, Index usable, bool mirrored) {
  const auto n = static_cast<double>(dim());
  const Vector weights = rank_weights(ranked.rows(), usable);
  const Vector parents = weights.cwiseMax(0.0);
  const double mass = selected_mass(weights);
  // Points that were moved onto a bound, or put in by a model, must not count as freak draws.
  Matrix normal = whitened(ranked);
  const double longest = std::sqrt(n) + 2 * n / (n + 2) + 1;
  const Eigen::ArrayXd norms = normal.rowwise().norm();
  normal.array().colwise() *= longest / norms.max(longest);
  if (!normal.allFinite()) return;
  const Matrix steps = normal * lengths_.asDiagonal() * turn_.transpose();
  mean_ += (ranked.rowwise() - mean_.transpose()).transpose() * parents;
  // Opposite parents cancel, which must not pass for a sign that the steps are too long.
  const double path_mass = mirrored ? mass / (1 - mass / static_cast<double>(ranked.rows())) : mass;

  // A bound pushes them all one way across a narrow distribution, which is no call for more width.
  const Vector ordinary = (norms > longest).select(0, parents);
  const double width_rate = (mass + 2) / (n + mass + 5);
  const double shape_rate = (4 + mass / n) / (n + 4 + 2 * mass / n);
  width_path_ =
      (1 - width_rate) * width_path_ + std::sqrt(width_rate * (2 - width_rate) * path_mass) *
                                           (turn_ * (normal.transpose() * ordinary));
  const double drift = width_path_.norm() / (std::sqrt(n) * (1 - 1 / (4 * n) + 1 / (21 * n * n)));
  shape_path_ *= 1 - shape_rate;
  if (drift < 1.4 + 2 / (n + 1)) {
    shape_path_ += std::sqrt(shape_rate * (2 - shape_rate) * mass) * (steps.transpose() * parents);
  }
  adapt_covariance(steps, normal, weights);
  const double inertia = 1 + width_rate + 2 * std::max(0.0, std::sqrt((mass - 1) / (n + 1)) - 1);
  set_width(width_ * std::exp(std::min(1.0, width_rate / inertia * (drift - 1))));
  // With many variables the covariance changes slowly, and decomposing it is costly.
  if (++generations_ % (1 + dim() / tuning::kMostVariablesWithProducts) == 0) decompose();
}

void Mutation::adapt_covariance(const Matrix& steps, const Matrix& normal, const Vector& weights) {
  const auto n = static_cast<double>(dim());
  const double mass = selected_mass(weights);
  const double path_share = 2 / (square(n + 1.3) + mass);
  const double ranks_share =
      std::min(1 - path_share, 2 * (mass - 1.75 + 1 / mass) / (square(n + 2) + mass));
  // No more is taken away than keeps the covariance positive definite.
  const double taken =
      std::min({1 + path_share / ranks_share, 1 + 2 * selected_mass(-weights) / (mass + 2),
                (1 - path_share - ranks_share) / (n * ranks_share)});
  const Vector signed_weights =
      weights.cwiseMax(0.0).array() +
      taken * n * weights.cwiseMin(0.0).array() / normal.rowwise().squaredNorm().array().max(1e-6);
  covariance_ = (1 - path_share - ranks_share * (1 - taken)) * covariance_ +
                path_share * shape_path_ * shape_path_.transpose() +
                ranks_share * steps.transpose() * signed_weights.asDiagonal() * steps;
}

void Mutation::decompose() {
  const Spectrum spectrum = spectrum_of(covariance_);
  const double top = spectrum.values.maxCoeff();
  if (!(top > 0 && top < kInfinity) || !spectrum.vectors.allFinite()) return;
  // The overall size goes into the width, so that neither can drift out of range.
  turn_ = spectrum.vectors;
  lengths_ = (spectrum.values / top).cwiseMax(1e-15).cwiseSqrt();
  covariance_ = turn_ * lengths_.cwiseAbs2().asDiagonal() * turn_.transpose();
  shape_path_ /= std::sqrt(top);
  set_width(width_ * std::sqrt(top));
}

void Mutation::limit_deviations(const Vector& least, const Vector& most) {
  const Eigen::ArrayXd now = deviations();
  unit_.array() *= (most.array() / now).min(1.0).max(least.array() / now.max(1e-300));
}

void Mutation::transfer(Transfer& io, Index dim) {
  for (Vector* each : {&mean_, &unit_, &width_path_, &shape_path_, &lengths_})
    io.vector(*each, dim);
  for (Matrix* each : {&covariance_, &turn_}) io.matrix(*each, dim, dim);
  io.positive(width_);
  io.count(generations_);
  io.expect(mean_.allFinite());
}

}  // namespace pfcore
