// Models of a simulator's outputs, given its parameters. Each takes them as rows of two matrices.
#pragma once

#include <memory>

#include "posterior/conditional_mixture.hpp"

namespace pfcore {

class OutputModel {
 public:
  virtual ~OutputModel() = default;
  virtual Vector log_density(const Matrix& parameters, const Matrix& outputs) const = 0;
};

/// What a model is fitted to, in a random order.
struct Training {
  Matrix parameters;
  Matrix outputs;
  /// Whether it is worth more time, since it will give the answer.
  bool thorough = false;
};

using Shapes = std::vector<MixtureShape>;

/// Each of these chooses the `shapes` of its mixtures, unless it is given them.
using ModelFitter = std::unique_ptr<OutputModel> (*)(const Training&, Shapes& shapes, Random,
                                                     ThreadPool&);

/// Polynomials for the outputs' means, spreads and correlations, and a mixture for what is left.
std::unique_ptr<OutputModel> fit_regression_model(const Training& training, Shapes& shapes,
                                                  Random random, ThreadPool& pool);

/// One mixture for the parameters and the outputs together.
std::unique_ptr<OutputModel> fit_mixture_model(const Training& training, Shapes& shapes,
                                               Random random, ThreadPool& pool);

}  // namespace pfcore
