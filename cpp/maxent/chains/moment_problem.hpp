// Moment matching as a problem for the filter. Its value is the paper's H, the moments' RMS error.
#pragma once

#include <memory>
#include <vector>

#include "filter/problem.hpp"
#include "maxent/chains/mcmc.hpp"
#include "maxent/target.hpp"

namespace pfcore {

/// Multipliers whose density cannot be normalised fail without being sampled.
class MomentProblem : public Problem {
 public:
  MomentProblem(std::shared_ptr<const Target> target, Box bounds, Vector moments, Index n_samples);

  const Box& bounds() const override { return bounds_; }
  bool recognises(const Point& point) const override {
    return point.residuals.size() == moments_.size();
  }
  bool admits(const Vector& alpha) const override { return target_->admits(alpha); }
  void evaluate(const std::vector<Point*>& points, Random random, ThreadPool& pool) override;
  double value_of(const Vector& residuals) const override { return root_mean_square(residuals); }
  double observation_noise(const Point& best) const override;

 private:
  struct Workspace {
    McmcEstimator estimator;
    Estimate estimate;
  };

  void measure(Point& point, Random random, Workspace& workspace, ThreadPool& pool) const;

  std::shared_ptr<const Target> target_;
  Box bounds_;
  Vector moments_;
  Index n_samples_;
  std::vector<std::unique_ptr<Workspace>> workspaces_;
};

}  // namespace pfcore
