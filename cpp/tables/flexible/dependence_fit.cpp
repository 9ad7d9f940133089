#include "tables/flexible/dependence_fit.hpp"

#include <memory>
#include <utility>

#include "base/linalg.hpp"
#include "maxent/newton.hpp"
#include "maxent/table_measure.hpp"
#include "tables/flexible/mixture_search.hpp"

namespace pfcore {
namespace {

/// Limits on the rows of the search and of the final EM fit: in number, and times component_work.
constexpr std::array<double, 2> kSearchRows{20'000, 4e6};
constexpr std::array<double, 2> kRefitRows{100'000, 1.6e7};
constexpr std::size_t kMostPotentials = 8;
constexpr Index kDrawsInFold = 2048;
/// A floor on the rejection sampler's acceptance rate, relative to the best potential alone.
constexpr double kLeastAcceptance = 0.2;
/// Shares the strength out among potentials that are nearly the same.
constexpr double kRidge = 0.03;
/// A weaker potential is dropped, as not worth the time to evaluate it.
constexpr double kLeastStrength = 0.03;

/// The mean of log Z over the folds, each of which has its own potentials and its own draws.
class FoldMeasure : public Measure {
 public:
  void add(Matrix potentials, Vector log_weights) {
    folds_.push_back(std::make_unique<TableMeasure>(std::move(potentials), std::move(log_weights)));
  }
  double tilt(const Vector& alpha, ThreadPool& pool) override {
    return log_z_ = mean<double>([&](Measure& fold) { return fold.tilt(alpha, pool); });
  }
  Vector moments(ThreadPool& pool) override {
    return mean<Vector>([&](Measure& fold) { return fold.moments(pool); });
  }
  Matrix covariance(ThreadPool& pool) override {
    return mean<Matrix>([&](Measure& fold) { return fold.covariance(pool); });
  }
  double least_entropy() const override { return -kInfinity; }
  bool trusted() const override { return log_z_ >= least_log_z_; }
  void trust_down_to(double log_z) { least_log_z_ = log_z; }

 private:
  template <class Value, class Of>
  Value mean(const Of& of) {
    Value sum = of(*folds_[0]);
    for (std::size_t k = 1; k < folds_.size(); ++k) sum += of(*folds_[k]);
    return sum / static_cast<double>(folds_.size());
  }

  std::vector<std::unique_ptr<TableMeasure>> folds_;
  double log_z_ = 0;
  double least_log_z_ = -kInfinity;
};

/// An entry for each potential, and a last one for the margins' product, whose potential is 0.
struct Strengths {
  Vector values;
  Vector unit_variances;
};

/// Newton's method on the simplex. The `pivot`'s strength is 1 minus the others', so those need
/// only be positive, and their potentials are taken relative to the pivot's.
Strengths solve_around(Index pivot, const std::vector<Proposals>& draws, const Vector& means,
                       ThreadPool& pool) {
  const Index size = means.size() - 1;
  const auto other = [&](Index k) { return k < pivot ? k : k + 1; };
  FoldMeasure measure;
  for (const Proposals& fold : draws) {
    Matrix all = Matrix::Zero(kDrawsInFold, size + 1);
    all.leftCols(size) = fold.potentials;
    Matrix relative(kDrawsInFold, size);
    for (Index k = 0; k < size; ++k) relative.col(k) = all.col(pivot) - all.col(other(k));
    measure.add(std::move(relative),
                (fold.log_weights + all.col(pivot)).array() - std::log(kDrawsInFold));
  }
  Likelihood likelihood{
      Vector(size), Box::at_least(Vector::Zero(size)), {{}, Vector::Constant(size, kRidge)}};
  for (Index k = 0; k < size; ++k) likelihood.moments[k] = means[pivot] - means[other(k)];
  measure.trust_down_to(measure.tilt(Vector::Zero(size), pool) + std::log(kLeastAcceptance));
  NewtonResult fit{Vector::Zero(size), NewtonStop::kHeld};
  for (int attempt = 0; attempt < 4 && fit.stop == NewtonStop::kHeld; ++attempt)
    fit = maximise_likelihood(measure, likelihood, fit.alpha, {40, 1e-5, 1, {}}, pool);

  Matrix hessian = likelihood.penalty.added_to(measure.covariance(pool));
  for (Index k = 0; k < size; ++k) hessian(k, k) += fit.alpha[k] < kLeastStrength ? 1e9 : 0;
  const Matrix covariance = solve_normal_equations(hessian, Matrix::Identity(size, size));
  Strengths found{Vector::Constant(size + 1, 1 - fit.alpha.sum()),
                  Vector::Constant(size + 1, covariance.sum())};
  for (Index k = 0; k < size; ++k) {
    found.values[other(k)] = fit.alpha[k];
    found.unit_variances[other(k)] = covariance(k, k);
  }
  return found;
}

Strengths solve_strengths(const std::vector<Margin>& margins,
                          const std::vector<MixtureCandidate>& candidates, double floor,
                          const Random& random, ThreadPool& pool) {
  const auto size = static_cast<Index>(candidates.size());
  Vector means = Vector::Zero(size + 1);
  for (Index k = 0; k < size; ++k) means[k] = candidates[k].held_out;
  std::vector<Proposals> draws(kFolds);
  pool.for_each(kFolds, [&](int fold, int /*worker*/) {
    FlexibleDensity even{margins, {}, Vector::Constant(size, 1 / static_cast<double>(size + 1))};
    for (const MixtureCandidate& candidate : candidates)
      even.dependences.push_back(candidate.of_fold(fold, floor));
    draws[fold] = even.propose(kDrawsInFold, random.fork(fold));
  });
  Index pivot = 0;
  means.maxCoeff(&pivot);
  Strengths found = solve_around(pivot, draws, means, pool);
  for (int attempt = 0; attempt < 3 && found.values[pivot] < 0; ++attempt) {
    found.values.maxCoeff(&pivot);
    found = solve_around(pivot, draws, means, pool);
  }
  for (double& strength : found.values) strength = strength < kLeastStrength ? 0 : strength;
  found.values /= found.values.sum();
  return found;
}

}  // namespace

DependenceFit fit_dependence(const std::vector<MarginFit>& columns, const Matrix& rows,
                             const Vector& weights, ThreadPool& pool) {
  std::vector<Margin> margins;
  double optimism = 0;
  for (const MarginFit& column : columns) {
    margins.push_back(column.margin);
    optimism += column.parameters / column.count;
  }
  if (margins.size() == 1) return {{margins, {}, {}}, {}, {}, {}};
  require(rows.rows() == weights.size() && rows.rows() >= kFolds, "each row needs a weight");
  const auto within = [&](const std::array<double, 2>& limits) {
    return std::min(rows.rows(), static_cast<Index>(
                                     std::min(limits[0], limits[1] / component_work(rows.cols()))));
  };
  // A fixed seed, so that the same rows always give the same potentials.
  const Random random(0);
  const Index searched = within(kSearchRows);
  const RowFolds folds(margins, rows.topRows(searched), weights.head(searched));
  std::vector<MixtureCandidate> candidates = search_mixtures(folds, optimism, random, pool);
  std::stable_sort(candidates.begin(), candidates.end(),
                   [](const auto& a, const auto& b) { return a.held_out > b.held_out; });
  candidates.resize(std::min(candidates.size(), kMostPotentials));
  const Strengths strengths =
      solve_strengths(margins, candidates, folds.floor, random.fork(1000), pool);

  const Index kept = (strengths.values.head(candidates.size()).array() > 0).count();
  DependenceFit fit{{margins, {}, Vector(kept)}, Vector(kept), Vector(kept), Vector(kept)};
  const Index refitted = within(kRefitRows);
  const WeightedRows all{{margins, rows.topRows(refitted)}, weights.head(refitted)};
  for (Index k = 0, next = 0; next < kept; ++k) {
    if (strengths.values[k] == 0) continue;
    fit.density.dependences.push_back(candidates[k].refitted(all, folds.floor, pool));
    fit.density.strengths[next] = strengths.values[k];
    fit.moments[next] = candidates[k].held_out;
    fit.standard_errors[next] =
        std::sqrt(std::abs(strengths.unit_variances[k]) / weights.head(searched).sum());
    fit.components[next++] = static_cast<double>(candidates[k].components);
  }
  return fit;
}

}  // namespace pfcore
