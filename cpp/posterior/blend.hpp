// A likelihood from several sets of summaries, each of which loses something else. It is the
// geometric mean of theirs, with the weights that best predict held-out simulations' parameters.
// Their densities could not choose those, since they are densities of different things.
#pragma once

#include "posterior/ensemble.hpp"

namespace pfcore {

/// What the held-out simulations show.
struct Checks {
  /// The simulations tested, and those whose parameters fell outside their own 90% credible region.
  Index tested = 0;
  Index missed = 0;
  /// The log density of each simulation's outputs at its own parameters.
  Vector log_densities;
  /// In nats: a lower bound on how much worse the model predicts replicates than their noise
  /// allows.
  double shortfall = 0;
  /// For each of the simulations whose outputs are nearest the observed ones, the mass of its own
  /// posterior below each of its parameters. Each column is uniform if the model is right there.
  Matrix nearby_ranks;
};

class Blend {
 public:
  /// Each has its first fold, of the same simulations. Those that add little are dropped.
  Blend(std::vector<Ensemble> parts, ThreadPool& pool);
  explicit Blend(Reader& reader);
  void write(Writer& writer) const;

  /// One for each of the parts that were given.
  const Vector& weights() const { return weights_; }
  void fit_other_folds(Random random, ThreadPool& pool);
  Vector log_at(const Matrix& parameters) const;
  /// `nearest` has the near simulations, in order of how like the observed outputs theirs are.
  Checks checks(std::vector<int> nearest, ThreadPool& pool) const;

 private:
  Vector weights_;
  /// Those with a weight, and that weight.
  std::vector<std::pair<double, Ensemble>> parts_;
};

}  // namespace pfcore
