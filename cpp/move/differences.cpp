#include "move/differences.hpp"

#include <algorithm>
#include <cmath>
#include <utility>

namespace pfcore {
namespace {

struct Column {
  std::size_t owner;
  Index axis;
  double sign;
};

/// The change in the outputs that a step should cause: far above the noise, yet a small part of
/// the way to zero.
double wanted_response(const Particle& particle, bool has_residuals) {
  const double size = particle.point.residuals.stableNorm();
  if (!has_residuals) return std::max(4 * particle.spread, 1e-7 * size);
  return std::max({6 * particle.spread, std::sqrt(particle.spread * size), 1e-5 * size});
}

/// Sets the column from the outputs at two points, and resizes its step. False if it is of no use
/// and another step may do better.
bool fill_column(const FunctionProblem& problem, Particle& particle, Index axis, const Point& from,
                 const Point& to) {
  const double scale = problem.scale_at(particle.point.x)[axis];
  const double distance = to.x[axis] - from.x[axis];
  double& step = particle.memory[axis];
  const double size = std::abs(particle.point.x[axis]);
  const double shortest = std::max(1e-8 * std::clamp(size, 1e-6 * scale, scale), 1e-14 * size);
  const double longest = std::max((problem.bounds().bounded(axis) ? 0.05 : 0.2) * scale, shortest);
  if (from.failed() || to.failed() || distance == 0) {
    step = std::max(step / 2, shortest);
    return false;
  }
  const Vector change = to.residuals - from.residuals;
  particle.point.jacobian.col(axis) = change / distance;
  const double response = change.stableNorm() * step / std::abs(distance);
  const double wanted = wanted_response(particle, problem.has_residuals());
  const double factor = response > 0 ? std::clamp(wanted / response, 1e-4, 100.0) : 100;
  const double resized = std::clamp(step * factor, shortest, longest);
  const double before = std::exchange(step, resized);
  const bool drowned = response <= 2 * particle.spread && resized > 2 * before;
  const bool excessive = problem.has_residuals() && resized < before / 100 &&
                         response > particle.point.residuals.stableNorm();
  return !drowned && !excessive;
}

}  // namespace

void difference_jacobians(FunctionProblem& problem, const std::vector<Particle*>& particles,
                          const std::vector<std::uint64_t>& seeds, bool central, Random random) {
  std::vector<Column> columns;
  for (std::size_t owner = 0; owner < particles.size(); ++owner) {
    Particle& particle = *particles[owner];
    particle.point.jacobian.setZero(particle.point.residuals.size(), problem.dim());
    if (particle.memory.size() != problem.dim()) {
      particle.memory = (particle.spread > 0 ? 0.01 : 1e-5) * problem.scale_at(particle.point.x);
    }
    for (Index axis = 0; axis < problem.dim(); ++axis) {
      columns.push_back({owner, axis, random.uniform() < 0.5 ? -1.0 : 1.0});
    }
  }
  const auto both_sides = [&](const Particle& each) {
    return central || each.stage == Stage::kPolishing;
  };
  for (int attempt = 0; attempt < 3 && !columns.empty(); ++attempt) {
    Batch batch;
    for (Column& column : columns) {
      const Particle& particle = *particles[column.owner];
      const Vector step = particle.memory[column.axis] * Vector::Unit(problem.dim(), column.axis);
      if (!problem.bounds().contains(particle.point.x + column.sign * step)) column.sign *= -1;
      batch.add(particle.point.x + column.sign * step, seeds[column.owner]);
      if (both_sides(particle))
        batch.add(particle.point.x - column.sign * step, seeds[column.owner]);
    }
    const std::vector<Point> measured = problem.measure(std::move(batch));
    auto next = measured.begin();
    std::vector<Column> again;
    for (const Column& column : columns) {
      Particle& particle = *particles[column.owner];
      const Point* to = &*next++;
      const Point* from = both_sides(particle) ? &*next++ : &particle.point;
      if (from->failed()) from = &particle.point;
      if (to->failed() && from != &particle.point) to = &particle.point;
      if (!fill_column(problem, particle, column.axis, *from, *to)) {
        again.push_back({column.owner, column.axis, -column.sign});
      }
    }
    columns = std::move(again);
  }
}

void call_jacobians(const FunctionProblem& problem, const std::vector<Particle*>& particles,
                    const std::vector<std::uint64_t>& seeds) {
  Batch batch;
  for (std::size_t i = 0; i < particles.size(); ++i) batch.add(particles[i]->point.x, seeds[i]);
  const RowMatrix rows = problem.call(Call::kDerivative, batch);
  for (Index i = 0; i < rows.rows(); ++i) {
    Point& point = particles[i]->point;
    point.jacobian.setZero(point.residuals.size(), problem.dim());
    if (rows.cols() != point.jacobian.size() || !rows.row(i).allFinite()) continue;
    point.jacobian = rows.row(i).reshaped<Eigen::RowMajor>(point.residuals.size(), problem.dim());
  }
}

}  // namespace pfcore
