#pragma once

#include "problem/space.hpp"

namespace pfcore {

/// Tells whether a run of noisy values is still falling, by comparing each stretch of them with the
/// one before. Stretches lengthen with the run, so that slow falls show too.
class Trend {
 public:
  explicit Trend(const Vector& start) : start_(start) {}

  /// Takes in one generation's values, and where the search then stands.
  void add(const Space& space, const Vector& values, const Vector& place, Index least_stretch);

  /// The stretches in a row that showed no fall.
  Index flat_stretches() const { return flat_stretches_; }
  /// Between the last two stretches; infinite until there are two.
  double fall() const { return fall_; }
  /// How far the search went in the last stretch, in the space's scales.
  double drift() const { return drift_; }

  const Vector& last_stretch() const { return earlier_; }

  void transfer(Transfer& io, Index dim);

 private:
  Vector earlier_;
  Vector later_;
  Vector start_;
  Index seen_ = 0;
  Index flat_stretches_ = 0;
  double fall_ = kInfinity;
  double drift_ = kInfinity;
};

}  // namespace pfcore
