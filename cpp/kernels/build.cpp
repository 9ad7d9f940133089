// Compiled once for each instruction set; CMake names the entry point and the register width.
#include "kernels/accumulate.hpp"
#include "kernels/controls.hpp"
#include "kernels/exponential.hpp"
#include "kernels/grid_walk.hpp"
#include "kernels/intervals.hpp"
#include "kernels/kernels.hpp"
#include "kernels/metropolis.hpp"
#include "kernels/potts.hpp"
#include "kernels/powers.hpp"
#include "kernels/product.hpp"
#include "kernels/spins.hpp"
#include "kernels/staircase.hpp"
#include "kernels/student.hpp"

namespace pfcore {
namespace {

template <class Real>
constexpr Kernels kKernels{sweep<Real>,         fill_energies<Real>, fill_potentials<Real>,
                           fill_controls<Real>, add_sums<Real>,      add_products<Real>,
                           flush_products<Real>};

}  // namespace

const KernelSet& PFCORE_KERNELS() {
  static constexpr KernelSet kSet{kKernels<float>,
                                  kKernels<double>,
                                  {sweep_spins, add_spin_sums, spin_fields, add_cross_products},
                                  sum_grid,
                                  exponentiate,
                                  weighted_sums,
                                  add_staircase,
                                  {evaluate_student, add_scatter},
                                  observe_cells,
                                  add_product<double>,
                                  add_product<float>,
                                  add_potts_sums,
                                  sweep_potts};
  return kSet;
}

}  // namespace pfcore
