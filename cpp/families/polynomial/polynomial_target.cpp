#include "families/polynomial/polynomial_target.hpp"

#include <algorithm>
#include <cmath>

#include "families/polynomial/control_regression.hpp"
#include "families/polynomial/gaussian_points.hpp"
#include "families/polynomial/normalisable.hpp"
#include "families/polynomial/polynomial_chains.hpp"
#include "families/polynomial/polynomial_points.hpp"
#include "maxent/accumulator.hpp"

namespace pfcore {
namespace {

constexpr double kReferenceSpread = 3;
/// With more control variates, their regression would cost as much as the draws that it saves.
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

class PolynomialReplica : public Replica {
 public:
  PolynomialReplica(const PolynomialProgram& program, const Vector& reference)
      : program_(program), reference_(reference), chains_(program, kernels_for()) {}

  void start(const Vector& alpha, double beta, const Replica* hotter, Random random,
             ThreadPool& pool) override {
    excess_ = -reference_;
    excess_.head(alpha.size()) += alpha;
    Vector tempered = (1 - beta) * reference_;
    tempered.head(alpha.size()) += beta * alpha;
    Vector warm_start;
    if (hotter) static_cast<const PolynomialReplica*>(hotter)->chains_.save(warm_start);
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
    reference_log_z_ += square(middle) + std::log(width * std::sqrt(kPi) * inside / 2);
  }
}

std::unique_ptr<Sampler> PolynomialTarget::make_sampler() const {
  return std::make_unique<PolynomialChains>(own_program_, kernels_for());
}

std::unique_ptr<Replica> PolynomialTarget::make_replica() const {
  return std::make_unique<PolynomialReplica>(program_, reference_);
}

Vector PolynomialTarget::log_reference(const Matrix& points) const {
  Vector logs = Vector::Zero(points.rows());
  for (int axis = 0; axis < dim(); ++axis) {
    if (family_.support().bounded(axis)) continue;
    const auto x = points.col(axis).array();
    logs.array() -= x * (x - 2 * centre_[axis]) / (2 * square(kReferenceSpread));
  }
  return logs;
}

double PolynomialTarget::cost_of_covariance(Index count) const {
  if (DistinctProducts::suit(family_)) return Target::cost_of_covariance(count) / dim();
  return Target::cost_of_covariance(std::min(count, PolynomialPoints::most_multiplied(size())));
}

std::unique_ptr<PointMeasure> PolynomialTarget::measure_on(const Matrix& points) const {
  return std::make_unique<PolynomialPoints>(own_program_, points);
}

bool PolynomialTarget::has_controls() const { return size() <= kMostControls; }

Matrix PolynomialTarget::regress_on_controls(const Matrix& draws, const Vector& alpha,
                                             ThreadPool& pool) const {
  return regress_on_stein_controls(own_program_, draws, alpha, pool);
}

std::unique_ptr<QmcPoints> PolynomialTarget::qmc_points(const Vector& moments,
                                                        Random random) const {
  return gaussian_points(own_program_, moments, random);
}

bool PolynomialTarget::admits(const Vector& alpha) const { return normalisable(family_, alpha); }

}  // namespace pfcore
