#include "maxent/quadrature/exact.hpp"

#include <algorithm>
#include <cmath>
#include <utility>

#include "maxent/quadrature/grid_refinement.hpp"

namespace pfcore {
namespace {

class ExactSolver {
 public:
  ExactSolver(const Integrand& integrand, const Likelihood& likelihood, const Vector& start,
              const ExactOptions& options, ThreadPool& pool)
      : integrand_(integrand),
        likelihood_(likelihood),
        start_(start),
        options_(options),
        pool_(pool),
        grid_(starting_grid()),
        alpha_(start),
        budget_(options.budget) {}

  Solution solve(const FoldMoments& folds) {
    constexpr int kMostRounds = 120;
    Outcome failure = Outcome::kOutOfBudget;
    int idle_rounds = 0;
    coarse_fit();
    for (int round = 0; round < kMostRounds && (round == 0 || affordable()); ++round) {
      const NewtonResult fit = fit_on_grid();
      const bool solved = fit.stop == NewtonStop::kConverged;
      alpha_ = fit.alpha;
      if (fit.stop == NewtonStop::kDiverged && proves_infeasible()) {
        return conclude(Outcome::kInfeasible, folds);
      }
      const bool finite = solved ? drop_rounding_noise() : integrand_.admits(alpha_);
      const GridCheck check = check_on_finer_grid(fit.log_z);
      const bool proper =
          finite && check.covariance.diagonal().maxCoeff() <= integrand_.most_variance();
      idle_rounds = check.excess < 0.5 * best_excess_ ? 0 : idle_rounds + 1;
      if (proper && check.outside.empty() && check.excess < best_excess_) keep(check);
      // Rounding can put the tolerance out of reach.
      if (best_excess_ <= 1 || (idle_rounds >= 3 && best_.relative_error < options_.good_enough))
        break;

      // A grid stretched after escaping mass can be too ill-conditioned to solve on.
      if (solved || failure != Outcome::kNoMaximiser) {
        const bool narrows = fit.stop == NewtonStop::kDiverged || very_narrow(fit);
        failure = narrows ? Outcome::kCollapsed : Outcome::kOutOfBudget;
      }
      if (solved && (!proper || !check.outside.empty())) {
        if (!integrand_.support().bounded()) failure = Outcome::kNoMaximiser;
        if (too_wide()) break;
      } else if (solved && check.quadrature_excess <= std::max(1.0, 0.01 * check.excess)) {
        if (presses_on_bound(likelihood_, alpha_, check.moments)) failure = Outcome::kConstrained;
        if (check.quadrature_excess <= 0.1 * check.excess) break;  // A finer grid cannot help.
      }
      if (!improve_grid(check, fit.stop)) break;
    }
    if (failure == Outcome::kOutOfBudget && affordable()) {
      failure = too_wide() ? Outcome::kNoMaximiser : Outcome::kStalled;
    }
    return conclude(failure, folds);
  }

 private:
  struct GridCheck {
    double log_z;
    double log_z_error;
    Vector moments;
    Matrix covariance;
    double excess;
    double quadrature_excess;
    std::vector<Vector> outside;
  };

  Grid starting_grid() const {
    Grid grid = first_grid(options_.domain, integrand_.support());
    if (options_.breaks.size() == 0) return grid;
    std::vector<double> edges(grid[0].edges.begin(), grid[0].edges.end());
    edges.insert(edges.end(), options_.breaks.begin(), options_.breaks.end());
    std::sort(edges.begin(), edges.end());
    const auto count = std::unique(edges.begin(), edges.end()) - edges.begin();
    grid[0] = AxisRule(Eigen::Map<const Vector>(edges.data(), count), grid[0].order);
    return grid;
  }

  double cost(const Grid& grid) const { return point_count(grid) * integrand_.cost_per_point(); }

  bool affordable() const {
    return 10 * cost(grid_) + 3 * cost(checking_grid(grid_, integrand_)) < budget_;
  }

