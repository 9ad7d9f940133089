#include "families/callback/charted_integrand.hpp"

#include <cmath>
#include <utility>

#include "maxent/quadrature/grid_table.hpp"
#include "maxent/table_measure.hpp"

namespace pfcore {

ChartedIntegrand::ChartedIntegrand(ChartedFamily family, double negligible)
    : family_(std::move(family)),
      probes_(family_),
      space_(Box::whole_space(family_.dim())),
      negligible_(negligible) {}

std::unique_ptr<Measure> ChartedIntegrand::on(const Grid& grid) const {
  ChartedFamily::Table table = family_.table(points_of(grid));
  return std::make_unique<TableMeasure>(std::move(table.potentials),
                                        table.log_base + log_weights_of(grid));
}

// A potential can be rough where the density is smooth, so each point is also weighted by the size
// of its potentials. The offset makes a jump from -1 to 1 change that size.
Vector ChartedIntegrand::log_marginal(const Grid& grid, const Vector& alpha, int axis,
                                      ThreadPool& pool) const {
  pool.poll();
  const ChartedFamily::Table table = family_.table(points_of(grid));
  Eigen::ArrayXd size = Eigen::ArrayXd::Ones(table.log_base.size());
  for (int k = 0; k < family_.size(); ++k) {
    size += (table.potentials.col(k).array() - 0.37).square() / family_.size();
  }
  const Vector log_masses = table.log_base - matmul(table.potentials, alpha) + log_weights_of(grid);
  return log_marginal_of(grid, log_masses.array() + size.log() / 2, axis);
}

double ChartedIntegrand::lowest_energy(const Vector& alpha) const {
  return probes_.lowest_energy(family_, alpha) - 1e-7 * alpha.lpNorm<1>();
}

std::vector<Vector> ChartedIntegrand::mass_outside(const Vector& alpha, double log_z,
                                                   const Box& domain) const {
  return probes_.heavy_outside(alpha, domain, log_z + std::log(negligible_));
}

}  // namespace pfcore
