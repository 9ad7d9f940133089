// The samples and hyperparameters that one fit of an emulator passes to the next, as a warm start.
#pragma once

#include "search/emulator/gaussian_process.hpp"
#include "search/local/local_optimiser.hpp"

namespace pfcore {

/// The evaluations of a round: each of its points gets this many replicates, under the same seeds.
struct Round {
  std::uint64_t seed = 0;
  Index replicates = 1;

  std::uint64_t seed_of(Index k) const { return k == 0 ? seed : Random(seed).fork(k).bits(); }
};

struct EmulatorMemory {
  /// The emulator is fitted to a sample at each site: the mean of some evaluations of one point.
  std::vector<Ids> sites;
  /// For each sample fitted before: its height above the best, from `heights_of`; and the factor on
  /// its noise variance, which is above 1 for a suspected outlier.
  Vector heights = {};
  Vector discounts = {};
  /// Its fitted mean, and what its residual says of one evaluation's variance.
  Vector fitted = {};
  Vector scatter = {};
  /// The kernel's parameters, then the logs of `noise_growth` and of a seed's offset variance.
  Vector parameters = {};
  Vector steps = {};

  /// How fast the noise variance grows with height, as noise and model error often do.
  double noise_growth() const { return std::exp(parameters.tail(2)[0]); }
  SampleNoise noise(const Context& context, const Round& next) const;
  /// For each site: its first evaluation, how many it has, and their mean outputs as a row.
  Ids firsts() const;
  Vector counts() const;
  Matrix means(const Log& log) const;
  /// One of the `others`, in each evaluation of a site.
  Vector others(const Log& log, Index site, Index output) const;
  /// The change in value between successive replicates, over all the sites.
  Vector changes(const Log& log) const;

  /// With `merge`, the evaluation joins any site that is at its point.
  void add(const Log& log, Id id, bool merge);
  /// Leaves out failures, and all but the `most` sites that are nearest to `u`. Returns the
  /// places that those had, for another memory of the same sites to `keep`.
  std::vector<int> trim(const Context& context, const Vector& u, Index most);
  void keep(std::vector<int> kept);
  /// Gives the new evaluations their `guessed_heights` and `values`, and the parameters their first
  /// values.
  void extend(const Vector& guessed_heights, const Vector& values, const Vector& spreads);
  /// One ascent step on the parameters' log posterior. `process` must have been made with them.
  void improve(const GaussianProcess& process, const Vector& spreads);

  void transfer(const Fields& io, Index dim);
};

/// The evaluations' points as rows, in the context's coordinates.
Matrix places_of(const Context& context, const Ids& ids);

}  // namespace pfcore
