// Where an emulator has most to learn: the knowledge gradient (Frazier, Powell and Dayanik, 2009),
// which is how much one more evaluation is expected to lower the least mean.
//
// It is taken as the sum of two parts with closed forms. The new point may turn out better than the
// minimum, as in expected improvement. Or it may show the slope at the minimum, which then moves.
// Under noise the second is most of the gain, and leads to points around the minimum, not on it.
#pragma once

#include "search/emulator/emulator.hpp"

namespace pfcore {

class Acquisition {
 public:
  /// `least` is the emulator's minimum. The rows of `pending` are being evaluated, or have failed.
  Acquisition(const Emulator& emulator, const Vector& least, const Matrix& pending, Index count,
              Random random);

  /// The best of the allowed candidates, which then counts as pending.
  Vector take();
  /// The same for the minimum itself.
  Vector take_minimum();

 private:
  /// What is known of one output, in units of its scale.
  struct Output {
    Vector variances;
    /// The candidates' covariances with its part in the value's slope along each of the Hessian's
    /// axes, as rows.
    Matrix slopes;
    /// Their covariances with its value at the minimum.
    Vector with_minimum;
    /// A column for each pending point, whose products are what it takes off the covariances.
    Matrix factors;
  };

  Matrix candidates(const Vector& least, Index count, Random& random) const;
  Vector gains() const;
  void await(Index candidate);

  const Emulator& emulator_;
  /// Of the Hessian at the minimum, in units of the samples' spreads.
  Vector curvatures_;
  Matrix directions_;
  /// The first is the minimum.
  Matrix points_;
  Matrix mapped_;
  GaussianProcess::Queries queries_;
  Vector values_;
  Matrix pulls_;
  Vector noise_shape_;
  Vector chances_;
  std::vector<Output> outputs_;
};

}  // namespace pfcore
