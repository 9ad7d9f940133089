// Tells whether a run of noisy values is still falling, by Mann and Whitney's test of each stretch
// of them against the one before. Stretches lengthen with the run, so that slow falls show too.
#pragma once

#include "search/local/local_optimiser.hpp"

namespace pfcore {

class Trend {
 public:
  /// Takes in one generation's evaluations.
  void add(const Log& log, const Ids& ids, Index least_stretch);

  /// The stretches in a row that showed no fall.
  Index flat_stretches() const { return flat_stretches_; }
  /// Whether there have been two stretches to compare.
  bool tested() const { return tested_; }
  /// The standard deviation of the last stretch over its robust one.
  double heaviness() const { return heaviness_; }

  void transfer(const Fields& io);

 private:
  Ids earlier_;
  Ids later_;
  Index seen_ = 0;
  Index flat_stretches_ = 0;
  bool tested_ = false;
  double heaviness_ = 1;
};

}  // namespace pfcore
