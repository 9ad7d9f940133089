// What one fit of an emulator hands on to the next, which then needs only a step or two.
#pragma once

#include "search/emulator/gaussian_process.hpp"
#include "search/local/local_optimiser.hpp"

namespace pfcore {

struct EmulatorMemory {
  /// The evaluations that it is fitted to.
  Ids ids;
  /// For those that it has been fitted to before: the square of how far their outputs are from the
  /// best, over the usual; and the factor on their noise as suspected outliers.
  Vector heights = {};
  Vector discounts = {};
  /// The kernel's; the log of `noise_growth`; and the log of the variance of a seed's offset.
  Vector parameters = {};
  Vector steps = {};

  /// Noise, and what a smooth model misses, often grow with height. This is how fast.
  double noise_growth() const { return std::exp(parameters.tail(2)[0]); }
  SampleNoise noise(const Context& context, std::uint64_t next_seed) const;

  /// Leaves out failures, and all but the `most` that are nearest to `u`.
  void trim(const Context& context, const Vector& u, Index most);
  /// Gives the new evaluations their `guessed_heights`, and the parameters their first values.
  void extend(const Vector& guessed_heights, const Vector& spreads);
  /// Moves the parameters towards the likeliest for a process that was made with them.
  void improve(const GaussianProcess& process, const Vector& spreads);

  void transfer(const Fields& io, Index dim);
};

/// The rows of their points, in the context's coordinates.
Matrix places_of(const Context& context, const Ids& ids);

}  // namespace pfcore
