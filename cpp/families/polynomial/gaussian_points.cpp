#include "families/polynomial/gaussian_points.hpp"

#include <cmath>
#include <utility>

#include "base/linalg.hpp"
#include "base/normal.hpp"
#include "base/sobol.hpp"
#include "families/polynomial/energy_descent.hpp"
#include "maxent/accumulator.hpp"

namespace pfcore {
namespace {

constexpr double kWidening = 1.1;
/// The log of the greatest weight that a point may have, relative to one at the mean.
constexpr double kHeadroom = 30;
/// Lesser weights would make slow, subnormal floats.
constexpr double kLeastWeight = 1e-15;
/// In more variables, even slight departures from the Gaussian put all the weight on a few points.
constexpr int kMostGaussianVariables = 40;

class GaussianPoints : public QmcPoints {
 public:
  /// `root` is the lower Cholesky factor of the points' covariance.
  GaussianPoints(const PolynomialProgram& program, Vector mean, Matrix root, Random random)
      : program_(program),
        sobol_(program.family().dim(), random),
        mean_(std::move(mean)),
        root_(std::move(root)),
        log_volume_(root_.diagonal().array().log().sum() -
                    program.family().dim() * normal_log_density(0)) {}

  Sums sums(const Vector& alpha, Index first, Index count, const Vector& centre, bool with_products,
            ThreadPool& pool) const override {
    const Vector reach = mean_.cwiseAbs() + 3 * root_.rowwise().norm();
    return program_.suits_rough_sums(alpha, reach)
               ? sums_in<float>(kernels_for().single, alpha, first, count, centre, with_products,
                                pool)
               : sums_in<double>(kernels_for().full, alpha, first, count, centre, with_products,
                                 pool);
  }

  Box core() const override {
    const Vector reach = 3 * root_.rowwise().norm();
    const Box& support = program_.family().support();
    return {support.clamp(mean_ - reach), support.clamp(mean_ + reach)};
  }

 private:
  template <class Real>
  Sums sums_in(const Kernels& kernels, const Vector& alpha, Index first, Index count,
               const Vector& centre, bool with_products, ThreadPool& pool) const {
    using Reals = Eigen::Matrix<Real, Eigen::Dynamic, 1>;
    constexpr int kRounds = 2;
    constexpr Index kRows = Index{kRounds} * kChains;
    const Program program = program_.view();
    const auto exponentiate = kernels_for().exponentiate;
    const double level = log_volume_ - energy_at(program_.family(), alpha, mean_) + kHeadroom;
    AlignedBuffer scratch(program_.scratch_bytes());
    Accumulator accumulator(program.size);
    accumulator.reset(kernels, centre);
    const Block block = accumulator.block(kRounds);
    Eigen::Map<Eigen::Matrix<Real, Eigen::Dynamic, Eigen::Dynamic>> potentials(
        static_cast<Real*>(block.values), kRows, program.size);
    Matrix x(kChains, kRounds * program.dim);
    Vector weights(kRows);
    Vector energies(kChains);
    Reals rounded(kRows);
    Reals part(program.size);
    Vector totals = Vector::Zero(program.size);
    double mass = 0;
    double squares = 0;
    for (Index next = first; next < first + count; next += kRows) {
      if (next % 4096 == 0) pool.poll();
      for (Index round = 0; round < kRounds; ++round) {
        auto own = weights.segment(round * kChains, kChains);
        place(next + round * kChains, x.middleCols(round * program.dim, program.dim), own);
        kernels.energies(program, alpha.data(), &x(0, round * program.dim), energies.data(),
                         scratch.data());
        own.array() -= energies.array() + level;
      }
      if (weights.maxCoeff() > 0) return {kInfinity};
      exponentiate(weights.data(), kRows);
      weights *= std::exp(kHeadroom);
      rounded = (weights.array() > kLeastWeight).select(weights, 0).template cast<Real>();
      kernels.potentials(program, x.data(), centre.data(), block, scratch.data());
      part.noalias() = potentials.transpose() * rounded;
      totals += part.template cast<double>();
      mass += weights.sum();
      squares += weights.squaredNorm();
      if (!with_products) continue;
      rounded = rounded.cwiseSqrt();
      potentials.array().colwise() *= rounded.array();
      accumulator.add_products(block);
    }
    if (!(mass > 1e6 * kLeastWeight * static_cast<double>(count))) return {kInfinity};
    return {level - kHeadroom + std::log(mass / static_cast<double>(count)), square(mass) / squares,
            centre + totals / mass,
            with_products ? Matrix(accumulator.products() / mass) : Matrix()};
  }

  void place(Index first, Eigen::Ref<Matrix> x, Eigen::Ref<Vector> log_weights) const {
    const Box& support = program_.family().support();
    sobol_.fill_normal(first, x);
    log_weights.setConstant(log_volume_);
    // In place from the last variable back, since each needs the earlier ones still untransformed.
    for (Index axis = x.cols() - 1; axis >= 0; --axis) {
      auto column = x.col(axis).array();
      log_weights.array() += column.square() / 2;
      column = mean_[axis] + root_(axis, axis) * column;
      for (Index other = 0; other < axis; ++other) {
        if (root_(axis, other) != 0) column += root_(axis, other) * x.col(other).array();
      }
      if (std::isinf(support.lower[axis]) && std::isinf(support.upper[axis])) continue;
      for (Index i = 0; i < x.rows(); ++i) {
        if (column[i] < support.lower[axis] || column[i] > support.upper[axis])
          log_weights[i] = -kInfinity;
      }
    }
  }

  const PolynomialProgram& program_;
  Sobol sobol_;
  Vector mean_;
  Matrix root_;
  double log_volume_;
};

}  // namespace

std::unique_ptr<QmcPoints> gaussian_points(const PolynomialProgram& program, const Vector& moments,
                                           Random random) {
  const Polynomial& family = program.family();
  if (family.dim() > kMostGaussianVariables) return nullptr;
  Vector mean(family.dim());
  for (int axis = 0; axis < family.dim(); ++axis) {
    if (family.find_power(axis, 1) < 0 || family.find_power(axis, 2) < 0) return nullptr;
    mean[axis] = moments[family.find_power(axis, 1)];
  }
  Matrix covariance = Matrix::Zero(family.dim(), family.dim());
  for (int term = 0; term < family.size(); ++term) {
    Eigen::RowVectorXi powers = family.exponents().row(term);
    if (powers.sum() != 2) continue;
    Index first = 0;
    Index second = 0;
    powers.maxCoeff(&first);
    --powers[first];
    powers.maxCoeff(&second);
    covariance(first, second) = covariance(second, first) =
        moments[term] - mean[first] * mean[second];
  }
  if (!cholesky_in_place(covariance)) return nullptr;
  Matrix root = covariance.triangularView<Eigen::Lower>();
  return std::make_unique<GaussianPoints>(program, std::move(mean), kWidening * root, random);
}

}  // namespace pfcore
