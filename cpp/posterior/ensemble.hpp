// The density of a simulator's summaries, as the geometric mean of several models, with the weights
// that best predict held-out simulations (stacking; Yao and others, 2018).
#pragma once

#include "posterior/output_model.hpp"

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

class Ensemble {
 public:
  static constexpr Index kFolds = 4;

  /// Fits the first fold. Only the first `near` simulations are ever held out.
  Ensemble(Training all, Vector observed, Index near, const Mask& whole, Random random,
           ThreadPool& pool);
  /// It has no simulations, so it can only give `log_at`.
  explicit Ensemble(Reader& reader);
  void write(Writer& writer) const;

  /// Then each simulation has been held out once, and the fits are averaged.
  void fit_other_folds(Random random, ThreadPool& pool);

  /// The log density of the observed summaries, at each row.
  Vector log_at(const Matrix& parameters) const;
  /// In nats: how much the first fold's held-out summaries tell of their parameters. Unlike their
  /// density, it can be compared between different summaries.
  double information(ThreadPool& pool) const;
  Checks checks(ThreadPool& pool) const;

 private:
  /// One way to model the outputs, on the first `rows` simulations.
  struct Candidate {
    ModelFitter fitter;
    Index rows;
    Shapes shapes = {};
  };
  /// A simulation's posterior over a group of held-out parameters that includes its `own`.
  struct Rivals {
    Matrix parameters;
    Eigen::ArrayXd log_chances;
    Index own;
  };

  std::unique_ptr<OutputModel> fit(Candidate& candidate, Index fold, Random random,
                                   ThreadPool& pool) const;
  Vector log_density(Index fold, const Matrix& parameters, const Matrix& outputs) const;
  Rivals rivals_of(Index row, Index group) const;

  Training all_;
  Index near_ = 0;
  std::vector<Candidate> candidates_;
  Vector observed_;
  Vector weights_;
  /// By fold, and then by candidate.
  std::vector<std::unique_ptr<OutputModel>> models_;
};

}  // namespace pfcore
