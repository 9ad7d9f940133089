#include "families/polynomial/polynomial_integrand.hpp"

#include <algorithm>
#include <cmath>
#include <optional>
#include <utility>

#include "families/polynomial/energy_descent.hpp"
#include "families/polynomial/normalisable.hpp"
#include "families/polynomial/tensor_sums.hpp"
#include "maxent/quadrature/grid_table.hpp"
#include "maxent/table_measure.hpp"

namespace pfcore {
namespace {

/// The potentials, then the products of pairs of them, row by row of the lower triangle.
IntMatrix with_products(const IntMatrix& exponents) {
  const Index size = exponents.rows();
  IntMatrix all(size * (size + 3) / 2, exponents.cols());
  all.topRows(size) = exponents;
  for (Index i = 0, row = size; i < size; ++i) {
    for (Index j = 0; j <= i; ++j) all.row(row++) = exponents.row(i) + exponents.row(j);
  }
  return all;
}

/// Products of potentials cost more than the potentials alone, so a tilt sums them only if the last
/// tilt's covariance was wanted.
class TensorMeasure : public Measure {
 public:
  TensorMeasure(Polynomial family, Grid grid)
      : family_(std::move(family)), grid_(std::move(grid)) {}

  double tilt(const Vector& alpha, ThreadPool& pool) override {
    if (alpha_.size() > 0 && alpha == alpha_) return last_.log_z;
    has_products_ = std::exchange(wants_products_, false);
    last_ = sums(has_products_).sum(alpha, pool);
    alpha_ = alpha;
    return last_.log_z;
  }

  void expect_covariance() override { wants_products_ = true; }

  Vector moments(ThreadPool& /*pool*/) override { return last_.means.head(family_.size()); }

  Matrix covariance(ThreadPool& pool) override {
    if (!has_products_) last_ = sums(true).sum(alpha_, pool);
    has_products_ = wants_products_ = true;
    const Vector& means = last_.means;
    Matrix result(family_.size(), family_.size());
    for (Index i = 0, row = family_.size(); i < family_.size(); ++i) {
      for (Index j = 0; j <= i; ++j)
        result(i, j) = result(j, i) = means[row++] - means[i] * means[j];
    }
    return result;
  }

  double least_entropy() const override {
    double sum = 0;
    for (const AxisRule& rule : grid_) sum += std::log(rule.weights.minCoeff());
    return sum;
  }

 private:
  const TensorSums& sums(bool products) {
    std::optional<TensorSums>& kept = products ? products_ : means_;
    if (kept) return *kept;
    const IntMatrix& exponents = family_.exponents();
    return kept.emplace(family_, grid_, products ? with_products(exponents) : exponents);
  }

  Polynomial family_;
  Grid grid_;
  std::optional<TensorSums> means_;
  std::optional<TensorSums> products_;
  Vector alpha_;
  TensorSums::Result last_;
  bool has_products_ = false;
  bool wants_products_ = false;
};

}  // namespace

std::unique_ptr<Measure> PolynomialIntegrand::on(const Grid& grid) const {
  require(static_cast<int>(grid.size()) == family_.dim(), "the grid does not match the family");
  if (family_.dim() > 1) return std::make_unique<TensorMeasure>(family_, grid);
  return std::make_unique<TableMeasure>(family_.statistics(points_of(grid)), log_weights_of(grid));
}

Vector PolynomialIntegrand::log_marginal(const Grid& grid, const Vector& alpha, int axis,
                                         ThreadPool& pool) const {
  if (family_.dim() == 1)
    return log_weights_of(grid) - matmul(family_.statistics(points_of(grid)), alpha);
  IntMatrix exponents = family_.exponents();
  Grid turned = grid;
  exponents.col(0).swap(exponents.col(axis));
  std::swap(turned[0], turned[axis]);
  const TensorSums sums({exponents, domain_of(turned)}, turned, IntMatrix(0, family_.dim()));
  return sums.log_masses(alpha, pool);
}

double PolynomialIntegrand::cost_per_point() const {
  return family_.dim() == 1 ? 10.0 * family_.size()
                            : (8.0 + family_.degree(family_.dim() - 1)) / 12;
}

bool PolynomialIntegrand::admits(const Vector& alpha) const { return normalisable(family_, alpha); }

double PolynomialIntegrand::lowest_energy(const Vector& alpha) const {
  if (!admits(alpha)) return -kInfinity;
  double lowest = kInfinity;
  for (const double reach : {2.0, 8.0, 64.0, 4096.0, 1e7}) {
    const Vector corner = Vector::Constant(family_.dim(), reach);
    const Box around{support().clamp(-corner), support().clamp(corner)};
    for (const Vector& x : local_minima(family_, alpha, around, 32)) {
      lowest = std::min(lowest, energy_at(family_, alpha, x));
    }
  }
  return lowest;
}

std::vector<Vector> PolynomialIntegrand::mass_outside(const Vector& alpha, double log_z,
                                                      const Box& domain) const {
  constexpr double kNegligibleLogDensity = -28;
  const int degree = family_.degree();
  const Vector width = domain.upper - domain.lower;
  std::vector<Vector> found;
  for (const double reach : {1.0, 8.0, 64.0, 4096.0, 1e7}) {
    const Box around{support().clamp(domain.lower - reach * width),
                     support().clamp(domain.upper + reach * width)};
    for (const Vector& x : minima_between(family_, alpha, domain, around, 3)) {
      const double log_density = -energy_at(family_, alpha, x) - log_z;
      const double log_moment = degree * std::log(std::max(1.0, x.cwiseAbs().maxCoeff() / 4));
      if (log_density + log_moment > kNegligibleLogDensity) found.push_back(x);
    }
    if (!found.empty()) break;
  }
  return found;
}

}  // namespace pfcore
