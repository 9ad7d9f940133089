// The MCMC estimator's efficiency, 1 / (time x error^2), against a plain scalar sampler, on the
// paper's second density at the answer to its second example.
#include <chrono>
#include <cmath>
#include <cstdio>
#include <functional>
#include <memory>
#include <random>

#include "families/polynomial/polynomial_chains.hpp"
#include "maxent/chains/mcmc.hpp"

namespace {

using namespace pfcore;

constexpr int kDim = 4;
constexpr int kSize = 24;
constexpr int kDraws = 10'000;
using Potentials = Eigen::Matrix<double, kSize, 1>;
using Position = Eigen::Matrix<double, kDim, 1>;

Potentials potentials(const Position& x) {
  Potentials psi;
  psi.head<kDim>() = x;
  for (int i = 0, pair = 0; i < kDim; ++i) {
    for (int j = i; j < kDim; ++j, ++pair) {
      psi[4 + pair] = x[i] * x[j];
      psi[14 + pair] = square(x[i] * x[j]);
    }
  }
  return psi;
}

/// mt19937_64, the whole energy for each update, one sweep a draw and a rank-1 covariance update.
/// It has its best step length, a warm start and no burn-in, and is compiled for this one family.
class ScalarSampler {
 public:
  Vector moments(const Potentials& alpha) {
    Potentials sum = Potentials::Zero();
    products_.setZero();
    double energy = alpha.dot(potentials(x_));
    for (int draw = 0; draw < kDraws; ++draw) {
      for (int axis = 0; axis < kDim; ++axis) {
        Position y = x_;
        y[axis] += 3.5 * (2 * uniform_(generator_) - 1);
        const double trial = alpha.dot(potentials(y));
        if (trial > energy && uniform_(generator_) >= std::exp(energy - trial)) continue;
        x_ = y;
        energy = trial;
      }
      const Potentials psi = potentials(x_);
      sum += psi;
      products_.selfadjointView<Eigen::Lower>().rankUpdate(psi);
    }
    return sum / kDraws;
  }

 private:
  std::mt19937_64 generator_{std::random_device{}()};
  std::uniform_real_distribution<double> uniform_;
  Position x_ = Position::Zero();
  Eigen::Matrix<double, kSize, kSize> products_;
};

Polynomial pairwise_quartic() {
  IntMatrix exponents = IntMatrix::Zero(kSize, kDim);
  exponents.topRows(kDim).setIdentity();
  for (int i = 0, pair = 0; i < kDim; ++i) {
    for (int j = i; j < kDim; ++j, ++pair) {
      exponents.row(4 + pair) = exponents.row(i) + exponents.row(j);
      exponents.row(14 + pair) = 2 * exponents.row(4 + pair);
    }
  }
  return {exponents, Box::whole_space(kDim)};
}

Potentials trapezoid_moments(const Potentials& alpha) {
  constexpr int kNodes = 33;
  Potentials sum = Potentials::Zero();
  double mass = 0;
  for (int index = 0; index < kNodes * kNodes * kNodes * kNodes; ++index) {
    Position x;
    for (int axis = 0, rest = index; axis < kDim; ++axis, rest /= kNodes) {
      x[axis] = 0.3 * (rest % kNodes - 16);
    }
    const Potentials psi = potentials(x);
    const double weight = std::exp(-alpha.dot(psi));
    sum += weight * psi;
    mass += weight;
  }
  return sum / mass;
}

struct Contender {
  std::string name;
  std::function<Vector()> moments;
  double seconds = 0;
  double squared_error = 0;
};

/// The contenders take turns, so that a busy moment on the machine favours none.
void race(std::vector<Contender>& contenders, const Vector& truth) {
  constexpr int kTurns = 100;
  constexpr int kPerTurn = 10;
  for (int turn = 0; turn < kTurns; ++turn) {
    for (Contender& contender : contenders) {
      const auto start = std::chrono::steady_clock::now();
      for (int repeat = 0; repeat < kPerTurn; ++repeat) {
        contender.squared_error += (contender.moments() - truth).squaredNorm() / kSize;
      }
      contender.seconds +=
          std::chrono::duration<double>(std::chrono::steady_clock::now() - start).count();
    }
  }
  std::printf("| Sampler | ns a draw | Error of 10^4 draws | Efficiency |\n|---|---|---|---|\n");
  const double baseline = contenders[0].seconds * contenders[0].squared_error;
  for (const Contender& each : contenders) {
    std::printf("| %s | %.0f | %.4f | %.0f |\n", each.name.c_str(),
                1e9 * each.seconds / (kTurns * kPerTurn * kDraws),
                std::sqrt(each.squared_error / (kTurns * kPerTurn)),
                baseline / (each.seconds * each.squared_error));
  }
}

/// The part of a draw's time that the sweeps take, with no burn-in, potentials or covariance.
void time_sweeps(const PolynomialProgram& program, const Vector& alpha) {
  ThreadPool pool;
  PolynomialChains chains(program, kernels_for());
  chains.restart(alpha, {}, Random(0));
  chains.burn_in(2000, pool);
  McmcEstimator estimator(std::make_unique<PolynomialChains>(program, kernels_for()));
  Vector draws(Accumulator::kCapacity * kChains * kDim);
  Vector warm_start;
  Estimate estimate;
  constexpr int kTurns = 1000;
  constexpr int kBlocks = 20;
  constexpr double kCount = kBlocks * Accumulator::kCapacity * kChains;
  std::chrono::duration<double, std::nano> sweeps{0};
  std::chrono::duration<double, std::nano> whole{0};
  for (int turn = 0; turn < kTurns; ++turn) {
    const auto start = std::chrono::steady_clock::now();
    for (int block = 0; block < kBlocks; ++block)
      chains.advance(Accumulator::kCapacity, draws.data());
    const auto middle = std::chrono::steady_clock::now();
    estimator.estimate(alpha, static_cast<Index>(kCount), Random(turn), warm_start, estimate, pool);
    sweeps += middle - start;
    whole += std::chrono::steady_clock::now() - middle;
  }
  std::printf("\nns a draw: %.1f in all, %.1f for sweeps\n", whole.count() / (kTurns * kCount),
              sweeps.count() / (kTurns * kCount));
}

}  // namespace

int main() try {
  const PolynomialProgram program(pairwise_quartic());
  Vector alpha = Vector::Zero(kSize);
  alpha.tail(10).setConstant(0.049);
  for (const int square_term : {4, 8, 11, 13}) alpha[square_term] = 0.113;
  const Vector truth = trapezoid_moments(alpha);

  ScalarSampler scalar;
  std::vector<Contender> contenders{{"scalar", [&] { return scalar.moments(alpha); }}};
  ThreadPool pool;
  Vector warm_start;
  Estimate estimate;
  std::uint64_t seed = 0;
  for (const std::string& name : available_instruction_sets()) {
    const auto estimator = std::make_shared<McmcEstimator>(
        std::make_unique<PolynomialChains>(program, kernels_for(name)));
    contenders.push_back({name, [&, estimator] {
                            estimator->estimate(alpha, kDraws, Random(++seed), warm_start, estimate,
                                                pool);
                            return estimate.moments;
                          }});
  }
  race(contenders, truth);
  time_sweeps(program, alpha);
} catch (const std::exception& error) {
  std::puts(error.what());
  return 1;
}
