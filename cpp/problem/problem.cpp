#include "problem/problem.hpp"

#include <algorithm>
#include <cmath>

namespace pfcore {

void Point::write(Writer& out) const {
  out.matrix(x);
  out.number(value);
  out.number(noise);
  out.matrix(residuals);
  out.matrix(jacobian);
  out.matrix(warm_start);
}

void Point::read(Reader& in, Index dim) {
  x = in.vector();
  value = in.number();
  noise = in.number();
  residuals = in.vector();
  jacobian = in.matrix();
  warm_start = in.vector();
  in.expect(x.size() == dim && x.allFinite() && value > -kInfinity);
  in.expect(jacobian.size() == 0 ||
            (jacobian.rows() == residuals.size() && jacobian.cols() == dim));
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
  for (auto first = copies.begin(); first != copies.end(); first += repeats) {
    Point mean = *first;
    for (auto other = first + 1; other != first + repeats && !mean.failed(); ++other) {
      if (other->failed()) {
        mean = *other;
      } else {
        mean.jacobian += other->jacobian;
        mean.residuals += other->residuals;
        mean.r_hat = std::max(mean.r_hat, other->r_hat);
        mean.noise = std::hypot(mean.noise, other->noise);
      }
    }
    if (!mean.failed()) {
      mean.jacobian /= repeats;
      mean.residuals /= repeats;
      mean.noise /= repeats;
      mean.value = problem.value_of(mean.residuals);
    }
    pooled.push_back(std::move(mean));
  }
  return pooled;
}

}  // namespace pfcore
