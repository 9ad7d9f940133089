#pragma once

#include "move/function/mutation.hpp"
#include "move/function/quadratic_terms.hpp"
#include "problem/problem.hpp"
#include "problem/space.hpp"

namespace pfcore {

/// A quadratic through an evolution strategy's recent values, which can rank its draws without
/// evaluating them (Hansen, "A global surrogate assisted CMA-ES", 2019).
class Surrogate {
 public:
  explicit Surrogate(Index dim) : samples_(0, dim + kExtra) {}

  void add(const std::vector<Point>& points, Index generation_size);
  /// `outliers` says that some values are not to be believed.
  void fit(const Mutation& mutation, bool outliers);
  void forget_fit() { coefficients_.resize(0); }

  bool fitted() const { return coefficients_.size() > 0; }
  /// Whether it ranks the latest values about rightly.
  bool ranks_well() const;
  Vector predict(const Matrix& points) const;
  /// No further from the mean than a draw might be.
  Vector optimum(const Mutation& mutation, const Space& space) const;
  /// The latest values, at most `count` of them.
  Vector latest_values(Index count) const;

  void transfer(Transfer& io, Index dim);

 private:
  /// After the coordinates, a sample has its value, and how far that is believed.
  static constexpr Index kExtra = 2;

  Index dim() const { return samples_.cols() - kExtra; }
  QuadraticTerms terms() const;
  Matrix features(const Matrix& points) const;
  void doubt_outliers(const Vector& misses);

  Matrix samples_;
  /// The fit is in the variables `(point - centre_) * whitening_`.
  Vector coefficients_;
  Vector centre_;
  Matrix whitening_;
  double agreement_ = 0;
};

}  // namespace pfcore
