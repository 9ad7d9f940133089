// Kernels that evaluate a polynomial's monomials and energy from a table of the variables' powers.
#pragma once

#include "kernels/lanes.hpp"

namespace pfcore {
namespace {

/// This many registers of chains go through each instruction together, to hide its latency.
constexpr int kGroup = 4;

#define PFCORE_EACH(v) PFCORE_UNROLL for (int v = 0; (v) < kGroup; ++(v))

/// The powers of every variable for one group of chains, and the monomials made from them.
template <class Real>
class Powers {
 public:
  using L = Lanes<Real>;
  using Reals = typename L::Reals;
  static constexpr int kGroupChains = kGroup * L::kCount;

  Powers(const Program& program, void* storage)
      : program_(program), rows_(static_cast<Reals*>(storage)) {
    PFCORE_EACH(v) rows_[v] = L::all(1);
  }

  void* end() const { return rows_ + program_.first_row[program_.dim] * kGroup; }

  PFCORE_INLINE const Reals* row(int index) const { return rows_ + index * kGroup; }

  PFCORE_INLINE const Reals* variable(int axis) const {
    return rows_ + program_.first_row[axis] * kGroup;
  }

  PFCORE_INLINE void set(int axis, const Reals* x) {
    Reals power[kGroup];
    PFCORE_EACH(v) power[v] = x[v];
    Reals* const end = rows_ + program_.first_row[axis + 1] * kGroup;
    for (Reals* row = rows_ + program_.first_row[axis] * kGroup; row != end; row += kGroup) {
      PFCORE_EACH(v) {
        row[v] = power[v];
        power[v] *= x[v];
      }
    }
  }

  PFCORE_INLINE void read(const double* round) {
    for (int axis = 0; axis < program_.dim; ++axis) {
      Reals x[kGroup];
      PFCORE_EACH(v) x[v] = L::read(round + axis * kChains + v * L::kCount);
      set(axis, x);
    }
  }

  PFCORE_INLINE void write(double* round) const {
    for (int axis = 0; axis < program_.dim; ++axis) {
      PFCORE_EACH(v) L::write(round + axis * kChains + v * L::kCount, variable(axis)[v]);
    }
  }

  /// Adds weight * product to `sum`.
  PFCORE_INLINE void add(const Product& product, Reals weight, Reals* sum) const {
    const Reals* row = rows_ + product.row * kGroup;
    Reals value[kGroup];
    PFCORE_EACH(v) value[v] = row[v];
    for (int i = product.more_begin; i < product.more_end; ++i) {
      row = rows_ + program_.factors[i] * kGroup;
      PFCORE_EACH(v) value[v] *= row[v];
    }
    PFCORE_EACH(v) sum[v] += weight * value[v];
  }

  template <class Scalar>
  PFCORE_INLINE void energy(const Scalar* alpha, Reals* sum) const {
    PFCORE_EACH(v) sum[v] = Reals{};
    for (int term = 0; term < program_.size; ++term) {
      add(program_.potentials[term], L::all(alpha[term]), sum);
    }
  }

 private:
  const Program program_;
  Reals* rows_;
};

template <class Real>
void fill_energies(const Program& program, const double* alpha, const double* draws,
                   double* energies, void* scratch) {
  using L = Lanes<Real>;
  Powers<Real> powers(program, scratch);
  for (int first = 0; first < kChains; first += Powers<Real>::kGroupChains) {
    typename L::Reals energy[kGroup];
    powers.read(draws + first);
    powers.energy(alpha, energy);
    PFCORE_EACH(v) L::write(energies + first + v * L::kCount, energy[v]);
  }
}

/// Where, in rounds of draws, the chains of a block's register `index` begin.
template <class Real>
PFCORE_INLINE const double* chains_of_register(const Program& program, const double* draws,
                                               int index) {
  using L = Lanes<Real>;
  const int round = index / L::kPerRound;
  return draws + round * program.dim * kChains + index % L::kPerRound * L::kCount;
}

template <class Real>
void fill_potentials(const Program& program, const double* draws, const double* shift,
                     const Block& block, void* scratch) {
  using L = Lanes<Real>;
  using Reals = typename L::Reals;
  Powers<Real> powers(program, scratch);
  const int length = block.rounds * L::kPerRound;
  for (int first = 0; first < length; first += kGroup) {
    powers.read(chains_of_register<Real>(program, draws, first));
    Reals* out = static_cast<Reals*>(block.values) + first;
    for (int term = 0; term < program.size; ++term, out += length) {
      Reals value[kGroup];
      PFCORE_EACH(v) value[v] = L::all(-shift[term]);
      powers.add(program.potentials[term], L::all(1), value);
      PFCORE_EACH(v) out[v] = value[v];
    }
  }
}

inline void weighted_sums(const Program& program, const double* draws, const double* weights,
                          int rounds, double* sums, void* scratch) {
  using L = Lanes<double>;
  Powers<double> powers(program, scratch);
  auto* totals = static_cast<L::Reals*>(powers.end());
  for (int term = 0; term < program.size; ++term) totals[term] = L::Reals{};
  for (int first = 0; first < rounds * L::kPerRound; first += kGroup) {
    L::Reals weight[kGroup];
    PFCORE_EACH(v) weight[v] = L::read(weights + (first + v) * L::kCount);
    powers.read(chains_of_register<double>(program, draws, first));
    for (int term = 0; term < program.size; ++term) {
      L::Reals value[kGroup] = {};
      powers.add(program.potentials[term], L::all(1), value);
      L::Reals total = totals[term];
      PFCORE_EACH(v) total += weight[v] * value[v];
      totals[term] = total;
    }
  }
  for (int term = 0; term < program.size; ++term) sums[term] = L::total(totals[term]);
}

}  // namespace
}  // namespace pfcore
