#pragma once

#include <cstdint>
#include <functional>
#include <vector>

#include "problem/problem.hpp"
#include "problem/restrictions.hpp"
#include "problem/whitening.hpp"

namespace pfcore {

/// Which of the user's functions: `fun`, `jac` or `move`.
enum class Call { kValue, kDerivative, kMap };

struct Request {
  Vector x;
  /// Requests with one seed get common random numbers, if the function takes a generator.
  std::uint64_t seed = 0;
  Call call = Call::kValue;
  /// For the user's map.
  double damping = 0;
};

using Requests = std::vector<Request>;

struct FunctionTraits {
  /// The value is then half their squared norm. Otherwise there is one output, the value.
  bool has_residuals = false;
  bool has_derivative = false;
  bool takes_seeds = false;
};

/// A user's noisy function.
class FunctionProblem : public Problem {
 public:
  /// Gets one batch of one kind of call, and returns a row for each request. A row that is not
  /// finite is a failure.
  using Evaluator = std::function<RowMatrix(const Requests&)>;

  /// `scale` is a first guess at the size of each variable's range.
  FunctionProblem(Evaluator evaluator, Box bounds, Vector scale, FunctionTraits traits,
                  Restrictions restrictions = {});

  const Box& bounds() const override { return bounds_; }
  bool recognises(const Point& point) const override;
  void evaluate(const std::vector<Point*>& points, Random random, ThreadPool& pool) override;
  double value_of(const Vector& outputs) const override;

  /// A reply for each request, within the bounds. That to a derivative has it as its `jacobian`,
  /// and that to a map has the image as its `x`; neither counts as an evaluation. Values past
  /// `limit`, and points that break a constraint, fail without being evaluated.
  std::vector<Point> measure(const Requests& requests);

  /// Checks, as well, that a point which was read has this function's outputs.
  void transfer(Transfer& io, Point& point) const;

  Index dim() const { return bounds_.size(); }
  /// The number of outputs; zero until one evaluation has succeeded.
  Index width() const { return width_; }
  const Vector& scale() const { return scale_; }
  const FunctionTraits& traits() const { return traits_; }
  const Restrictions& restrictions() const { return restrictions_; }
  void set_anchor(const Vector& x) { restrictions_.anchor = x; }
  Index remaining() const { return limit - evaluations; }

  Index limit = Index{1} << 60;
  /// Applied to every reply.
  Whitening whitening;

 private:
  void take_reply(Call call, const Eigen::RowVectorXd& row, Point& reply) const;

  Evaluator evaluator_;
  Box bounds_;
  Vector scale_;
  FunctionTraits traits_;
  Restrictions restrictions_;
  mutable Index width_;
};

/// The outputs of the points that did not fail, as rows.
Matrix outputs_of(const std::vector<Point>& points);

}  // namespace pfcore
