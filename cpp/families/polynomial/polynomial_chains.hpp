// Vectorised Metropolis chains on one polynomial density. They allocate only when constructed.
#pragma once

#include <array>
#include <cstdint>

#include "families/polynomial/polynomial_program.hpp"
#include "maxent/chains/tuned_chains.hpp"

namespace pfcore {

class PolynomialChains : public TunedChains {
 public:
  /// `program` must outlive the chains.
  PolynomialChains(const PolynomialProgram& program, const KernelSet& kernels);

  int size() const override { return program_.family().size(); }
  void restart(const Vector& alpha, const Vector& warm_start, Random random) override;
  const Kernels& kernels() const override { return *kernels_; }
  /// A smaller block gets the leading potentials.
  void potentials(const double* draws, const Vector& shift, const Block& block) override;
  void controls(const double* draws, const Block& block);
  void* scratch() { return scratch_.data(); }

 private:
  void scatter(Random& random) override;
  void sweep(int rounds, double* draws, double* accepted) override;
  /// Chooses the precision that this density needs.
  void retuned() override;

  const PolynomialProgram& program_;
  const KernelSet& kernel_set_;
  const Kernels* kernels_;
  AlignedBuffer scratch_;
  Vector alpha_;
  Vector per_variable_;
  alignas(64) std::array<std::uint32_t, 4 * kChains> bits_{};
};

}  // namespace pfcore
