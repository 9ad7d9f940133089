// Models of the density of a simulator's outputs given its parameters. A simulation is a row.
#pragma once

#include <memory>

#include "posterior/conditional_mixture.hpp"

namespace pfcore {

class OutputModel {
 public:
  /// The first number that `write` writes.
  enum Kind : std::uint8_t { kRegression, kMixture, kPooled, kTrees, kLevels };

  virtual ~OutputModel() = default;
  virtual void write(Writer& writer) const = 0;
  virtual Vector log_density(const Matrix& parameters, const Matrix& outputs) const = 0;
};

/// The simulations that a model is fitted to, in random order.
struct Training {
  Matrix parameters;
  Matrix outputs;
  /// True for the final fit, which is worth more time.
  bool thorough = false;
};

using Shapes = std::vector<MixtureShape>;

/// A fitter chooses the `shapes` of its mixtures if that is empty, and otherwise reuses them.
using ModelFitter = std::function<std::unique_ptr<OutputModel>(const Training&, Shapes& shapes,
                                                               Random, ThreadPool&)>;

/// Polynomials for the outputs' means, spreads and correlations, and a mixture for what is left.
std::unique_ptr<OutputModel> fit_regression_model(const Training& training, Shapes& shapes,
                                                  Random random, ThreadPool& pool);

/// One mixture for the parameters and the outputs together.
std::unique_ptr<OutputModel> fit_mixture_model(const Training& training, Shapes& shapes,
                                               Random random, ThreadPool& pool);

/// One mixture for the parameters and any one output.
std::unique_ptr<OutputModel> fit_pooled_model(const Training& training, Shapes& shapes,
                                              Random random, ThreadPool& pool);

/// Independent outputs, each with a tree whose leaves have a linear mean and log variance.
std::unique_ptr<OutputModel> fit_tree_model(const Training& training, Shapes& shapes, Random random,
                                            ThreadPool& pool);

/// The first `whole` parameter with only a few levels, each of which has enough of these
/// simulations for a model of its own; or -1.
Index choice_axis(const Matrix& parameters, const Mask& whole);

/// A regression model for each level of that parameter.
ModelFitter level_by_level(Index axis);

std::unique_ptr<OutputModel> read_model(Reader& reader);
/// What follows the kind.
std::unique_ptr<OutputModel> read_regression_model(Reader& reader);
std::unique_ptr<OutputModel> read_pooled_model(Reader& reader);
std::unique_ptr<OutputModel> read_tree_model(Reader& reader);
std::unique_ptr<OutputModel> read_mixture_model(Reader& reader);

}  // namespace pfcore
