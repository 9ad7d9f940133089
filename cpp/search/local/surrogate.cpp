#include "search/local/surrogate.hpp"

#include "base/linalg.hpp"
#include "base/statistics.hpp"
#include "search/local/quadratic_model.hpp"

namespace pfcore {

void Surrogate::add(const Context& context, const Ids& ids, Index lambda) {
  window_.insert(window_.end(), ids.begin(), ids.end());
  const Index most =
      std::max(2 * std::max(QuadraticTerms::richest(context.space.dim()).size(), lambda), kTested);
  Ids kept;
  std::vector<double> beliefs;
  for (auto k = static_cast<Index>(window_.size()); k-- > 0 && kept.size() < std::size_t(most);) {
    if (!(context.log().value(window_[k]) < kInfinity)) continue;
    kept.push_back(window_[k]);
    beliefs.push_back(k < robust_weights_.size() ? robust_weights_[k] : 1);
  }
  window_.assign(kept.rbegin(), kept.rend());
  robust_weights_ =
      Eigen::Map<const Vector>(beliefs.data(), static_cast<Index>(kept.size())).reverse();
  coefficients_.resize(0);
}

Vector Surrogate::latest_values(const Log& log, Index count) const {
  count = std::min(count, robust_weights_.size());
  return Vector::NullaryExpr(count, [&](Index k) { return log.value(window_.end()[k - count]); });
}

Vector Surrogate::predict(const Matrix& points) const {
  return matmul(
      terms().features(matmul(points.rowwise() - centre_.transpose(), whitening_.transpose())),
      coefficients_);
}

void Surrogate::fit(const Context& context, const CmaEs& distribution, bool outliers) {
  constexpr double kBestWeight = 20;  // The best point's emphasis, where the worst has 1.
  const Index dim = context.space.dim();
  const Index count = robust_weights_.size();
  coefficients_.resize(0);
  // A fit costs as the cube of the number of variables, and in many it spares few evaluations.
  if (count < dim + 4 || dim > 2 * kMostVariablesWithProducts) return;
  centre_ = distribution.mean();
  whitening_ = distribution.whitening();
  const Vector values = latest_values(context.log(), count);
  Samples samples{Matrix(count, dim), values};
  for (Index i = 0; i < count; ++i) samples.z.row(i) = context.place(window_[i]) - centre_;
  samples.z = matmul(samples.z, whitening_.transpose());

  Vector emphasis(count);
  double next = kBestWeight;
  for (const int i : ranking(values))
    emphasis[i] = std::exchange(next, next - (kBestWeight - 1) / static_cast<double>(count - 1));
  if (outliers) {
    // A value below Tukey's fence would otherwise get the most weight.
    const double low = quantile(values, 0.25);
    const double fence = low - 1.5 * (quantile(values, 0.75) - low);
    robust_weights_ = (values.array() < fence).select(1 / square(kBestWeight), robust_weights_);
  }
  const QuadraticTerms chosen = QuadraticTerms::richest(dim, static_cast<double>(count));
  Vector residuals;
  for (int pass = 0; pass < (outliers ? 2 : 1); ++pass) {
    samples.weights = emphasis.cwiseProduct(robust_weights_).cwiseAbs2();
    const QuadraticModel model(samples, chosen, QuadraticModel::Fit::kPlain);
    coefficients_ = model.coefficients();
    residuals = model.residuals();
    // The roots of Cauchy's weights.
    if (outliers)
      robust_weights_ =
          (1 + (residuals / (kClear * robust_deviation(residuals) + 1e-300)).array().square())
              .rsqrt();
  }
  if (!coefficients_.allFinite() || !robust_weights_.allFinite()) {
    coefficients_.resize(0);
    robust_weights_.setOnes();
    return;
  }
  Ids tested;
  for (Index i = count - 1; i >= 0 && static_cast<Index>(tested.size()) < kTested; --i) {
    if (robust_weights_[i] > 1 / kClear) tested.push_back(i);
  }
  tau_ = kendall_tau(rows_of(values - residuals, tested), rows_of(values, tested));
}

bool Surrogate::ranks_well() const {
  constexpr double kLeastTau = 0.8;
  return fitted() && tau_ >= kLeastTau;
}

Vector Surrogate::optimum(const Space& space, const CmaEs& distribution) const {
  const Vector& mean = distribution.mean();
  const Matrix axes = distribution.axes();
  const Matrix to_fit = matmul(whitening_, axes);
  const Spectrum spectrum =
      spectrum_of(matmul(to_fit.transpose(), terms().hessian(coefficients_), to_fit));
  const Vector slopes = matmul(terms().jacobian(coefficients_, matmul(whitening_, mean - centre_)),
                               to_fit, spectrum.vectors)
                            .transpose();
  const double longest = distribution.longest_draw();
  const Vector curvatures = spectrum.values.cwiseMax(slopes.cwiseAbs() / longest).cwiseMax(1e-300);
  const Vector step = matmul(-spectrum.vectors, slopes.cwiseQuotient(curvatures));
  if (!step.allFinite() || step.isZero(0)) return mean;
  Vector end = mean + matmul(axes, step) * std::min(1.0, longest / step.norm());
  if (!space.restricted() && space.bounds().contains(end)) return end;

  // Merely clipped, the step would spend its length on the variables that cannot move.
  const Matrix to_spectrum = matmul(spectrum.vectors.transpose(), distribution.whitening());
  const Vector from = space.nearest(mean);
  const Matrix hessian = gram(curvatures.cwiseSqrt().asDiagonal() * to_spectrum);
  const Vector gradient = matmul(to_spectrum.transpose(), slopes) + matmul(hessian, from - mean);
  const Vector allowed =
      space.step_within(longest, gram(to_spectrum), from, hessian, gradient).first;
  return allowed.allFinite() ? from + allowed : end;
}

void Surrogate::transfer(const Fields& io, Index dim) {
  io("window", window_);
  io("robust_weights", robust_weights_, static_cast<Index>(window_.size()));
  io("coefficients", coefficients_);
  if (!fitted()) return;
  io("centre", centre_, dim);
  io("whitening", whitening_, dim, dim);
  io("tau", tau_);
  io.expect(coefficients_.size() == terms().size());
}

}  // namespace pfcore
