// The samples and hyperparameters that one fit of an emulator passes to the next, as a warm start.
#pragma once

#include "search/emulator/gaussian_process.hpp"
#include "search/local/local_optimiser.hpp"

namespace pfcore {

struct EmulatorMemory {
  /// The evaluations that the emulator is fitted to.
  Ids ids;
  /// For each sample fitted before: its height above the best, from `heights_of`; and the factor on
  /// its noise variance, which is above 1 for a suspected outlier.
  Vector heights = {};
  Vector discounts = {};
  /// The kernel's parameters, then the logs of `noise_growth` and of a seed's offset variance.
  Vector parameters = {};
  Vector steps = {};

  /// How fast the noise variance grows with height, as noise and model error often do.
  double noise_growth() const { return std::exp(parameters.tail(2)[0]); }
  SampleNoise noise(const Context& context, std::uint64_t next_seed) const;

  /// Leaves out failures, and all but the `most` that are nearest to `u`.
  void trim(const Context& context, const Vector& u, Index most);
  /// Gives the new evaluations their `guessed_heights`, and the parameters their first values.
  void extend(const Vector& guessed_heights, const Vector& spreads);
  /// One ascent step on the parameters' log posterior. `process` must have been made with them.
  void improve(const GaussianProcess& process, const Vector& spreads);

  void transfer(const Fields& io, Index dim);
};

/// The evaluations' points as rows, in the context's coordinates.
Matrix places_of(const Context& context, const Ids& ids);

}  // namespace pfcore
