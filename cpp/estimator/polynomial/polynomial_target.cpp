#include "estimator/polynomial/polynomial_target.hpp"

#include <algorithm>
#include <array>
#include <cmath>

#include "estimator/polynomial/control_regression.hpp"
#include "estimator/polynomial/gaussian_points.hpp"
#include "estimator/polynomial/polynomial_chains.hpp"
#include "estimator/table_measure.hpp"
#include "family/energy_descent.hpp"
#include "family/normalisable.hpp"

namespace pfcore {
namespace {

constexpr double kReferenceSpread = 3;
/// The regression on more controls would cost as much as the draws that it saves.
constexpr int kMostControls = 1000;

Polynomial with_gaussian_terms(const Polynomial& family) {
  IntMatrix exponents = family.exponents();
  for (int axis = 0; axis < family.dim(); ++axis) {
    for (const int power : {1, 2}) {
      if (family.support().bounded(axis) || family.find_power(axis, power) >= 0) continue;
      exponents.conservativeResize(exponents.rows() + 1, Eigen::NoChange);
      exponents.bottomRows(1).setZero();
      exponents(exponents.rows() - 1, axis) = power;
    }
  }
  return {exponents, family.support()};
}

class PolynomialTier : public Tier {
 public:
  PolynomialTier(const PolynomialProgram& program, const Vector& reference)
      : program_(program), reference_(reference), chains_(program, kernels_for()) {}

  void start(const Vector& alpha, double beta, const Tier* hotter, Random random,
             ThreadPool& pool) override {
    excess_ = -reference_;
    excess_.head(alpha.size()) += alpha;
    Vector tempered = (1 - beta) * reference_;
    tempered.head(alpha.size()) += beta * alpha;
    Vector warm_start;
    if (hotter) static_cast<const PolynomialTier*>(hotter)->chains_.save(warm_start);
    chains_.restart(tempered, warm_start, random);
    chains_.burn_in(beta < 1 ? 24 : 200, pool);
  }

  void advance(int rounds, double* draws) override { chains_.advance(rounds, draws); }
  Matrix& positions() override { return chains_.positions(); }

  void excess_energy(Vector& energy) override {
    full_.energies(program_.view(), excess_.data(), positions().data(), energy.data(),
                   chains_.scratch());
  }

  void add_potentials(const double* draws, int rounds, Matrix& sums) override {
    if (no_shift_.size() == 0) {
      no_shift_.setZero(sums.cols());
      block_ = AlignedBuffer(sums.size() * sizeof(double) * Accumulator::kCapacity);
    }
    const Block block{block_.data(), static_cast<int>(sums.cols()), rounds};
    chains_.potentials(draws, no_shift_, block);
    chains_.kernels().add_sums(block, sums.data());
  }

  void add_controls(const double* draws, int rounds, Matrix& sums) override {
    const Block block{block_.data(), static_cast<int>(sums.cols()), rounds};
    chains_.controls(draws, block);
    chains_.kernels().add_sums(block, sums.data());
  }

 private:
  const Kernels& full_ = kernels_for().full;
  const PolynomialProgram& program_;
  const Vector& reference_;
  PolynomialChains chains_;
  Vector excess_;
  Vector no_shift_;
  AlignedBuffer block_;
};

}  // namespace

PolynomialTarget::PolynomialTarget(const Polynomial& family, const Vector& centre)
    : family_(family),
      centre_(centre),
      own_program_(family),
      program_(with_gaussian_terms(family)) {
  require(centre.size() == dim() && centre.allFinite(), "the centre does not match the family");
  const Box& support = family.support();
  centre_ = support.clamp(centre);
  reference_.setZero(program_.family().size());
  for (int axis = 0; axis < dim(); ++axis) {
    if (support.bounded(axis)) {
      reference_log_z_ += std::log(support.upper[axis] - support.lower[axis]);
      continue;
    }
    const double width = kReferenceSpread * std::sqrt(2.0);
    const double middle = centre_[axis] / width;
    reference_[program_.family().find_power(axis, 2)] = 1 / square(width);
    reference_[program_.family().find_power(axis, 1)] = -2 * middle / width;
    const double inside = std::erf(support.upper[axis] / width - middle) -
                          std::erf(support.lower[axis] / width - middle);
    reference_log_z_ +=
        square(middle) + std::log(width * std::sqrt(3.141592653589793) * inside / 2);
  }
}

std::unique_ptr<Sampler> PolynomialTarget::make_sampler() const {
  return std::make_unique<PolynomialChains>(own_program_, kernels_for());
}

std::unique_ptr<Tier> PolynomialTarget::make_tier() const {
  return std::make_unique<PolynomialTier>(program_, reference_);
}

std::unique_ptr<Measure> PolynomialTarget::reweight(const Matrix& draws,
                                                    const Vector& alpha) const {
  return std::make_unique<ReweightedDraws>(family_.statistics(draws), alpha);
}

bool PolynomialTarget::has_controls() const { return size() <= kMostControls; }

Matrix PolynomialTarget::regress_on_controls(const Matrix& draws, const Vector& alpha,
                                             ThreadPool& pool) const {
  return regress_on_stein_controls(own_program_, draws, alpha, pool);
}

std::unique_ptr<EvenPoints> PolynomialTarget::even_points(const Vector& moments,
                                                          Random random) const {
  return gaussian_points(own_program_, moments, random);
}

bool PolynomialTarget::admits(const Vector& alpha) const { return normalisable(family_, alpha); }

// A mode's mass is judged by its height, as if it were as wide as the highest one visited.
bool PolynomialTarget::hides_mass(const Vector& alpha, const Box& visited, double tolerance) const {
  const int degree = family_.exponents().rowwise().sum().maxCoeff();
  double least = kInfinity;
  for (const Vector& x : local_minima(family_, alpha, visited, 4)) {
    least = std::min(least, energy_at(family_, alpha, x));
  }
  const Vector width = visited.upper - visited.lower;
  // The tail of a known mode can stand higher than a hidden one, and would then draw every descent.
  // So the search is repeated from further and further out, in widths of what was visited.
  constexpr std::array<std::array<double, 2>, 7> kShells{
      {{0, 2}, {0, 16}, {0, 256}, {0, 1e6}, {0.2, 2}, {0.45, 3}, {1, 6}}};
  for (const auto& [gap, reach] : kShells) {
    if (gap > 0 && tolerance >= 1) break;
    const Vector inset = gap * width.array() + 0.5;
    const Box near{visited.lower - inset, visited.upper + inset};
    const Box around{family_.support().clamp(visited.lower - reach * width),
                     family_.support().clamp(visited.upper + reach * width)};
    // A descent ends in the deepest mode, so shallower ones take the dearer search slab by slab.
    for (const Vector& x : tolerance < 1 ? minima_between(family_, alpha, near, around, 2)
                                         : local_minima(family_, alpha, around, 8)) {
      // Tails slope down to the edge of what was visited; a mode lies clear of it.
      const Eigen::ArrayXd beyond = (x - near.upper).cwiseMax(near.lower - x);
      if (beyond.maxCoeff() < 1e-9 || (beyond.abs() < 1e-9).any()) continue;
      const double distance = std::max(1.0, (x - centre_).cwiseAbs().maxCoeff() / 2);
      const double log_shift = least - energy_at(family_, alpha, x) + degree * std::log(distance);
      if (log_shift > std::log(tolerance)) return true;
    }
  }
  return false;
}

}  // namespace pfcore
