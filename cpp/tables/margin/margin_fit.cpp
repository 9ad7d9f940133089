#include "tables/margin/margin_fit.hpp"

#include <algorithm>
#include <utility>

#include "base/cross_validation.hpp"
#include "base/linalg.hpp"
#include "maxent/newton.hpp"
#include "tables/margin/knots.hpp"
#include "tables/margin/spline_measure.hpp"

namespace pfcore {
namespace {

/// The weight, in rows, of a wide prior added to the data, so that no interval is without mass.
constexpr double kPriorRows = 1;
/// The weight, in rows, of a wide density that serves as a floor under the margin.
constexpr double kCushionRows = 0.4;
constexpr double kStiffnessStep = 4;
constexpr double kLeastStiffness = 1e-4;
/// The best of many held-out scores is partly luck, so each is penalised by this share of its gap
/// to the score on the training rows.
constexpr double kOverfittingCharge = 0.3;
/// Cross-validation stops once the score is this far below its best, in nats over all rows.
constexpr double kPastPeak = 10;
/// The likelihood that a finished margin may lose against the solver's, in nats a row.
constexpr double kMostLoss = 5e-4;
constexpr int kMostStiffenings = 24;
constexpr std::size_t kMostBlended = 16;
/// A trial's weight in the blend is its held-out likelihood to this power.
constexpr double kBlendSharpness = 0.25;
constexpr double kLeastBlendWeight = 0.02;

double squeeze_for(double count) { return std::min(0.01, 0.1 / count); }

struct SplineSums {
  Vector splines;
  double weight = 0;
  /// The sum of the log density when all multipliers and log Z are 0.
  double log_base = 0;

  double log_likelihood(const NewtonResult& fit) const {
    return log_base - splines.dot(fit.alpha) - weight * fit.log_z;
  }
};

/// One for each fold, and then the total.
std::vector<SplineSums> sums_by_fold(const MarginFamily& family, const WeightedColumn& column,
                                     Index folds, ThreadPool& pool) {
  std::vector<SplineSums> sums(folds + 1, {Vector::Zero(family.splines.size())});
  for (Index i = 0; i < column.values.size(); ++i) {
    if (i % 65536 == 0) pool.poll();
    const double t = family.warp.to(column.values[i]);
    const double weight = column.weights[i];
    SplineSums& fold = sums[i % folds];
    family.splines.at(t).add_to(fold.splines, weight);
    fold.weight += weight;
    fold.log_base += weight * (family.log_reference(t) + family.warp.log_slope(column.values[i]));
  }
  for (Index fold = 0; fold < folds; ++fold) {
    sums[folds].splines += sums[fold].splines;
    sums[folds].weight += sums[fold].weight;
    sums[folds].log_base += sums[fold].log_base;
  }
  return sums;
}

/// The penalised likelihood of one family. The penalty is on third differences, so the stiffest fit
/// on even knots is a Gaussian in the warped variable.
class Smoother {
 public:
  Smoother(const MarginFamily& family, const SortedColumn& column)
      : measure_(family),
        differences_(Matrix::Zero(family.splines.size() - 3, family.splines.size())),
        floor_(family.splines.size()) {
    for (Index i = 0; i < differences_.rows(); ++i) {
      const std::array<double, 4> stencil{-1, 3, -3, 1};
      for (Index k = 0; k < 4; ++k) differences_(i, i + k) = stencil[k];
    }
    // Student's t with two degrees of freedom.
    const double centre = family.warp.to(column.quantile(0.5));
    const double scale = (family.splines.back() - family.splines.front()) / 8;
    prior_ = measure_.means_under([&](double t) {
      const double z = (t - centre) / scale;
      return z / std::sqrt(2 + z * z) / 2;
    });
    const Vector& knots = family.splines.knots();
    const double width = column.between(0.051, 0.949) / 2;
    for (Index k = 0; k < floor_.size(); ++k) {
      const double x = family.warp.from(knots[std::clamp<Index>(k - 1, 0, knots.size() - 1)]);
      const double z = (x - column.quantile(0.5)) / width;
      floor_[k] = -1.5 * std::log(2 + z * z) - std::log(width) - family.warp.log_slope(x);
    }
  }

  /// Raises the splines so that the density is nowhere far below a small multiple of a wide one. A
  /// smooth fit to few rows can otherwise drop steeply just beyond the last of them.
  NewtonResult cushioned(NewtonResult fit, double count, ThreadPool& pool) {
    for (Index k = 0; k < floor_.size(); ++k) {
      const double own = -fit.alpha[k];
      const double least = floor_[k] + fit.log_z - std::log(count / kCushionRows);
      fit.alpha[k] = -std::max(own, least) - std::log1p(std::exp(-std::abs(own - least)));
    }
    fit.log_z = measure_.tilt(fit.alpha, pool);
    return fit;
  }

