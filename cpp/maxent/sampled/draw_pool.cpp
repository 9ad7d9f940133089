#include "maxent/sampled/draw_pool.hpp"

#include <utility>

#include "base/statistics.hpp"

namespace pfcore {

void DrawPool::add_round(Draws draws, Index capacity, Work& work) {
  Index kept = size();
  for (; !rounds_.empty() && kept + draws.points.rows() > capacity; rounds_.pop_front())
    kept -= rounds_.front().count;
  for (Round& round : rounds_) round.log_intensity = round.log_intensity.tail(kept).eval();
  measure_.reset();
  points_ = points_.bottomRows(kept).eval();
  rounds_.push_back({0, {}, Vector::Constant(kept, -kInfinity)});
  add(std::move(draws), work);
}

Matrix DrawPool::log_intensities(const Matrix& points, ThreadPool& pool) const {
  Matrix logs = Matrix::Constant(points.rows(), static_cast<Index>(rounds_.size()), -kInfinity);
  if (points.rows() == 0) return logs;
  const std::unique_ptr<PointMeasure> potentials = target_.measure_on(points);
  for (Index k = 0; k < logs.cols(); ++k) {
    for (const Draws& source : rounds_[k].sources) {
      logs.col(k) = log_sum(
          logs.col(k), source.log_intensity(points, *potentials, potentials->log_weights(), pool));
    }
  }
  return logs;
}

Vector DrawPool::log_intensity(const Matrix& points, ThreadPool& pool) const {
  const Matrix logs = log_intensities(points, pool);
  Vector total = logs.col(0);
  for (Index k = 1; k < logs.cols(); ++k) total = log_sum(total, logs.col(k));
  return total;
}

void DrawPool::add(Draws draws, Work& work) {
  ThreadPool& pool = work.threads;
  const Index added = draws.points.rows();
  const Matrix at_new_points = log_intensities(draws.points, pool);
  append_rows(points_, std::exchange(draws.points, {}), size() + added);
  measure_ = target_.measure_on(points_);
  const Vector log_base = measure_->log_weights();

  Vector total = Vector::Constant(size(), -kInfinity);
  for (std::size_t k = 0; k < rounds_.size(); ++k) {
    Vector& logs = rounds_[k].log_intensity;
    logs.conservativeResize(size());
    logs.tail(added) = at_new_points.col(static_cast<Index>(k));
    if (k + 1 == rounds_.size())
      logs = log_sum(logs, draws.log_intensity(points_, *measure_, log_base, pool));
    total = log_sum(total, logs);
    for (const Draws& source : rounds_[k].sources)
      work.spent += static_cast<double>(added) * source.cost_per_point;
  }
  work.spent += static_cast<double>(size()) *
                (draws.cost_per_point + target_.cost_per_point() + 15.0 * rounds_.size());
  rounds_.back().count += added;
  rounds_.back().sources.push_back(std::move(draws));
  // A stuck chain can leave a point where every source's density is zero. It gets no weight.
  measure_->set_log_weights((total.array() > -kInfinity).select(log_base - total, -kInfinity));
}

}  // namespace pfcore
