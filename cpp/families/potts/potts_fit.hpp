// Matches a Potts model's pairs to a target by stochastic approximation on persistent chains.
//
// The Jacobian of centred pairs is near C (x) C, where C is the covariance of the levels. So a step
// is multiplied on both sides by a damped inverse of C, which needs only C's leading directions.
// Full Newton steps would make the couplings of rare levels so noisy that the chains would freeze.
#pragma once

#include "families/potts/potts_model.hpp"

namespace pfcore {

/// On each coupling: ridge J^2 / 2 + lasso |J|.
struct PottsPenalty {
  double ridge;
  double lasso;
};

struct PottsSteps {
  Index count;
  Index sweeps;
  /// The steps' length goes from the first to the last.
  double first_length;
  double last_length;
  PottsPenalty penalty;
  /// The weight of each step in the averaged model.
  double averaging;
};

class PottsFit {
 public:
  /// `edges` says which pairs of columns may be coupled.
  PottsFit(const Levels& levels, FloatMatrix target, const FloatVector& shares, Codes edges,
           ThreadPool& pool);

  void set_target(FloatMatrix target);
  /// Moves the `chains` too.
  void step(const PottsSteps& steps, Codes& chains, Random random, ThreadPool& pool);
  /// Of the recent steps, which cancels their noise.
  const PottsModel& average() const { return average_; }
  /// The leading directions of the levels' covariance, as columns.
  FloatMatrix axes() const { return units_.asDiagonal() * axes_; }

  /// Summed over the target's pairs that may be coupled.
  double squared_covariances();
  /// The slope of the penalised likelihood at the averaged model, if these are its draws. The
  /// diagonal has that for the fields.
  const FloatMatrix& slope(const Codes& draws, PottsPenalty penalty, ThreadPool& pool);

 private:
  void find_axes(ThreadPool& pool);
  /// Calls `task(first column, last column + 1)` for runs of columns that suit a matrix product.
  void for_each_panel(ThreadPool& pool, const std::function<void(int, int)>& task) const;
  /// Each level's target less its share of the draws.
  FloatVector miss_of(const Codes& draws) const;
  void fill_slope(const PottsModel& model, const Codes& draws, const FloatVector& miss,
                  double ridge, int column);
  void clear_uncoupled(int column);
  void move_with_lasso(int level, float length, const PottsSteps& steps);
  void move_couplings(int column, float length, const PottsSteps& steps);

  PottsModel model_;
  PottsModel average_;
  FloatMatrix target_;
  Codes edges_;
  FloatMatrix slope_;
  /// The lasso's subgradient at each coupling. Empty without a lasso.
  FloatMatrix pulls_;
  /// The inverse of C is units (1 - axes cuts axes') units.
  FloatVector units_;
  FloatMatrix axes_;
  FloatVector cuts_;
};

}  // namespace pfcore
