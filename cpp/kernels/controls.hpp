// Control variates for polynomial potentials, from Stein's identity.
#pragma once

#include "kernels/powers.hpp"

namespace pfcore {
namespace {

/// Stein's control for a potential psi is the sum over variables of (h psi')' - h psi' U', where U
/// is the energy and h vanishes on the support's edges. Integration by parts makes its mean zero.
template <class Real>
class Controls {
 public:
  using L = Lanes<Real>;
  using Reals = typename L::Reals;

  Controls(const Program& program, const double* alpha, void* scratch)
      : program_(program),
        alpha_(alpha),
        powers_(program, scratch),
        own_(static_cast<Reals*>(powers_.end())) {}

  /// Writes one group of chains, with `stride` registers from one potential to the next.
  void fill(const double* round, Reals* out, int stride) {
    powers_.read(round);
    for (int axis = 0; axis < program_.dim; ++axis) control_powers_of(axis);
    for (int term = 0; term < program_.size; ++term, out += stride) {
      const Product& product = program_.potentials[term];
      Reals value[kGroup];
      Reals control[kGroup];
      PFCORE_EACH(v) {
        value[v] = powers_.row(product.row)[v];
        control[v] = own_[product.row * kGroup + v];
      }
      for (int i = product.more_begin; i < product.more_end; ++i) {
        const int row = program_.factors[i];
        PFCORE_EACH(v) {
          control[v] = control[v] * powers_.row(row)[v] + value[v] * own_[row * kGroup + v];
          value[v] *= powers_.row(row)[v];
        }
      }
      PFCORE_EACH(v) out[v] = control[v];
    }
  }

 private:
  /// The slope of a line that is 0 at `edge` and 1 at max(edge, 0) + 1. Zero for an infinite edge.
  static double taper(double edge) { return 1 / (1 + (edge < 0 ? -edge : 0)); }

  PFCORE_INLINE void control_powers_of(int axis) {
    const int first = program_.first_row[axis];
    const int degree = program_.first_row[axis + 1] - first;
    const auto power_row = [&](int power) {
      return powers_.row(power > 0 ? first + power - 1 : 0);
    };
    Reals slope[kGroup] = {};
    for (int power = 1; power <= degree; ++power) {
      Reals sum[kGroup] = {};
      const int* range = program_.first_cofactor + first + power - 1;
      for (int i = range[0], end = range[1]; i < end; ++i) {
        const Product& cofactor = program_.cofactors[i];
        powers_.add(cofactor, L::all(alpha_[cofactor.term]), sum);
      }
      PFCORE_EACH(v) slope[v] += L::all(power) * sum[v] * power_row(power - 1)[v];
    }
    const double rise = taper(program_.lower[axis]);
    const double fall = taper(-program_.upper[axis]);
    const Reals left_at_0 = L::all(rise > 0 ? -rise * program_.lower[axis] : 1);
    const Reals right_at_0 = L::all(fall > 0 ? fall * program_.upper[axis] : 1);
    Reals height[kGroup];
    Reals drift[kGroup];
    PFCORE_EACH(v) {
      const Reals left = left_at_0 + L::all(rise) * power_row(1)[v];
      const Reals right = right_at_0 - L::all(fall) * power_row(1)[v];
      height[v] = left * right;
      drift[v] = L::all(rise) * right - L::all(fall) * left - height[v] * slope[v];
    }
    for (int power = 1; power <= degree; ++power) {
      PFCORE_EACH(v) {
        own_[(first + power - 1) * kGroup + v] =
            L::all(power) * (drift[v] * power_row(power - 1)[v] +
                             L::all(power - 1) * height[v] * power_row(power - 2)[v]);
      }
    }
  }

  const Program program_;
  const double* alpha_;
  Powers<Real> powers_;
  /// The control of each row of the powers.
  Reals* own_;
};

template <class Real>
void fill_controls(const Program& program, const double* alpha, const double* draws,
                   const Block& block, void* scratch) {
  using L = Lanes<Real>;
  Controls<Real> controls(program, alpha, scratch);
  const int length = block.rounds * L::kPerRound;
  for (int first = 0; first < length; first += kGroup) {
    controls.fill(chains_of_register<Real>(program, draws, first),
                  static_cast<typename L::Reals*>(block.values) + first, length);
  }
}

}  // namespace
}  // namespace pfcore
