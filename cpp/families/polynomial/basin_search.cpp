#include "families/polynomial/basin_search.hpp"

#include <algorithm>
#include <cmath>
#include <utility>

#include "base/linalg.hpp"
#include "base/normal.hpp"
#include "families/polynomial/energy_descent.hpp"

namespace pfcore {
namespace {

/// So far out that only the leading terms count, unless the potentials would overflow there.
constexpr double kDistantWall = 1e6;
constexpr double kLargestPotential = 1e60;

/// The tolerance on a descent's final energy.
double precision_at(double energy) { return 0.01 + 1e-6 * std::abs(energy); }

bool coincide(const Basin& a, const Basin& b) {
  if (a.is_mode() != b.is_mode() || std::abs(a.energy - b.energy) > 10 * precision_at(a.energy))
    return false;
  const Vector gap = a.root.triangularView<Eigen::Lower>().transpose() * (a.x - b.x);
  return gap.squaredNorm() < 100 * precision_at(a.energy);
}

Basins distinct(Basins all) {
  std::stable_sort(all.begin(), all.end(),
                   [](const Basin& a, const Basin& b) { return a.energy < b.energy; });
  Basins kept;
  for (Basin& each : all) {
    const auto same = [&](const Basin& other) { return coincide(other, each); };
    if (std::none_of(kept.begin(), kept.end(), same)) kept.push_back(std::move(each));
  }
  return kept;
}

}  // namespace

/// Projected Newton (Bertsekas, 1982) on the energy, within the walls.
class BasinSearch::Descent {
 public:
  Descent(const BasinSearch& search, const Vector& alpha)
      : derivatives_(search.derivatives_),
        walls_(search.walls_),
        alpha_(alpha),
        dim_(walls_.size()),
        gradient_(dim_),
        hessian_(dim_, dim_),
        step_(dim_) {}

  /// False if the energy is not finite.
  bool run(Basin& basin) {
    constexpr int kMostSteps = 100;
    basin.energy = derivatives_.value(alpha_, basin.x, monomials_);
    for (int taken = 0; taken < kMostSteps && std::isfinite(basin.energy); ++taken, ++steps) {
      derivatives_.differentiate(alpha_, monomials_, gradient_, hessian_);
      find_step(basin);
      if (-gradient_.dot(step_) < precision_at(basin.energy) || !take_step(basin)) break;
    }
    if (!std::isfinite(basin.energy)) return false;
    if (!basin.is_mode() && presses(basin.x, basin.held_axis)) basin.held_axis = -1;
    return true;
  }

  /// Sets the basin's shape and volume, by Laplace's approximation.
  void measure(Basin& basin) {
    derivatives_.value(alpha_, basin.x, monomials_);
    derivatives_.differentiate(alpha_, monomials_, gradient_, hessian_);
    Matrix precision = hessian_.selfadjointView<Eigen::Lower>();
    for (Index k = 0; k < dim_; ++k) {
      if (k == basin.held_axis || presses(basin.x, k)) precision(k, k) += square(gradient_[k]);
      // A flat minimum is no wider than its distance from the centre.
      precision(k, k) = std::abs(precision(k, k)) + 0.1 / (1 + square(basin.x[k]));
    }
    basin.inward.setZero(dim_);
    for (Index k = 0; k < dim_; ++k) {
      // Where the slope into an edge outweighs the curvature, treat that axis as independent.
      const double coupling =
          precision.col(k).cwiseAbs2().cwiseQuotient(precision.diagonal()).sum();
      if (!presses(basin.x, k) || coupling > 1.5 * square(gradient_[k])) continue;
      basin.inward[k] = gradient_[k] > 0 ? 1 : -1;
      const double own = precision(k, k);
      precision.row(k).setZero();
      precision.col(k).setZero();
      precision(k, k) = own;
    }
    factor(precision);
    basin.root = root_.triangularView<Eigen::Lower>();
    const auto open = static_cast<double>((basin.inward.array() == 0).count());
    basin.log_volume = -open * normal_log_density(0) - root_.diagonal().array().log().sum();
  }

  int steps = 0;

 private:
  bool presses(const Vector& x, Index k) const {
    return (x[k] <= walls_.lower[k] && gradient_[k] > 0) ||
           (x[k] >= walls_.upper[k] && gradient_[k] < 0);
  }

  /// Cholesky factorisation into `root_`, growing the diagonal until it succeeds.
  void factor(const Matrix& matrix) {
    double growth = 0;
    for (int attempt = 0; attempt < 20; ++attempt, growth = std::max(8 * growth, 1e-5)) {
      root_ = matrix;
      root_.diagonal() = (1 + growth) * matrix.diagonal().cwiseAbs();
      if (cholesky_in_place(root_)) return;
    }
    root_ = matrix.diagonal().cwiseAbs().cwiseSqrt().asDiagonal();
  }