  /// In several variables a coarse grid costs next to nothing, and can show both where the answer
  /// is and how little of the domain it needs.
  void coarse_fit() {
    const Grid coarse = coarse_grid(grid_);
    if (coarse.empty() || !integrand_.smooth()) return;
    NewtonOptions newton;
    newton.max_steps = 12;
    newton.decrement = 0.02;
    const NewtonResult fit =
        maximise_likelihood(*integrand_.on(coarse), likelihood_, start_, newton, pool_);
    budget_ -= fit.passes * cost(coarse);
    if (fit.stop != NewtonStop::kConverged || !integrand_.admits(fit.alpha)) return;
    alpha_ = fit.alpha;
    last_objective_ = likelihood_.objective(fit.alpha, fit.log_z);
    grid_ =
        trimmed(grid_, coarse, integrand_, alpha_, std::min(0.1 * allowed_error(), 1e-6), pool_);
  }

  double allowed_error() const {
    return std::min(options_.tolerance.relative, options_.tolerance.absolute);
  }

  /// A new grid can reveal mass that the last multipliers misplaced, so a point between them and
  /// `start_` may be a better start.
  Vector best_start() {
    Vector best = alpha_;
    measure_->expect_covariance();
    double least = likelihood_.objective(alpha_, measure_->tilt(alpha_, pool_));
    if (least < last_objective_ + 1) return best;
    for (const double share : {0.9, 0.5, 0.0}) {
      const Vector alpha = start_ + share * (alpha_ - start_);
      const double objective = likelihood_.objective(alpha, measure_->tilt(alpha, pool_));
      if (objective >= least) continue;
      least = objective;
      best = alpha;
    }
    return best;
  }

  NewtonResult fit_on_grid() {
    measure_ = integrand_.on(grid_);
    NewtonOptions newton;
    newton.max_steps = static_cast<int>(
        std::clamp(budget_ / (4 * cost(grid_)), 1.0, grid_.size() > 2 ? 60.0 : 250.0));
    newton.decrement = std::max(1e-14, 0.01 * allowed_error());
    NewtonResult fit = maximise_likelihood(*measure_, likelihood_,
                                           alpha_ == start_ ? start_ : best_start(), newton, pool_);
    last_objective_ = likelihood_.objective(fit.alpha, fit.log_z);
    budget_ -=
        fit.passes * (cost(grid_) + kCostOfStep * square(static_cast<double>(alpha_.size())));
    return fit;
  }

  /// A Gaussian's multipliers of higher powers come out as rounding noise of either sign, which
  /// dominates far away. This tries zeroing them, and the check then decides. True if Z is finite.
  bool drop_rounding_noise() {
    if (integrand_.admits(alpha_) && (alpha_.array().abs() > 1e-7).all()) return true;
    const Vector sizes =
        alpha_.cwiseAbs().cwiseProduct(measure_->variances(pool_).cwiseMax(0).cwiseSqrt());
    for (const double threshold : {1e-12, 1e-10, 1e-8, 1e-6, 1e-4}) {
      if (threshold > 1e4 * allowed_error()) break;
      const Vector cleaned = (sizes.array() < threshold).select(0.0, alpha_);
      if (!integrand_.admits(cleaned)) continue;
      const double log_z = measure_->tilt(cleaned, pool_);
      if (!integrand_.mass_outside(cleaned, log_z, domain_of(checking_grid(grid_, integrand_)))
               .empty())
        continue;
      alpha_ = cleaned;
      return true;
    }
    measure_->tilt(alpha_, pool_);
    return integrand_.admits(alpha_);
  }

  GridCheck check_on_finer_grid(double log_z) {
    GridCheck check;
    const Grid grid = checking_grid(grid_, integrand_);
    const std::unique_ptr<Measure> finer = integrand_.on(grid);
    check.log_z = finer->tilt(alpha_, pool_);
    check.log_z_error = std::abs(check.log_z - log_z);
    check.moments = finer->moments(pool_);
    check.covariance = measure_->covariance(pool_);
    const Vector variances = check.covariance.diagonal();
    check.excess = options_.tolerance.excess(likelihood_.errors(alpha_, check.moments), variances);
    check.quadrature_excess =
        options_.tolerance.excess(check.moments - measure_->moments(pool_), variances);
    check.outside = integrand_.mass_outside(alpha_, log_z, domain_of(grid));
    budget_ -= cost(grid) + 2 * cost(grid_);
    return check;
  }

