// Models of the density of a simulator's outputs given its parameters. A simulation is a row.
#pragma once

#include <memory>

#include "posterior/conditional_mixture.hpp"

namespace pfcore {

class OutputModel {
 public:
  /// The first number that `write` writes.
  enum Kind : std::uint8_t { kRegression, kMixture, kLevels };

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

/// A regression model for each level of a `whole` parameter. Empty unless one has only a few
/// levels, and each has enough of these simulations.
ModelFitter level_by_level(const Matrix& parameters, const Mask& whole);

std::unique_ptr<OutputModel> read_model(Reader& reader);
/// What follows the kind.
std::unique_ptr<OutputModel> read_regression_model(Reader& reader);
std::unique_ptr<OutputModel> read_mixture_model(Reader& reader);

}  // namespace pfcore
