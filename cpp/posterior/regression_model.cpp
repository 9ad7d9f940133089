// The outputs are standardised in two layers. The first removes each one's mean and spread, as
// polynomials in the parameters. The second regresses each output on the earlier ones, with slopes
// that may vary with the parameters, and removes the spread again. That is a regression for the
// Cholesky factor of their covariance (Pourahmadi, 1999).
#include "base/statistics.hpp"
#include "posterior/hermite_terms.hpp"
#include "posterior/output_model.hpp"
#include "posterior/sparse_regression.hpp"

namespace pfcore {
namespace {

/// Fits weigh their samples as if the noise were Student's t with this many degrees of freedom.
constexpr double kRobustDegrees = 6;
/// A standardised output is clipped to this size when it predicts another.
constexpr double kLargestScore = 5;

/// The Student t weight of each standardised residual.
Eigen::ArrayXd robust_weights(const Eigen::ArrayXd& scores) {
  return (kRobustDegrees + 1) / (kRobustDegrees + scores.square());
}

/// Fits the residuals' log variance by Fisher scoring, starting from a fit to their log squares.
SparseFit fit_spread(const SparseRegression& regression, const Eigen::ArrayXd& residuals) {
  constexpr double kMeanLogOfASquare = -1.27;
  const Eigen::ArrayXd squares = residuals.square() + 1e-100;
  SparseFit fit = regression.fit((squares + 1e-4 * median(squares)).log() - kMeanLogOfASquare);
  for (int step = 0; step < 2; ++step) {
    const Eigen::ArrayXd logs = regression.predictions(fit);
    const Eigen::ArrayXd scores = residuals * (-logs / 2).exp();
    const Eigen::ArrayXd slopes = robust_weights(scores) * scores.square() - 1;
    fit = regression.refit(logs + (kRobustDegrees + 3) / kRobustDegrees * slopes, fit);
  }
  return fit;
}

/// A column of coefficients for each output.
struct Layer {
  Matrix means;
  Matrix log_variances;
  /// The range of each output's fitted log variance. Predictions are clamped to it.
  Box seen;

  Layer(Index terms, Index spread_terms, Index outputs)
      : means(Matrix::Zero(terms, outputs)),
        log_variances(spread_terms, outputs),
        seen(Box::whole_space(outputs)) {}
  explicit Layer(Reader& reader)
      : means(reader.matrix()),
        log_variances(reader.matrix()),
        seen{reader.vector(), reader.vector()} {}

  void write(Writer& writer) const {
    for (const Matrix& each : {means, log_variances, Matrix(seen.lower), Matrix(seen.upper)})
      writer.matrix(each);
  }

  /// Fits output k on the first `terms` terms, and returns its standardised residuals.
  Vector fit(Index k, const Vector& values, const SparseRegression& for_means, Index terms,
             const SparseRegression& for_spreads) {
    SparseFit mean = for_means.fit(values, terms);
    Eigen::ArrayXd residuals = for_means.residuals(values, mean);
    SparseFit spread = fit_spread(for_spreads, residuals);
    const auto units = [&] { return (-for_spreads.predictions(spread).array() / 2).exp().eval(); };
    if (mean.freedom > 1e-6) {
      const Vector weights = units().square() * robust_weights(residuals * units());
      mean = for_means.refit(values, mean, weights);
      residuals = for_means.residuals(values, mean);
      spread = fit_spread(for_spreads, residuals);
    }
    means.col(k).head(terms) = mean.coefficients;
    log_variances.col(k) = spread.coefficients;
    seen.lower[k] = for_spreads.predictions(spread).minCoeff();
    seen.upper[k] = for_spreads.predictions(spread).maxCoeff();
    return residuals * units();
  }

  /// Standardises the `values`, and adds the logarithm of that map's Jacobian to `logs`.
  void apply(const Matrix& terms, const Matrix& spread_terms, Matrix& values, Vector& logs) const {
    Matrix own = matmul(spread_terms, log_variances);
    for (Index k = 0; k < own.cols(); ++k)
      own.col(k) = own.col(k).cwiseMax(seen.lower[k]).cwiseMin(seen.upper[k]);
    values = (values - matmul(terms, means)).array() * (-own.array() / 2).exp();
    logs -= own.rowwise().sum() / 2;
  }
};

/// The density of the standardised outputs: one joint mixture, or one mixture for each output.
class NoiseDensity {
 public:
  NoiseDensity(const Matrix& scores, Shapes& shapes, Random random, ThreadPool& pool) {
    if (shapes.empty()) shapes = best_shapes(scores, random.fork(0), pool);
    const Index width = scores.cols() / static_cast<Index>(shapes.size());
    for (Index k = 0; k * width < scores.cols(); ++k)
      mixtures_.emplace_back(scores.middleCols(k * width, width), 0, shapes[k], 2, random.fork(1));
  }

  explicit NoiseDensity(Reader& reader) {
    for (Index left = reader.length(); left > 0; --left) mixtures_.emplace_back(reader);
  }

  void write(Writer& writer) const {
    writer.number(static_cast<double>(mixtures_.size()));
    for (const ConditionalMixture& each : mixtures_) each.write(writer);
  }

  Vector log_density(const Matrix& scores) const {
    const Index width = scores.cols() / static_cast<Index>(mixtures_.size());
    Vector logs = Vector::Zero(scores.rows());
    for (Index k = 0; k * width < scores.cols(); ++k)
      logs += mixtures_[k].log_density(scores.middleCols(k * width, width));
    return logs;
  }