  void keep(const GridCheck& check) {
    best_excess_ = check.excess;
    best_.alpha = alpha_;
    best_.grid = grid_;
    best_.log_z = check.log_z;
    best_.log_z_error = check.log_z_error;
    best_.moments = check.moments;
    best_.covariance = check.covariance;
    best_.variances = check.covariance.diagonal();
    best_.relative_error = options_.tolerance.relative_error(
        likelihood_.errors(alpha_, check.moments), best_.variances);
  }

  /// No distribution has a mean energy below the least energy.
  bool proves_infeasible() const {
    const double margin = 1e-3 * alpha_.cwiseAbs().dot(likelihood_.moments.cwiseAbs());
    return alpha_.dot(likelihood_.moments) + margin < integrand_.lowest_energy(alpha_);
  }

  bool very_narrow(const NewtonResult& fit) const {
    return fit.stop != NewtonStop::kConverged &&
           likelihood_.objective(fit.alpha, fit.log_z) < kCollapsedEntropy;
  }

  /// Whether the grid has grown too far along an unbounded axis in following the mass.
  bool too_wide() const {
    const double most = grid_.size() == 1 ? 300 : grid_.size() == 2 ? 12 : 4;
    for (Index axis = 0; axis < options_.domain.size(); ++axis) {
      const double first = options_.domain.upper[axis] - options_.domain.lower[axis];
      const double width = grid_[axis].upper() - grid_[axis].lower();
      if (!integrand_.support().bounded(axis) && width > most * first) return true;
    }
    return false;
  }

  bool improve_grid(const GridCheck& check, NewtonStop stop) {
    if (stop == NewtonStop::kConverged && cover(grid_, check.outside, integrand_.support()))
      return true;
    Refinement kind = Refinement::kByError;
    if (stop == NewtonStop::kDiverged) {
      kind = Refinement::kFinerAndWider;
    } else if (stop == NewtonStop::kStalled &&
               check.quadrature_excess * options_.tolerance.relative > 0.05) {
      kind = Refinement::kFiner;
    }
    Grid better = refined(grid_, integrand_, alpha_, kind, pool_);
    budget_ -= 2 * static_cast<double>(grid_.size()) * cost(grid_);
    const Box before = domain_of(grid_);
    const Box after = domain_of(better);
    const bool changed = point_count(better) != point_count(grid_) || before.lower != after.lower ||
                         before.upper != after.upper;
    grid_ = std::move(better);
    return (changed || stop == NewtonStop::kStalled) && !too_wide();
  }

  Solution conclude(Outcome failure, const FoldMoments& folds) {
    bool proper = true;
    if (best_.alpha.size() == 0) {
      // No normalisable fit was found, so the start is reported with its error.
      alpha_ = start_;
      grid_ = starting_grid();
      measure_ = integrand_.on(grid_);
      const GridCheck check = check_on_finer_grid(measure_->tilt(alpha_, pool_));
      proper = check.outside.empty() && integrand_.admits(alpha_);
      keep(check);
    }
    const Vector errors = likelihood_.errors(best_.alpha, best_.moments);
    const bool passes =
        proper &&
        best_.relative_error <= std::max(options_.good_enough, options_.tolerance.relative) &&
        options_.tolerance.absolute_error(errors) <= options_.tolerance.absolute;
    best_.outcome = passes ? Outcome::kConverged : failure;
    if (passes && folds.test.size() > 0) {
      best_.held_out = cross_validate(*integrand_.on(best_.grid), likelihood_, best_.alpha,
                                      best_.log_z, folds, pool_);
    }
    return best_;
  }

  static constexpr double kCostOfStep = 10;

  const Integrand& integrand_;
  const Likelihood& likelihood_;
  const Vector& start_;
  const ExactOptions& options_;
  ThreadPool& pool_;
  Grid grid_;
  std::unique_ptr<Measure> measure_;
  Vector alpha_;
  double last_objective_ = -kInfinity;
  double budget_;
  Solution best_;
  double best_excess_ = kInfinity;
};

}  // namespace

Solution solve_exact(const Integrand& integrand, const Likelihood& likelihood, const Vector& start,
                     const ExactOptions& options, const FoldMoments& folds, ThreadPool& pool) {
  return ExactSolver(integrand, likelihood, start, options, pool).solve(folds);
}

}  // namespace pfcore
