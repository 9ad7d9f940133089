// The acquisition function, which chooses where to evaluate next: the knowledge gradient (Frazier,
// Powell and Dayanik, 2009), or how much one evaluation is expected to lower the least mean.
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
  /// If it `explores`, some candidates lie around the emulator's rivals.
  Acquisition(const Emulator& emulator, const Vector& least, const Matrix& pending, Index count,
              bool explores, Random random);

  /// The best of the allowed candidates, which then counts as pending.
  Vector take();
  /// The same among those that are distant from the minimum, by a lower confidence limit.
  Vector take_distant();
  /// Returns the minimum itself, which then counts as pending.
  Vector take_minimum();

 private:
  /// What is known of one output, in units of its scale.
  struct Output {
    Vector variances;
    /// The candidates' covariances with this output's share of the objective's slope: a row for
    /// each eigenvector of the Hessian.
    Matrix slopes;
    /// The candidates' covariances with this output at the minimum.
    Vector with_minimum;
    /// F, with a column for each pending point: those points lower the covariances by F F'.
    Matrix factors;
  };

  Matrix candidates(const Vector& least, Index count, bool explores, Random& random) const;
  Vector gains() const;
  Vector take_best(const Vector& merits);
  void await(Index candidate);

  const Emulator& emulator_;
  /// The eigenvalues and eigenvectors of the Hessian at the minimum, in the samples' spreads.
  Vector curvatures_;
  Matrix directions_;
  /// The candidates, as rows. The first is the minimum.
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
