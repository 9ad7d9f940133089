// Tuning a mixture on held-out rows: its size by doubling, and its other settings one at a time.
#pragma once

namespace pfcore {

inline constexpr int kLargestMixture = 128;
/// The size stops growing after this many doublings in a row gain less than this, in nats a row.
inline constexpr int kMostStalledDoublings = 2;
inline constexpr double kLeastGainOfDoubling = 5e-3;

/// Multiplies or divides by `factor`, and says whether the value is still within its limits.
inline bool scale_within(double& value, double factor, bool up, double least, double most) {
  value = up ? value * factor : value / factor;
  return value >= least && value <= most;
}

/// Moves each of `count` settings in turn for as long as a step raises `score` by `least_gain`, and
/// returns the score. `step(settings, which, up)` gives the next settings, or nothing at a limit.
template <class Settings, class Step, class Score>
double coordinate_search(Settings& settings, int count, double least_gain, const Step& step,
                         const Score& score) {
  double best = score(settings);
  const auto gains = [&](int which, bool up) {
    const auto next = step(settings, which, up);
    if (!next) return false;
    const double found = score(*next);
    if (!(found > best + least_gain)) return false;
    settings = *next;
    best = found;
    return true;
  };
  for (int which = 0; which < count; ++which) {
    int steps = 0;
    while (gains(which, true)) ++steps;
    while (steps <= 0 && gains(which, false)) --steps;
  }
  return best;
}

}  // namespace pfcore