 private:
  static Shapes best_shapes(const Matrix& scores, Random random, ThreadPool& pool) {
    const MixtureShape joint = ConditionalMixture::best_shape(scores, 0, random, pool);
    Shapes apart;
    // Each shape was the best of several, which biases its score upwards by about a nat.
    double score = 1;
    for (Index k = 0; k < scores.cols(); ++k) {
      apart.push_back(ConditionalMixture::best_shape(scores.col(k), 0, random, pool));
      score += apart.back().score - 1;
    }
    return score > joint.score ? apart : Shapes{joint};
  }

  std::vector<ConditionalMixture> mixtures_;
};

class RegressionModel : public OutputModel {
 public:
  RegressionModel(const Training& training, Shapes& shapes, Random random, ThreadPool& pool)
      : mean_terms_(training.parameters, most_terms(training, 5, 320), 8),
        spread_terms_(training.parameters, most_terms(training, 10, 140), 4),
        slope_terms_(slope_terms_for(training)),
        first_(mean_terms_.size(), spread_terms_.size(), training.outputs.cols()),
        second_(slope_terms_ * (training.outputs.cols() - 1), spread_terms_.size(),
                training.outputs.cols()),
        noise_(fit_layers(training, pool), shapes, random, pool) {}

  explicit RegressionModel(Reader& reader)
      : mean_terms_(reader),
        spread_terms_(reader),
        slope_terms_(reader.length()),
        first_(reader),
        second_(reader),
        noise_(reader) {}

  void write(Writer& writer) const override {
    writer.number(kRegression);
    mean_terms_.write(writer);
    spread_terms_.write(writer);
    writer.number(static_cast<double>(slope_terms_));
    first_.write(writer);
    second_.write(writer);
    noise_.write(writer);
  }

  Vector log_density(const Matrix& parameters, const Matrix& outputs) const override {
    const Matrix spread_terms = spread_terms_.at(parameters);
    Matrix scores = outputs;
    Vector logs = Vector::Zero(outputs.rows());
    first_.apply(mean_terms_.at(parameters), spread_terms, scores, logs);
    second_.apply(products(scores, spread_terms), spread_terms, scores, logs);
    return logs + noise_.log_density(scores);
  }

 private:
  /// A fit that is not `thorough` is limited to a third of `most`.
  static Index most_terms(const Training& training, Index samples_for_a_term, Index most) {
    return std::min(training.outputs.rows() / samples_for_a_term,
                    training.thorough ? most : most / 3);
  }

  /// The number of terms in a slope, which is a quadratic, a line or a constant.
  Index slope_terms_for(const Training& training) const {
    const Index linear = training.parameters.cols() + 1;
    const Index quadratic = std::min(linear * (linear + 1) / 2, spread_terms_.size());
    const Index slopes = training.outputs.cols() - 1;
    // Many outputs have more correlations than a rough fit has time for.
    const Index most = slopes <= 2 * linear ? std::min<Index>(training.outputs.rows() / 5, 150)
                                            : most_terms(training, 5, 120);
    return quadratic * slopes <= most && slopes <= 2 * linear ? quadratic
           : linear * slopes <= most                          ? linear
                                                              : 1;
  }

  /// Each output but the last, times each of the slopes' terms.
  Matrix products(const Matrix& scores, const Matrix& spread_terms) const {
    Matrix terms(scores.rows(), second_.means.rows());
    for (Index k = 0; k + 1 < scores.cols(); ++k) {
      terms.middleCols(k * slope_terms_, slope_terms_) =
          scores.col(k).cwiseMax(-kLargestScore).cwiseMin(kLargestScore).asDiagonal() *
          spread_terms.leftCols(slope_terms_);
    }
    return terms;
  }

  Matrix fit_layers(const Training& training, ThreadPool& pool) {
    const SparseRegression means(mean_terms_.at(training.parameters), mean_terms_.groups());
    const SparseRegression spreads(spread_terms_.at(training.parameters), spread_terms_.groups());
    Matrix scores = training.outputs;
    for (Index k = 0; k < scores.cols(); ++k) {
      pool.poll();
      scores.col(k) = first_.fit(k, scores.col(k), means, mean_terms_.size(), spreads);
    }
    std::vector<int> groups(second_.means.rows());
    for (Index k = 0; k < second_.means.rows(); ++k) groups[k] = k % slope_terms_ == 0 ? 1 : 2;
    const SparseRegression slopes(products(scores, spreads.design()), groups);
    for (Index k = 0; k < scores.cols(); ++k) {
      pool.poll();
      scores.col(k) = second_.fit(k, scores.col(k), slopes, k * slope_terms_, spreads);
    }
    return scores;
  }

  HermiteTerms mean_terms_;
  HermiteTerms spread_terms_;
  Index slope_terms_;
  Layer first_;
  Layer second_;
  NoiseDensity noise_;
};

}  // namespace

std::unique_ptr<OutputModel> fit_regression_model(const Training& training, Shapes& shapes,
                                                  Random random, ThreadPool& pool) {
  return std::make_unique<RegressionModel>(training, shapes, random, pool);
}

std::unique_ptr<OutputModel> read_regression_model(Reader& reader) {
  return std::make_unique<RegressionModel>(reader);
}

}  // namespace pfcore
