// Tells whether noisy values are still falling, by a Mann-Whitney test of each stretch of them
// against the one before. Stretches lengthen with the run, so that slow falls show too.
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
  /// The last stretch's standard deviation over its robust deviation: large under heavy tails.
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
