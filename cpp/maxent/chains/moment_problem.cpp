#include "maxent/chains/moment_problem.hpp"

#include <cmath>
#include <utility>

namespace pfcore {

MomentProblem::MomentProblem(std::shared_ptr<const Target> target, Box bounds, Vector moments,
                             Index n_samples)
    : target_(std::move(target)),
      bounds_(std::move(bounds)),
      moments_(std::move(moments)),
      n_samples_(n_samples) {
  require(moments_.size() == target_->size() && bounds_.size() == target_->size(),
          "moments must have one entry for each potential");
  require(n_samples > 0, "n_samples must be positive");
}

double MomentProblem::observation_noise(const Point& /*best*/) const {
  return 1 / std::sqrt(static_cast<double>(n_samples_));
}

void MomentProblem::evaluate(const std::vector<Point*>& points, Random random, ThreadPool& pool) {
  workspaces_.resize(pool.size());
  pool.for_each(static_cast<int>(points.size()), [&](int index, int worker) {
    std::unique_ptr<Workspace>& workspace = workspaces_[worker];
    if (!workspace) {
      workspace =
          std::make_unique<Workspace>(Workspace{McmcEstimator(target_->make_sampler()), {}});
    }
    measure(*points[index], random.fork(index), *workspace, pool);
  });
  evaluations += static_cast<Index>(points.size());
}

void MomentProblem::measure(Point& point, Random random, Workspace& workspace,
                            ThreadPool& pool) const {
  point.value = kInfinity;
  if (!admits(point.x)) return;
  Estimate& estimate = workspace.estimate;
  workspace.estimator.estimate(point.x, n_samples_, random, point.warm_start, estimate, pool);
  if (!estimate.finite()) {
    point.warm_start.resize(0);
    return;
  }
  point.residuals = estimate.moments - moments_;
  point.jacobian = -estimate.covariance;
  point.r_hat = estimate.r_hat;
  point.value = value_of(point.residuals);
  // By the triangle inequality this bounds the error of the value, bias included.
  point.noise = root_mean_square(estimate.standard_error);
}

}  // namespace pfcore
