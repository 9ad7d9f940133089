// Tells whether a run of noisy values is still falling, by Mann and Whitney's test of each stretch
// of them against the one before. Stretches lengthen with the run, so that slow falls show too.
#pragma once

#include "move/function/local_optimiser.hpp"

namespace pfcore {

class Trend {
 public:
  explicit Trend(const Vector& start) : start_(start) {}

  /// Takes in one generation's evaluations, and where the search then stands.
  void add(const Context& context, const Ids& ids, const Vector& place, Index least_stretch);

  /// The stretches in a row that showed no fall.
  Index flat_stretches() const { return flat_stretches_; }
  /// Between the last two stretches; infinite until there are two.
  double fall() const { return fall_; }
  /// How far the search went in the last stretch, in the space's scales.
  double drift() const { return drift_; }
  /// The standard deviation of the last stretch over its robust one.
  double heaviness() const { return heaviness_; }

  void transfer(const Fields& io, Index dim);

 private:
  Ids earlier_;
  Ids later_;
  Vector start_;
  Index seen_ = 0;
  Index flat_stretches_ = 0;
  double fall_ = kInfinity;
  double drift_ = kInfinity;
  double heaviness_ = 1;
};

}  // namespace pfcore
