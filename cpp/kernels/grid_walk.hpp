// The moments of a polynomial density on a tensor-product grid, summed one axis at a time.
#pragma once

#include <cmath>

#include "kernels/exponential.hpp"
#include "kernels/powers.hpp"

namespace pfcore {
namespace {

/// Fixes one variable after another in the energy, sums along the last, and builds the sums of the
/// wanted monomials on the way back.
class GridWalk {
 public:
  GridWalk(const TensorGrid& grid, double level, void* scratch)
      : grid_(grid), last_(grid.dim - 1), level_(level), scratch_(static_cast<Wide*>(scratch)) {}

  void run(const double* energy, int begin, int end, const GridSums& result) {
    const GridAxis& top = grid_.axes[0];
    for (int k = 0; k < top.energy.size; ++k) at(top.energy)[k] = L::all(energy[k]);
    for (int k = 0; k < top.energy.first; ++k) scratch_[k] = Wide{};
    for (first_ = begin; first_ < end; first_ += L::kCount) {
      const bool counts = add(0);
      if (!result.log_masses) continue;
      double* masses = result.log_masses + first_;
      L::write(masses, counts ? at(grid_.axes[1].wanted)[0] : Wide{});
      for (int lane = 0; lane < L::kCount; ++lane) masses[lane] = level_ + std::log(masses[lane]);
    }
    for (int k = 0; k < top.wanted.size; ++k) result.sums[k] = L::total(at(top.wanted)[k]);
    *result.level = level_;
  }

 private:
  using L = Lanes<double>;

  /// Points this far below the highest log weight add nothing to any moment.
  static constexpr double kNegligible = 70;
  /// The level is raised this far past a new peak, so that it seldom has to be.
  static constexpr double kHeadroom = 8;

  PFCORE_INLINE Wide* at(const Monomials& list) const { return scratch_ + list.first; }

  /// Adds the points of the axes from `axis` on to its sums. False if all were negligible.
  bool add(int axis) {  // NOLINT(misc-no-recursion)
    const GridAxis& here = grid_.axes[axis];
    if (axis < grid_.lane_axes) {
      return add_node(axis, L::read(here.log_weights + first_), [&](int power) {
        return L::read(here.powers + power * here.stride + first_);
      });
    }
    bool counts = false;
    for (int node = 0; node < here.count; ++node) {
      const auto power_of_node = [&](int power) {
        return L::all(here.powers[power * here.stride + node]);
      };
      if (add_node(axis, L::all(here.log_weights[node]), power_of_node)) counts = true;
    }
    return counts;
  }

  template <class Power>
  PFCORE_INLINE bool add_node(int axis, Wide log_weight,  // NOLINT(misc-no-recursion)
                              const Power& power) {
    const Monomials energy = grid_.axes[axis].energy;
    const Monomials wanted = grid_.axes[axis].wanted;
    const GridAxis& next = grid_.axes[axis + 1];
    const Wide* outer = at(energy);
    Wide* inner = at(next.energy);
    inner[0] = -log_weight;
    for (int k = 1; k < next.energy.size; ++k) inner[k] = Wide{};
    for (int k = 0; k < energy.size; ++k)
      inner[energy.rest[k]] += outer[k] * power(energy.power[k]);

    Wide* parts = at(next.wanted);
    for (int k = 0; axis + 1 < last_ && k < next.wanted.size; ++k) parts[k] = Wide{};
    if (!(axis + 1 == last_ ? sum_line() : add(axis + 1))) return false;
    Wide* sums = at(wanted);
    for (int k = 0; k < wanted.size; ++k) sums[k] += parts[wanted.rest[k]] * power(wanted.power[k]);
    return true;
  }

  bool sum_line() {
    const GridAxis line = grid_.axes[last_];
    Wide* weights = scratch_ + grid_.first_weight;
    const double peak = find_log_weights(line, weights);
    if (!(peak > level_ - kHeadroom - kNegligible)) return false;
    if (peak > level_) raise_level(peak + kHeadroom);
    const Wide level = L::all(level_);
    for (int node = 0; node < line.count; node += 2) {
      weights[node] = exp_of_negative(weights[node] - level);
      weights[node + 1] = exp_of_negative(weights[node + 1] - level);
    }
    for (int first = 0; first < line.wanted.size; first += kGroup) sum_powers(line, first, weights);
    return true;
  }

  /// Fills `logs` with the line's log weights less its energies, and returns the highest.
  PFCORE_INLINE double find_log_weights(const GridAxis& line, Wide* logs) const {
    const Wide* energy = at(line.energy);
    Wide peak = L::all(-1e300);
    for (int node = 0; node < line.count; node += kGroup) {
      Wide value[kGroup];
      PFCORE_EACH(v) value[v] = line.log_weights[node + v] - energy[0];
      for (int k = 1; k < line.energy.size; ++k) {
        const double* powers = line.powers + line.energy.power[k] * line.stride + node;
        PFCORE_EACH(v) value[v] -= energy[k] * powers[v];
      }
      PFCORE_EACH(v) {
        logs[node + v] = value[v];
        peak = value[v] > peak ? value[v] : peak;
      }
    }
    return L::highest(peak);
  }

  /// Sums kGroup of the line's monomials, over even and odd nodes apart to hide the latency.
  PFCORE_INLINE void sum_powers(const GridAxis& line, int first, const Wide* weights) const {
    const int left = line.wanted.size - first;
    const double* powers[kGroup];
    PFCORE_EACH(v)
    powers[v] = line.powers + (v < left ? line.wanted.power[first + v] : 0) * line.stride;
    Wide even[kGroup] = {};
    Wide odd[kGroup] = {};
    for (int node = 0; node < line.count; node += 2) {
      PFCORE_EACH(v) {
        even[v] += weights[node] * powers[v][node];
        odd[v] += weights[node + 1] * powers[v][node + 1];
      }
    }
    PFCORE_EACH(v) {
      if (v < left) at(line.wanted)[first + v] = even[v] + odd[v];
    }
  }

  void raise_level(double level) {
    const Wide factor = exp_of_negative(L::all(level_ - level));
    for (int k = 0; k < grid_.axes[last_].wanted.first; ++k) scratch_[k] *= factor;
    level_ = level;
  }

  const TensorGrid& grid_;
  int last_;
  double level_;
  Wide* scratch_;
  /// The index of the combination of nodes in the first lane; see TensorGrid.
  int first_ = 0;
};

inline void sum_grid(const TensorGrid& grid, const double* energy, int begin, int end,
                     const GridSums& result, void* scratch) {
  GridWalk(grid, *result.level, scratch).run(energy, begin, end, result);
}

}  // namespace
}  // namespace pfcore
