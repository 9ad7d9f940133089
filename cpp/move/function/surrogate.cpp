#include "move/function/surrogate.hpp"

#include <cmath>
#include <utility>

#include "base/linalg.hpp"
#include "base/statistics.hpp"
#include "problem/tuning.hpp"

namespace pfcore {

void Surrogate::add(const std::vector<Point>& points, Index generation_size) {
  Matrix rows(points.size(), samples_.cols());
  Index count = 0;
  for (const Point& point : points) {
    if (!point.failed()) rows.row(count++) << point.x.transpose(), point.value, 1;
  }
  const auto full = static_cast<double>(QuadraticTerms::richest(dim()).size());
  const Index most = std::max({static_cast<Index>(tuning::surrogate::kMemory * full),
                               2 * generation_size, tuning::surrogate::kTested});
  append_rows(samples_, rows.topRows(count), most);
  forget_fit();
}

QuadraticTerms Surrogate::terms() const {
  for (const auto kind : {QuadraticTerms::kSquares, QuadraticTerms::kFull}) {
    if (QuadraticTerms(dim(), kind).size() == coefficients_.size()) return {dim(), kind};
  }
  return {dim(), QuadraticTerms::kLinear};
}

Matrix Surrogate::features(const Matrix& points) const {
  return terms().features((points.rowwise() - centre_.transpose()) * whitening_);
}

Vector Surrogate::predict(const Matrix& points) const { return features(points) * coefficients_; }

void Surrogate::fit(const Mutation& mutation, bool outliers) {
  using namespace tuning::surrogate;
  forget_fit();
  agreement_ = 0;
  const Index count = samples_.rows();
  if (count < dim() + 4) return;
  centre_ = mutation.mean();
  const Vector units = mutation.deviations();
  whitening_ = units.cwiseInverse().asDiagonal() *
               mutation.whitened(Matrix(units.asDiagonal()).rowwise() + centre_.transpose());
  const QuadraticTerms chosen = QuadraticTerms::richest(
      dim(), outliers ? kInlierShare * static_cast<double>(count) : static_cast<double>(count));
  const Matrix design =
      chosen.features((samples_.leftCols(dim()).rowwise() - centre_.transpose()) * whitening_);
  const double level = median(samples_.col(dim()));
  const Vector values = samples_.col(dim()).array() - level;
  Vector emphasis(count);
  double next = kBestWeight;
  for (const int i : ranking(values)) {
    emphasis[i] = std::exchange(next, next - (kBestWeight - 1) / static_cast<double>(count - 1));
  }
  auto belief = samples_.col(dim() + 1);
  if (outliers) {
    // A value far below the others would otherwise get the most weight.
    const double fence =
        quantile(values, 0.25) - kLowFence * (quantile(values, 0.75) - quantile(values, 0.25));
    belief = (values.array() < fence).select(1e-3, belief);
  }

  Vector coefficients;
  for (int pass = 0; pass < (outliers ? kRobustPasses : 1); ++pass) {
    const Vector roots = emphasis.cwiseProduct(belief);
    const Matrix weighted = roots.asDiagonal() * design;
    coefficients =
        solve_normal_equations(gram(weighted), weighted.transpose() * roots.cwiseProduct(values));
    if (outliers) doubt_outliers(values - design * coefficients);
  }
  if (!coefficients.allFinite()) return;

  std::vector<Index> tested;
  for (Index i = count - 1; i >= 0 && static_cast<Index>(tested.size()) < kTested; --i) {
    if (belief[i] > kBelieved) tested.push_back(i);
  }
  agreement_ = concordance(rows_of(design, tested) * coefficients, rows_of(values, tested));
  coefficients[0] += level;
  coefficients_ = std::move(coefficients);
}

// The roots of Cauchy's weights.
void Surrogate::doubt_outliers(const Vector& misses) {
  const double usual = tuning::surrogate::kDoubted * robust_deviation(misses) + 1e-300;
  samples_.col(dim() + 1) = (1 + (misses.array() / usual).square()).rsqrt();
}

bool Surrogate::ranks_well() const {
  return fitted() && agreement_ >= tuning::surrogate::kAgreement;
}

Vector Surrogate::optimum(const Mutation& mutation, const Space& space) const {
  const auto n = static_cast<double>(dim());
  const Matrix axes = mutation.axes();
  const Matrix to_fit = whitening_.transpose() * axes;
  const Vector at = whitening_.transpose() * (mutation.mean() - centre_);
  const Spectrum spectrum =
      spectrum_of(to_fit.transpose() * terms().hessian(coefficients_) * to_fit);
  const Vector slopes =
      (terms().jacobian(coefficients_, at) * to_fit * spectrum.vectors).transpose();
  const double longest = tuning::surrogate::kReach * (std::sqrt(n) + 2 * n / (n + 2));
  const Vector curvatures = spectrum.values.cwiseMax(slopes.cwiseAbs() / longest).cwiseMax(1e-300);
  const Vector step = -spectrum.vectors * slopes.cwiseQuotient(curvatures);
  if (!step.allFinite() || step.isZero(0)) return mutation.mean();
  Vector end = mutation.mean() + axes * step * std::min(1.0, longest / step.norm());
  if (!space.restricted() && space.bounds().contains(end)) return end;
  // Merely clipped, the step would spend its length on the variables that cannot move.
  const Matrix to_own = mutation.whitened(Matrix(mutation.deviations().asDiagonal()).rowwise() +
                                          mutation.mean().transpose());
  const Matrix to_spectrum = spectrum.vectors.transpose() * to_own.transpose() *
                             mutation.deviations().cwiseInverse().asDiagonal();
  const Vector from = space.nearest(mutation.mean());
  const Matrix hessian = gram(curvatures.cwiseSqrt().asDiagonal() * to_spectrum);
  const Vector gradient = to_spectrum.transpose() * slopes + hessian * (from - mutation.mean());
  const Vector allowed =
      space.step_within(longest, gram(to_spectrum), from, hessian, gradient).first;
  return allowed.allFinite() ? from + allowed : end;
}

Vector Surrogate::latest_values(Index count) const {
  return samples_.col(dim()).tail(std::min(count, samples_.rows()));
}

void Surrogate::transfer(Transfer& io, Index dim) {
  io.matrix(samples_, Transfer::kAny, dim + kExtra);
  io.vector(coefficients_, Transfer::kAny);
  io.number(agreement_);
  if (!fitted()) return;
  io.expect(coefficients_.size() == terms().size());
  io.vector(centre_, dim);
  io.matrix(whitening_, dim, dim);
}

}  // namespace pfcore
