#pragma once

#include "maxent/chains/tempered.hpp"

namespace pfcore {

inline TemperedSample tempered_sample(const Target& target, const Vector& alpha, double count,
                                      int exchanges, Random random, ThreadPool& pool) {
  TemperedRuns runs(target, alpha, true, TemperedRuns::kFullBurnIn, random, pool);
  runs.draw(count);
  runs.exchange(exchanges);
  return runs.sample();
}

}  // namespace pfcore
