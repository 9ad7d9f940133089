#include "families/polynomial/control_regression.hpp"

#include <algorithm>

#include "base/linalg.hpp"
#include "maxent/accumulator.hpp"

namespace pfcore {

Matrix regress_on_stein_controls(const PolynomialProgram& program, const Matrix& draws,
                                 const Vector& alpha, ThreadPool& pool) {
  const int size = program.family().size();
  const Vector reach = draws.cwiseAbs().colwise().maxCoeff();
  const bool single = program.suits_rough_sums(alpha, reach);
  const Kernels& kernels = single ? kernels_for().single : kernels_for().full;
  const Vector no_shift = Vector::Zero(Index{2} * size);
  Accumulator accumulator(2 * size);
  accumulator.reset(kernels, no_shift);
  AlignedBuffer scratch(program.scratch_bytes());
  Matrix rounds(kChains, Accumulator::kCapacity * draws.cols());
  for (Index first = 0; first < draws.rows(); first += Index{kChains} * Accumulator::kCapacity) {
    pool.poll();
    const auto count =
        static_cast<int>(std::min<Index>(Accumulator::kCapacity, (draws.rows() - first) / kChains));
    for (Index round = 0; round < count; ++round) {
      rounds.middleCols(round * draws.cols(), draws.cols()) =
          draws.middleRows(first + round * kChains, kChains);
    }
    const Block both = accumulator.block(count);
    const std::size_t half = (single ? sizeof(float) : sizeof(double)) * kChains * count * size;
    kernels.controls(program.view(), alpha.data(), rounds.data(), {both.values, size, count},
                     scratch.data());
    kernels.potentials(program.view(), rounds.data(), no_shift.data(),
                       {static_cast<std::byte*>(both.values) + half, size, count}, scratch.data());
    accumulator.add(both);
  }
  Estimate joint;
  accumulator.finish(joint);
  Matrix of_controls = joint.covariance.topLeftCorner(size, size);
  of_controls.diagonal() *= single ? 1 + 1e-5 : 1 + 1e-10;
  return solve_normal_equations(std::move(of_controls),
                                joint.covariance.topRightCorner(size, size));
}

}  // namespace pfcore
