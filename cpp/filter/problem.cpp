#include "filter/problem.hpp"

#include <algorithm>
#include <cmath>
#include <iterator>

namespace pfcore {

static Point mean_of(const Problem& problem, const std::vector<Point*>& measurements) {
  const auto count = static_cast<Index>(measurements.size());
  Point mean = *measurements.front();
  mean.replicates.resize(count, mean.residuals.size());
  mean.jacobian.setZero();
  Vector values(count);
  Vector noises(count);
  for (Index i = 0; i < count; ++i) {
    const Point& each = *measurements[i];
    mean.replicates.row(i) = each.residuals;
    mean.jacobian += each.jacobian / count;
    mean.r_hat = std::max(mean.r_hat, each.r_hat);
    values[i] = each.value;
    noises[i] = each.noise;
  }
  // Differences from the first keep the mean of equal measurements exact.
  mean.residuals +=
      (mean.replicates.rowwise() - mean.residuals.transpose()).colwise().mean().eval();
  mean.value = problem.value_of(mean.residuals);
  values.array() -= values[0];
  const double scatter = (values.array() - values.mean()).matrix().stableNorm();
  mean.noise =
      std::max(noises.norm() / count, scatter / std::sqrt(count * std::max(count - 1.0, 1.0)));
  return mean;
}

void Point::transfer(const Fields& io, Index dim) {
  io("x", x, dim);
  io("value", value);
  io("noise", noise);
  io("residuals", residuals);
  io.optional("jacobian", jacobian, residuals.size(), dim);
  io("warm_start", warm_start);
  io("replicates", replicates);
  io.expect(x.allFinite() && value > -kInfinity);
  io.expect(replicates.rows() == 0 || replicates.cols() == residuals.size());
}

std::vector<Point> remeasure(Problem& problem, const std::vector<Point>& points, int repeats,
                             Random random, ThreadPool& pool) {
  std::vector<Point> copies;
  for (const Point& point : points) copies.insert(copies.end(), repeats, point);
  std::vector<Point*> batch;
  batch.reserve(copies.size());
  for (Point& copy : copies) {
    copy.warm_start.resize(0);  // Selection favours lucky chains as well as lucky values.
    batch.push_back(&copy);
  }
  problem.evaluate(batch, random, pool);

  std::vector<Point> pooled;
  for (auto first = batch.begin(); first != batch.end(); first += repeats) {
    std::vector<Point*> good;
    std::copy_if(first, first + repeats, std::back_inserter(good),
                 [](const Point* each) { return !each->failed(); });
    pooled.push_back(good.empty() ? **first : mean_of(problem, good));
  }
  return pooled;
}

}  // namespace pfcore
