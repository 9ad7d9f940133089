#include "problem/function_problem.hpp"

#include <algorithm>
#include <cmath>
#include <utility>

namespace pfcore {

double spread_about(const Matrix& repeats, const Vector& mean) {
  const Matrix scatter = repeats.rowwise() - mean.transpose();
  return scatter.stableNorm() / std::sqrt(std::max(scatter.rows() - 1.0, 1.0));
}

FunctionProblem::FunctionProblem(Evaluator evaluator, Box bounds, Vector scale, bool has_residuals)
    : evaluator_(std::move(evaluator)),
      bounds_(std::move(bounds)),
      first_scale_(std::move(scale)),
      scale_(first_scale_),
      centre_(Vector::Zero(dim())),
      has_residuals_(has_residuals),
      width_(has_residuals ? 0 : 1) {
  require(scale_.size() == dim() && bounds_.upper.size() == dim() && dim() > 0 &&
              scale_.allFinite() && (scale_.array() > 0).all(),
          "bounds and scales must have an entry for each variable");
}

bool FunctionProblem::recognises(const Point& point) const {
  if (width_ == 0) width_ = point.residuals.size();
  return width_ > 0 && point.residuals.size() == width_;
}

double FunctionProblem::value_of(const Vector& outputs) const {
  return has_residuals_ ? outputs.squaredNorm() / 2 : outputs[0];
}

double FunctionProblem::noise_of(const Vector& outputs, double spread) const {
  if (!has_residuals_ || spread == 0) return spread;
  return spread * std::hypot(outputs.norm(), spread / 2) /
         std::sqrt(static_cast<double>(outputs.size()));
}

Vector FunctionProblem::scale_at(const Vector& x) const {
  return scale_.cwiseMax((x - centre_).cwiseAbs()).cwiseMin(bounds_.upper - bounds_.lower);
}

void FunctionProblem::set_scale(Index axis, double scale, double centre) {
  if (!(scale > 0 && scale < kInfinity)) return;
  scale_[axis] = scale;
  centre_[axis] = centre;
}

void FunctionProblem::note_repeats(const Matrix& repeats) {
  for (Index row = 1; row < repeats.rows(); ++row) {
    jumps.note((repeats.row(row) - repeats.row(row - 1)).stableNorm());
  }
}

double FunctionProblem::learn_spread(const Point& pooled) {
  note_repeats(pooled.replicates);
  return std::max(spread_about(pooled.replicates, pooled.residuals), jumps.least_spread());
}

Vector FunctionProblem::lessons() const {
  Vector all(2 * dim() + 3);
  all << scale_, centre_, jumps.equal, jumps.jumps, jumps.size;
  return all;
}

void FunctionProblem::recall(const Vector& lessons) {
  scale_ = first_scale_;
  centre_.setZero();
  jumps = {};
  if (lessons.size() == 0) return;
  const Index tally = 2 * dim();
  require(lessons.size() == tally + 3 && lessons.allFinite() && lessons.tail(3).minCoeff() >= 0,
          "the saved scales and noise do not fit the problem");
  for (Index axis = 0; axis < dim(); ++axis) set_scale(axis, lessons[axis], lessons[dim() + axis]);
  jumps = {lessons[tally], lessons[tally + 1], lessons[tally + 2]};
}

RowMatrix FunctionProblem::call(Call what, const Batch& batch) const {
  if (batch.points.empty()) return {};
  RowMatrix rows = evaluator_(what, batch);
  require(rows.rows() == static_cast<Index>(batch.points.size()), "a batch lost some of its rows");
  return rows;
}

std::vector<Point> FunctionProblem::measure(Batch batch) {
  std::vector<Point> points(batch.points.size());
  std::vector<Point*> sent;
  Batch out;
  for (std::size_t i = 0; i < points.size(); ++i) {
    points[i].x = bounds_.clamp(batch.points[i]);
    if (!batch.points[i].allFinite() || static_cast<Index>(sent.size()) >= remaining()) continue;
    out.add(points[i].x, batch.seeds[i]);
    sent.push_back(&points[i]);
  }
  const RowMatrix outputs = call(Call::kValue, out);
  evaluations += outputs.rows();
  for (Index row = 0; row < outputs.rows(); ++row) {
    if (outputs.cols() == 0 || !outputs.row(row).allFinite()) continue;
    sent[row]->residuals = outputs.row(row);
    require(recognises(*sent[row]), "fun returned ", outputs.cols(), " values, after ", width_);
    sent[row]->value = value_of(sent[row]->residuals);
  }
  return points;
}

void FunctionProblem::evaluate(const std::vector<Point*>& points, Random random,
                               ThreadPool& /*pool*/) {
  Batch batch;
  for (const Point* point : points) batch.add(point->x, random.bits());
  std::vector<Point> measured = measure(std::move(batch));
  for (std::size_t i = 0; i < points.size(); ++i) *points[i] = std::move(measured[i]);
}

}  // namespace pfcore
