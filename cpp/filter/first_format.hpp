#pragma once

#include "move/move.hpp"

// Format version 1, in which one stream held the particles of the filter and of the search alike.
namespace pfcore::first_format {

enum class Stage {
  kMoving,
  kRandomStart,
  kRecombinedStart,
  kResting,
  kRunoff,
  kPolishing,
  kVerdict
};

struct SavedParticle {
  Point point;
  double damping = 1;
  Stage stage = Stage::kMoving;
  /// Steps in a row that gained nothing, and about what the last one gained.
  Index stalls = 0;
  double gain = 0;
  /// The norm of the noise in one evaluation.
  double spread = 0;
  /// While polishing under noise: the axes of its region, and rows of x followed by the outputs.
  Matrix axes;
  Matrix samples;
};

struct SavedRun {
  Index evaluations = 0;
  Vector weights;
  std::vector<SavedParticle> particles;
  /// Of the next step's particles. A finished search has none.
  std::vector<int> ancestors;
  std::vector<double> damping;
};

inline bool holds(const Archive& archive) { return archive.count("population") > 0; }

SavedRun read(const Archive& archive, const Problem& problem);

}  // namespace pfcore::first_format
