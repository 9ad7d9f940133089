#include "problem/function_problem.hpp"

#include <utility>

namespace pfcore {

FunctionProblem::FunctionProblem(Evaluator evaluator, Box bounds, Vector scale,
                                 FunctionTraits traits, Restrictions restrictions)
    : evaluator_(std::move(evaluator)),
      bounds_(std::move(bounds)),
      scale_(std::move(scale)),
      traits_(traits),
      restrictions_(std::move(restrictions)),
      width_(traits.has_residuals ? 0 : 1) {
  require(scale_.size() == dim() && bounds_.upper.size() == dim() && dim() > 0 &&
              scale_.allFinite() && (scale_.array() > 0).all(),
          "bounds and scales must have an entry for each variable");
  for (Mask* mask : {&restrictions_.whole, &restrictions_.logarithmic}) {
    if (mask->size() == 0) mask->setConstant(dim(), false);
    require(mask->size() == dim(), "integrality and x_scale must have an entry for each variable");
  }
}

bool FunctionProblem::recognises(const Point& point) const {
  if (width_ == 0) width_ = point.residuals.size();
  return width_ > 0 && point.residuals.size() == width_;
}

double FunctionProblem::value_of(const Vector& outputs) const {
  return traits_.has_residuals ? outputs.squaredNorm() / 2 : outputs[0];
}

void FunctionProblem::transfer(Transfer& io, Point& point) const {
  point.transfer(io, dim());
  if (!io.reading()) return;
  io.expect((point.failed() && point.residuals.size() == 0) || recognises(point));
}

std::vector<Point> FunctionProblem::measure(const Requests& requests) {
  std::vector<Point> replies(requests.size());
  RowMatrix places(requests.size(), dim());
  for (Index i = 0; i < places.rows(); ++i) {
    replies[i].x = restrictions_.rounded(bounds_.clamp(requests[i].x));
    places.row(i) = replies[i].x;
  }
  const Mask allowed = restrictions_.met_by(places.array().isFinite().select(places, 0));
  for (const Call call : {Call::kValue, Call::kDerivative, Call::kMap}) {
    Requests batch;
    std::vector<Point*> owners;
    for (std::size_t i = 0; i < requests.size(); ++i) {
      if (requests[i].call != call) continue;
      const bool affordable =
          call != Call::kValue || static_cast<Index>(batch.size()) < remaining();
      if (!requests[i].x.allFinite() || !affordable || !allowed[static_cast<Index>(i)]) continue;
      batch.push_back({replies[i].x, requests[i].seed, call, requests[i].damping});
      owners.push_back(&replies[i]);
    }
    if (batch.empty()) continue;
    const RowMatrix rows = evaluator_(batch);
    require(rows.rows() == static_cast<Index>(batch.size()), "a batch lost some of its rows");
    if (call == Call::kValue) evaluations += rows.rows();
    for (Index i = 0; i < rows.rows(); ++i) {
      if (rows.cols() > 0 && rows.row(i).allFinite()) take_reply(call, rows.row(i), *owners[i]);
    }
  }
  return replies;
}

void FunctionProblem::take_reply(Call call, const Eigen::RowVectorXd& row, Point& reply) const {
  if (call == Call::kValue) {
    reply.residuals = row;
    require(recognises(reply), "fun returned ", row.size(), " values, after ", width_);
    whitening.apply(reply);
    reply.value = value_of(reply.residuals);
  } else if (call == Call::kMap) {
    require(row.size() == dim(), "move must return a point like its argument");
    reply.x = bounds_.clamp(row.transpose());
  } else if (row.size() == width_ * dim()) {
    reply.jacobian = row.reshaped(dim(), width_).transpose();
    whitening.apply(reply);
  }
}

void FunctionProblem::evaluate(const std::vector<Point*>& points, Random random,
                               ThreadPool& /*pool*/) {
  Requests requests;
  for (const Point* point : points) requests.push_back({point->x, random.bits()});
  std::vector<Point> measured = measure(requests);
  for (std::size_t i = 0; i < points.size(); ++i) *points[i] = std::move(measured[i]);
}

Matrix outputs_of(const std::vector<Point>& points) {
  std::vector<const Vector*> good;
  for (const Point& point : points) {
    if (!point.failed()) good.push_back(&point.residuals);
  }
  Matrix rows(good.size(), good.empty() ? 0 : good[0]->size());
  for (Index i = 0; i < rows.rows(); ++i) rows.row(i) = *good[i];
  return rows;
}

}  // namespace pfcore
