#pragma once

#include <cstdint>
#include <functional>
#include <vector>

#include "problem/jump_tally.hpp"
#include "problem/problem.hpp"

namespace pfcore {

enum class Call { kValue, kDerivative, kMap };

/// Points to send out together. Points with one seed get common random numbers.
struct Batch {
  std::vector<Vector> points;
  std::vector<std::uint64_t> seeds;
  /// For the user's map.
  std::vector<double> damping;

  Index add(Vector x, std::uint64_t seed) {
    points.push_back(std::move(x));
    seeds.push_back(seed);
    return static_cast<Index>(points.size()) - 1;
  }
};

/// The norm of the noise in one row of `repeats`, from their scatter about their `mean`.
double spread_about(const Matrix& repeats, const Vector& mean);

/// A user's noisy function: residuals whose value is half their squared norm, or a scalar.
class FunctionProblem : public Problem {
 public:
  /// Returns a row for each point. A row that is not finite is a failed evaluation.
  using Evaluator = std::function<RowMatrix(Call, const Batch&)>;

  /// `scale` is the typical size of each variable's range.
  FunctionProblem(Evaluator evaluator, Box bounds, Vector scale, bool has_residuals);

  const Box& bounds() const override { return bounds_; }
  bool recognises(const Point& point) const override;
  void evaluate(const std::vector<Point*>& points, Random random, ThreadPool& pool) override;
  double value_of(const Vector& outputs) const override;
  Vector lessons() const override;
  void recall(const Vector& lessons) override;

  /// Evaluates the batch within the bounds. Points past `limit` fail without being evaluated.
  std::vector<Point> measure(Batch batch);
  /// Calls the user's derivative or map, which do not count as evaluations.
  RowMatrix call(Call what, const Batch& batch) const;

  /// The standard error of the value of these outputs, when their noise has the norm `spread`.
  double noise_of(const Vector& outputs, double spread) const;

  /// Takes in the outputs of measurements at one place, as rows.
  void note_repeats(const Matrix& repeats);
  /// Takes in the replicates of a pooled point, and returns the norm of the noise in one of them.
  double learn_spread(const Point& pooled);

  Index dim() const { return bounds_.size(); }
  bool has_residuals() const { return has_residuals_; }
  /// The lengths over which the function may change, around `x`.
  Vector scale_at(const Vector& x) const;
  /// From now on the variable's scale is at least this, and grows with its distance from `centre`.
  void set_scale(Index axis, double scale, double centre);
  Index remaining() const { return limit - evaluations; }

  Index limit = Index{1} << 60;
  JumpTally jumps;

 private:
  Evaluator evaluator_;
  Box bounds_;
  Vector first_scale_;
  Vector scale_;
  Vector centre_;
  bool has_residuals_;
  /// The number of outputs, once known.
  mutable Index width_ = 0;
};

}  // namespace pfcore
