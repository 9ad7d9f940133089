// The paper's move: a Levenberg-Marquardt step, for problems whose measurements include a Jacobian.
#pragma once

#include <memory>

#include "filter/damping.hpp"
#include "filter/move.hpp"

namespace pfcore {

/// A step that the problem does not admit is taken again with more damping, which costs no
/// measurement. A step is undone if it fails or raises the value by more than noise can explain. A
/// smaller rise adds damping but is kept: otherwise one lucky value could hold a particle, and in
/// time the whole population, in place for good. Each step costs one measurement.
class LevenbergMarquardt : public Move {
 public:
  LevenbergMarquardt(std::shared_ptr<Problem> problem, DampingSchedule schedule);

  Problem& problem() override { return *problem_; }
  std::vector<Vector> refinements(const Point& point) const override;
  void advance(Population& particles, Random random, ThreadPool& pool) override;

 private:
  /// Raises `damping` as far as an admissible step needs.
  Vector propose(const Point& from, double& damping) const;

  std::shared_ptr<Problem> problem_;
  DampingSchedule schedule_;
  std::vector<Point> trials_;
};

}  // namespace pfcore
