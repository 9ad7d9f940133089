#include "families/polynomial/polynomial_points.hpp"

#include <algorithm>
#include <cmath>
#include <vector>

#include "maxent/accumulator.hpp"
#include "maxent/sampler.hpp"

namespace pfcore {
namespace {

constexpr Index kBlockRows = Index{kStairRounds} * kChains;

}  // namespace

PolynomialPoints::PolynomialPoints(const PolynomialProgram& program, const Matrix& points)
    : PointMeasure(Vector::Zero(points.rows())),
      program_(program),
      count_(points.rows()),
      rounds_(Matrix::Zero(kChains * points.cols(),
                           (count_ + kBlockRows - 1) / kBlockRows * kStairRounds)) {
  for (Index first = 0; first < count_; first += kChains) {
    const Index rows = std::min<Index>(kChains, count_ - first);
    Eigen::Map<Matrix>(rounds_.col(first / kChains).data(), kChains, points.cols()).topRows(rows) =
        points.middleRows(first, rows);
  }
}

Vector PolynomialPoints::padded(const Vector& weights) const {
  return zero_padded(weights, rounds_.cols() * kChains);
}

Vector PolynomialPoints::energies(const Vector& alpha, ThreadPool& /*pool*/) {
  AlignedBuffer scratch(program_.scratch_bytes());
  Vector all(rounds_.cols() * kChains);
  for (Index index = 0; index < rounds_.cols(); ++index) {
    kernels_.full.energies(program_.view(), alpha.data(), round(index), &all[index * kChains],
                           scratch.data());
  }
  return all.head(count_);
}

Vector PolynomialPoints::sums(const Vector& weights, ThreadPool& /*pool*/) {
  AlignedBuffer scratch(program_.scratch_bytes());
  Vector totals(program_.family().size());
  kernels_.weighted_sums(program_.view(), rounds_.data(), padded(weights).data(),
                         static_cast<int>(rounds_.cols()), totals.data(), scratch.data());
  return totals;
}

Vector PolynomialPoints::variances(ThreadPool& pool) {
  constexpr double kMostDeviations = 10;
  const Polynomial& family = program_.family();
  const Vector means = moments(pool);
  // By Holder's inequality, each variable's highest even moment bounds the means of the rest.
  Vector spreads = Vector::Ones(family.dim());
  for (int axis = 0; axis < family.dim(); ++axis) {
    for (int power = 2; power <= family.degree(axis); power += 2) {
      const int term = family.find_power(axis, power);
      if (term >= 0) spreads[axis] = std::max(spreads[axis], std::pow(means[term], 1.0 / power));
    }
  }
  const Vector sizes = family.statistics(spreads.transpose()).transpose();
  return PointMeasure::variances(pool).cwiseMin(
      (kMostDeviations * sizes.cwiseMax(means.cwiseAbs())).cwiseAbs2());
}

Matrix PolynomialPoints::products(const Vector& weights, const Vector& centre, ThreadPool& pool) {
  if (const DistinctProducts* distinct = program_.distinct_products())
    return distinct->sum(rounds_, padded(weights), centre, pool);
  if (count_ <= most_multiplied(centre.size())) return all_products(weights, centre, pool);
  Vector raised = weights;
  const PolynomialPoints some(program_, selection(most_multiplied(centre.size()), raised));
  return some.all_products(raised, centre, pool);
}

// Half of the inclusion probability is uniform, and half proportional to a point's products.
Matrix PolynomialPoints::selection(Index count, Vector& weights) const {
  const Polynomial& family = program_.family();
  const int degree = family.degree();
  const auto point = [&](Index k) {
    return Eigen::Map<const Vector, 0, Eigen::InnerStride<kChains>>(
        round(k / kChains) + k % kChains, family.dim());
  };
  const Vector sizes = Vector::NullaryExpr(count_, [&](Index k) {
    return weights[k] * std::pow(1 + point(k).squaredNorm() / family.dim(), degree);
  });
  const Vector chances =
      (static_cast<double>(count) / 2 * (1.0 / count_ + sizes.array() / sizes.sum())).min(1.0);
  Matrix chosen(count + 1, family.dim());
  Index taken = 0;
  double owed = 0.5;
  for (Index k = 0; k < count_; ++k) {
    owed += chances[k];
    if (owed < 1 || taken > count) continue;
    owed -= 1;
    chosen.row(taken) = point(k).transpose();
    weights[taken++] = weights[k] / chances[k];
  }
  weights.conservativeResize(taken);
  return chosen.topRows(taken);
}

Matrix PolynomialPoints::all_products(const Vector& weights, const Vector& centre,
                                      ThreadPool& pool) const {
  // The slabs are fixed, so that rounding does not depend on the number of threads.
  constexpr int kRounds = kStairRounds;
  const int size = program_.family().size();
  const int slabs = size > 1000 ? 1 : 2;
  const Vector roots = padded(weights).cwiseSqrt();
  std::vector<Matrix> totals(slabs);
  pool.for_each(slabs, [&](int slab, int /*worker*/) {
    AlignedBuffer scratch(program_.scratch_bytes());
    Accumulator accumulator(size);
    accumulator.reset(kernels_.full, centre);
    for (Index first = slab * kRounds; first < rounds_.cols(); first += slabs * kRounds) {
      pool.poll();
      const Block block = accumulator.block(kRounds);
      kernels_.full.potentials(program_.view(), round(first), centre.data(), block, scratch.data());
      as_table(block).array().colwise() *=
          roots.segment(first * kChains, block.rounds * kChains).array();
      accumulator.add_products(block);
    }
    totals[slab] = accumulator.products();
  });
  return slabs == 1 ? totals[0] : Matrix(totals[0] + totals[1]);
}

}  // namespace pfcore