  void find_step(const Basin& basin) {
    for (Index k = 0; k < dim_; ++k) {
      step_[k] = -gradient_[k];
      // Without curvature, a step is about as long as the distance from the centre.
      hessian_(k, k) = std::max(std::abs(hessian_(k, k)),
                                std::abs(gradient_[k]) / (1 + std::abs(basin.x[k])) + 1e-100);
      if (k != basin.held_axis && !presses(basin.x, k)) continue;
      hessian_.row(k).setZero();
      hessian_.col(k).setZero();
      hessian_(k, k) = 1;
      step_[k] = 0;
    }
    factor(hessian_);
    step_ = cholesky_solve(root_, step_);
  }

  bool take_step(Basin& basin) {
    for (int attempt = 0; attempt < 12; ++attempt, step_ /= 3) {
      trial_ = (basin.x + step_).cwiseMax(walls_.lower).cwiseMin(walls_.upper);
      const double energy = derivatives_.value(alpha_, trial_, monomials_);
      if (!(energy < basin.energy)) continue;
      basin.energy = energy;
      basin.x.swap(trial_);
      return true;
    }
    return false;
  }

  const EnergyDerivatives& derivatives_;
  const Box& walls_;
  const Vector& alpha_;
  Index dim_;
  Vector monomials_;
  Vector gradient_;
  Matrix hessian_;
  Matrix root_;
  Vector step_;
  Vector trial_;
};

BasinSearch::BasinSearch(const Polynomial& family) : family_(family), derivatives_(family) {
  const int degree = family.degree();
  const Vector middle = family.support().clamp(Vector::Zero(family.dim()));
  const double reach = std::min(kDistantWall, std::pow(kLargestPotential, 1.0 / degree));
  walls_ = {family.support().clamp(middle.array() - reach),
            family.support().clamp(middle.array() + reach)};
}

// A `held` start lies on the face. Any other lies towards it, at a log-uniform distance.
Basin BasinSearch::random_start(const Vector& alpha, int face, bool held, Random random) const {
  const int axis = face / 2;
  const Vector middle = walls_.clamp(Vector::Zero(family_.dim()));
  const double widest = (walls_.upper - walls_.lower).maxCoeff();
  const double reach = held ? widest : std::pow(std::min(widest, 1e3), random.uniform());
  Box box{walls_.clamp(middle.array() - reach), walls_.clamp(middle.array() + reach)};
  box.lower[axis] = box.upper[axis] = (face % 2 == 0 ? box.lower : box.upper)[axis];
  Basin start;
  start.held_axis = held ? axis : -1;
  start.x.resize(family_.dim());
  // Half of the coordinates start on an edge.
  for (int k = 0; k < family_.dim(); ++k)
    start.x[k] = box.lower[k] + (2 * random.uniform() - 0.5) * (box.upper[k] - box.lower[k]);
  start.x = box.clamp(start.x);
  if (random.uniform() < 0.5) sweep_coordinates(family_, alpha, box, start.x);
  return start;
}

Basins BasinSearch::find(const Vector& alpha, const Basins& known, int fresh, Random random,
                         ThreadPool& pool, double& cost) const {
  const auto descend = [&](const Basins& starts) {
    Basins ends = starts;
    Eigen::VectorXi steps(ends.size());
    pool.for_each(static_cast<int>(ends.size()), [&](int k, int /*worker*/) {
      Descent descent(*this, alpha);
      const bool found = descent.run(ends[k]);
      if (found) descent.measure(ends[k]);
      steps[k] = found ? descent.steps + 2 : 0;
    });
    cost += steps.sum() * (derivatives_.cost() + 200 + 10 * square(family_.dim()));
    Basins found;
    for (Index k = 0; k < steps.size(); ++k) {
      if (steps[k] > 0) found.push_back(std::move(ends[k]));
    }
    return found;
  };
  Basins starts = known;
  const int faces = 2 * family_.dim();
  for (int k = 0; k < fresh * faces; ++k)
    starts.push_back(random_start(alpha, k % faces, random.uniform() < 0.7, random.fork(k)));
  Basins found = distinct(descend(starts));
  // A valley that reaches a face may have a minimum further in, so release the held points.
  starts.clear();
  for (const Basin& each : found) {
    if (!each.is_mode()) starts.emplace_back().x = each.x;
  }
  for (Basin& each : descend(starts)) found.push_back(std::move(each));
  return distinct(std::move(found));
}

}  // namespace pfcore