  Likelihood likelihood(const Vector& means, double count, double stiffness) const {
    const double total = count + kPriorRows;
    return {(count * means + kPriorRows * prior_) / total,
            Box::whole_space(means.size()),
            {std::sqrt(stiffness / total) * differences_, {}}};
  }

  NewtonResult solve(const Likelihood& likelihood, const Vector& start, double decrement,
                     ThreadPool& pool) {
    return maximise_likelihood(measure_, likelihood, start, {200, decrement, 1, {}}, pool);
  }

  SplineMeasure& measure() { return measure_; }

 private:
  SplineMeasure measure_;
  Matrix differences_;
  Vector prior_;
  /// The log density of a wide Student's t, in the warped variable, at the peak of each spline.
  Vector floor_;
};

/// One family at one stiffness, which is the weight of the roughness penalty.
struct Trial {
  const MarginFamily* family;
  double stiffness;
  /// The mean held-out log-likelihood, less a charge for overfitting.
  double merit;
  Vector alpha;
};

/// Relaxes the penalty until the held-out likelihood has clearly passed its peak.
std::vector<Trial> cross_validate(const MarginFamily& family, const WeightedColumn& sample,
                                  const SortedColumn& sorted, ThreadPool& pool) {
  const std::vector<SplineSums> sums = sums_by_fold(family, sample, kFolds, pool);
  const SplineSums& total = sums.back();
  Smoother smoother(family, sorted);
  std::vector<Vector> alphas(kFolds, Vector::Zero(family.splines.size()));
  std::vector<Trial> trials;
  double best = -kInfinity;
  const double stiffest =
      std::min(1e9, sample.count * std::pow(static_cast<double>(family.splines.size()) / 12, 6));
  for (int relaxed = 0; std::pow(kStiffnessStep, relaxed) * kLeastStiffness < stiffest; ++relaxed) {
    pool.poll();
    const double stiffness = stiffest / std::pow(kStiffnessStep, relaxed);
    double held_out = 0;
    double fitted = 0;
    for (Index fold = 0; fold < kFolds; ++fold) {
      const double weight = total.weight - sums[fold].weight;
      const Vector means = (total.splines - sums[fold].splines) / weight;
      const double count = sample.count * weight / total.weight;
      NewtonResult fit =
          smoother.solve(smoother.likelihood(means, count, stiffness), alphas[fold], 1e-4, pool);
      alphas[fold] = fit.alpha;
      fit = smoother.cushioned(std::move(fit), count, pool);
      held_out += sums[fold].log_likelihood(fit) / total.weight;
      fitted += total.log_likelihood(fit) / total.weight / kFolds;
    }
    const double merit = held_out - kOverfittingCharge * (fitted - held_out);
    if (!(merit > best - kPastPeak / sample.count) && relaxed > 0) break;
    trials.push_back({&family, stiffness, std::isnan(merit) ? -kInfinity : merit, alphas[0]});
    best = std::max(best, merit);
  }
  return trials;
}

/// Under a weak penalty, huge multipliers can nearly cancel at a sharp edge. `cushioned`, or a gap
/// between quadrature nodes, can then let a peak rise where there are no rows. So the penalty is
/// stiffened until the finished margin, whose Z is exact, is as likely as the solver estimated.
MarginFit fit_to_means(Smoother& smoother, const Trial& trial, Likelihood likelihood, double count,
                       ThreadPool& pool) {
  const double squeeze = squeeze_for(count);
  Vector start = trial.alpha;
  for (int attempt = 0;; ++attempt) {
    const NewtonResult fit = smoother.solve(likelihood, start, 1e-6, pool);
    const Matrix hessian = smoother.measure().hessian(likelihood.penalty);
    const Matrix influence = solve_normal_equations(hessian, smoother.measure().covariance(pool));
    Margin margin(*trial.family, smoother.cushioned(fit, count, pool).alpha, squeeze);
    const double loss =
        margin.log_z() - fit.log_z + (margin.alpha() - fit.alpha).dot(likelihood.moments);
    const bool sound = fit.stop == NewtonStop::kConverged && loss < kMostLoss + 2 / count;
    if (!sound && attempt < kMostStiffenings) {
      likelihood.penalty.map *= std::sqrt(kStiffnessStep);
      start.setZero();
      continue;
    }
    const Vector variances =
        solve_normal_equations(hessian, influence.transpose()).diagonal() / count;
    const Vector fitted = Margin(*trial.family, fit.alpha, squeeze).expectations().second;
    return {std::move(margin),
            sound,
            likelihood.moments,
            variances.cwiseAbs().cwiseSqrt(),
            root_mean_square(likelihood.gradient(fit.alpha, fitted)),
            influence.trace(),
            count};
  }
}

MarginFit fit_trial(const Trial& trial, const WeightedColumn& rows, const SortedColumn& sorted,
                    ThreadPool& pool) {
  const SplineSums total = sums_by_fold(*trial.family, rows, 1, pool).back();
  Smoother smoother(*trial.family, sorted);
  return fit_to_means(
      smoother, trial,
      smoother.likelihood(total.splines / total.weight, rows.count, trial.stiffness), rows.count,
      pool);
}

/// On few rows, which trial is best is largely luck. So the best one's family is fitted to a mean
/// of the leading trials' densities, each weighed by its merit.
MarginFit blend(const std::vector<Trial>& ranked, const WeightedColumn& sample,
                const SortedColumn& sorted, ThreadPool& pool) {
  const Trial& best = ranked[0];
  Smoother smoother(*best.family, sorted);
  Vector means = Vector::Zero(best.family->splines.size());
  Vector standard_errors;
  double parameters = 0;
  double total = 0;
  for (std::size_t k = 0; k < std::min(ranked.size(), kMostBlended); ++k) {
    const double weight = std::exp(kBlendSharpness * sample.count * (ranked[k].merit - best.merit));
    if (k > 0 && !(weight > kLeastBlendWeight)) break;
    const MarginFit fit = fit_trial(ranked[k], sample, sorted, pool);
    if (k == 0) standard_errors = fit.standard_errors;
    means += weight * smoother.measure().means_under(
                          [&](double t) { return fit.margin.cdf(best.family->warp.from(t)); });
    parameters += weight * fit.parameters;
    total += weight;
  }
  // The mean is smooth already, so it gets only a trace of the penalty.
  const Likelihood likelihood =
      smoother.likelihood(means / total, 1000 * sample.count, best.stiffness);
  MarginFit blended = fit_to_means(smoother, best, likelihood, sample.count, pool);
  blended.standard_errors = std::move(standard_errors);
  blended.parameters = parameters / total;
  return blended;
}

}  // namespace

MarginFit fit_margin(const WeightedColumn& sample, const WeightedColumn& all,
                     const std::array<double, 2>& support, double step, ThreadPool& pool) {
  require(sample.values.size() >= kFolds, "it has too few rows");
  const SortedColumn sorted(sample);
  const std::vector<MarginFamily> families = margin_candidates(sorted, support, step);
  std::vector<std::vector<Trial>> by_family(families.size());
  pool.for_each(static_cast<int>(families.size()), [&](int k, int /*worker*/) {
    by_family[k] = cross_validate(families[k], sample, sorted, pool);
  });
  std::vector<Trial> ranked;
  for (const std::vector<Trial>& trials : by_family)
    ranked.insert(ranked.end(), trials.begin(), trials.end());
  std::stable_sort(ranked.begin(), ranked.end(),
                   [](const Trial& a, const Trial& b) { return a.merit > b.merit; });
  return all.values.size() > 0 ? fit_trial(ranked[0], all, sorted, pool)
                               : blend(ranked, sample, sorted, pool);
}

MarginFit with_spikes(MarginFit smooth, const Matrix& spikes, const Vector& shares, double count) {
  require(spikes.cols() == 2 && spikes.rows() == shares.size() && shares.sum() < 1,
          "each spike needs a share");
  MarginFamily family = smooth.margin.family();
  family.spikes = spikes;
  const double rest = 1 - shares.sum();
  Vector alpha = smooth.margin.alpha();
  smooth.moments *= rest;
  for (Vector* each : {&alpha, &smooth.moments, &smooth.standard_errors})
    each->conservativeResize(family.size());
  for (Index k = 0, j = family.splines.size(); k < shares.size(); ++k, ++j) {
    double mass = smooth.margin.cdf(spikes(k, 1)) - smooth.margin.cdf(spikes(k, 0));
    if (mass < 1e-9)
      mass =
          std::exp(smooth.margin.log_density(spikes.row(k).mean())) * (spikes(k, 1) - spikes(k, 0));
    alpha[j] = -std::log1p(shares[k] / (rest * mass));
    smooth.moments[j] = shares[k] + rest * mass;
    smooth.standard_errors[j] = 1 / std::sqrt(count * shares[k] * rest);
    smooth.moments.head(family.splines.size()) +=
        shares[k] * smooth.margin.potentials(spikes.row(k).mean());
  }
  smooth.margin = Margin(std::move(family), std::move(alpha), squeeze_for(count));
  smooth.parameters += static_cast<double>(shares.size());
  smooth.count = count;
  return smooth;
}

}  // namespace pfcore
