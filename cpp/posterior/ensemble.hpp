// The density of a simulator's summaries, as the geometric mean of several models, with the weights
// that best predict held-out simulations (stacking; Yao and others, 2018).
#pragma once

#include "posterior/output_model.hpp"

namespace pfcore {

class Ensemble {
 public:
  static constexpr Index kFolds = 4;

  /// Fits the first fold. Only the first `near` simulations are ever held out. It tries every kind
  /// of model, unless one is the `only` one.
  Ensemble(Training all, Vector observed, Index near, const Mask& whole, const ModelFitter& only,
           Random random, ThreadPool& pool);
  /// It has no simulations, so it can only give `log_at`.
  explicit Ensemble(Reader& reader);
  void write(Writer& writer) const;

  /// Then each simulation has been held out once, and the fits are averaged.
  void fit_other_folds(Random random, ThreadPool& pool);

  /// The log density of the observed summaries, at each row.
  Vector log_at(const Matrix& parameters) const;

  /// A simulation's posterior over a group of held-out parameters that includes its `own`.
  struct Rivals {
    Matrix parameters;
    Eigen::ArrayXd log_chances;
    Index own;
  };
  /// If the model is right, its own are a draw from that, however many parameters there are.
  Rivals rivals_of(Index row, Index group) const;
  /// Of each near simulation's summaries, when it was held out.
  Vector log_densities() const;
  /// See Checks.
  double shortfall(const Vector& log_densities) const;
  Index near() const { return near_; }
  bool thorough() const { return all_.thorough; }

 private:
  /// One way to model the outputs, on the first `rows` simulations.
  struct Candidate {
    ModelFitter fitter;
    Index rows;
    Shapes shapes = {};
  };

  std::unique_ptr<OutputModel> fit(Candidate& candidate, Index fold, Random random,
                                   ThreadPool& pool) const;
  Vector log_density(Index fold, const Matrix& parameters, const Matrix& outputs) const;

  Training all_;
  Index near_ = 0;
  std::vector<Candidate> candidates_;
  Vector observed_;
  Vector weights_;
  /// By fold, and then by candidate.
  std::vector<std::unique_ptr<OutputModel>> models_;
};

}  // namespace pfcore
