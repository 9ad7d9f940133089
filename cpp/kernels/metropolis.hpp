// Vectorised Metropolis-within-Gibbs sweeps on a density whose energy is a polynomial.
#pragma once

#include "kernels/powers.hpp"

namespace pfcore {
namespace {

/// Sweeps one group of chains. Each variable gets a jump (an independence proposal) and then a
/// random-walk step; where jumps mostly succeed, only the first sweep of a call makes that step.
/// Both need only the energy as a polynomial in that variable. Directions in which correlated
/// variables would mix slowly get a step of their own, which needs the whole energy.
template <class Real>
class Metropolis {
 public:
  using L = Lanes<Real>;
  using Reals = typename L::Reals;

  Metropolis(const Program& program, const double* alpha, const Proposal& proposal, void* scratch)
      : program_(program),
        proposal_(proposal),
        powers_(program, scratch),
        trial_(program, powers_.end()),
        line_(static_cast<Reals*>(trial_.end())),
        alpha_(reinterpret_cast<Real*>(line_ + kMaxLineDegree * kGroup)) {
    for (int term = 0; term < program.size; ++term) alpha_[term] = static_cast<Real>(alpha[term]);
  }

  void run(const ChainState& chains, int first_chain, int rounds, double* draws) {
    std::uint32_t* bits = chains.bits + first_chain;
    powers_.read(chains.x + first_chain);
    for (int round = 0; round < rounds; ++round) {
      for (int axis = 0; axis < program_.dim; ++axis) {
        const bool with_step = chains.accepted || round == 0 || proposal_.needs_steps[axis];
        update_variable(axis, with_step, bits, chains.accepted);
      }
      if (proposal_.direction_count > 0) update_directions(bits, chains.accepted);
      if (draws) powers_.write(draws + round * program_.dim * kChains + first_chain);
    }
    powers_.write(chains.x + first_chain);
  }

 private:
  static constexpr int kMaxLineDegree = 32;
  /// Jumps further than this many spreads come from too few bits to have the stated density.
  static constexpr int kJumpReach = 20;

  /// A jump in units of the spread, with density proportional to 2^-floor(|t|): the bit pattern of
  /// a uniform float is a piecewise linear logarithm.
  static PFCORE_INLINE Reals draw_jump(typename L::Bits bits) {
    const auto depth = L::kPatternOfTop - L::uniform_pattern(bits << 1U);
    return L::with_sign(convert<typename L::Floats>(depth) * 0x1p-23F, bits);
  }

  /// Uniform on 0.5 < |t| < 1.5. Leaving out short steps, which gain little, speeds mixing.
  static PFCORE_INLINE Reals draw_step(typename L::Bits bits) {
    const auto pattern = ((bits >> 8U) & 0x7fffffU) | 0x3f800000U;
    return L::with_sign(load<typename L::Floats>(&pattern) - 0.5F, bits);
  }

  static PFCORE_INLINE Reals whole_part(Reals x) {
    return convert<Reals>(convert<typename L::Ints>(x));
  }

  PFCORE_INLINE int gather_line(int axis) {
    const int first = program_.first_row[axis];
    const int degree = program_.first_row[axis + 1] - first;
    for (int power = 0; power < degree; ++power) {
      Reals sum[kGroup] = {};
      const int* range = program_.first_cofactor + first + power;
      for (int i = range[0], end = range[1]; i < end; ++i) {
        const Product& cofactor = program_.cofactors[i];
        powers_.add(cofactor, L::all(alpha_[cofactor.term]), sum);
      }
      PFCORE_EACH(v) line_[power * kGroup + v] = sum[v];
    }
    return degree;
  }

  PFCORE_INLINE void line_energy(int degree, const Reals* x, Reals* energy) const {
    PFCORE_EACH(v) energy[v] = line_[(degree - 1) * kGroup + v];
    for (int power = degree - 2; power >= 0; --power) {
      PFCORE_EACH(v) energy[v] = energy[v] * x[v] + line_[power * kGroup + v];
    }
    PFCORE_EACH(v) energy[v] *= x[v];
  }

  PFCORE_INLINE void update_variable(int axis, bool with_step, std::uint32_t* bits,
                                     double* accepted) {
    const int degree = gather_line(axis);
    const Reals lower = L::all(program_.lower[axis]);
    const Reals upper = L::all(program_.upper[axis]);
    Reals x[kGroup];
    Reals energy[kGroup];
    Reals y[kGroup];
    Reals trial[kGroup];
    Reals allowance[kGroup];
    PFCORE_EACH(v) x[v] = powers_.variable(axis)[v];
    line_energy(degree, x, energy);

    const auto accept_or_reject = [&](double* tally) {
      line_energy(degree, y, trial);
      Reals count{};
      PFCORE_EACH(v) {
        const auto accept = (trial[v] - energy[v] < allowance[v]) & (y[v] > lower) & (y[v] < upper);
        x[v] = accept ? y[v] : x[v];
        energy[v] = accept ? trial[v] : energy[v];
        if (tally) count = accept ? count + L::all(1) : count;
      }
      if (tally) *tally += L::total(count);
    };

    const Reals centre = L::all(proposal_.centre[axis]);
    const Reals spread = L::all(proposal_.spread[axis]);
    const Reals per_spread = L::all(1 / proposal_.spread[axis]);
    const Reals reach = L::all(kJumpReach);
    PFCORE_EACH(v) {
      std::uint32_t* state = bits + v * L::kCount;
      const Reals jump = draw_jump(L::next_bits(state));
      const Reals to = L::magnitude(jump);
      Reals from = L::magnitude(x[v] - centre) * per_spread;
      from = from < reach ? from : reach;
      y[v] = ((from < reach) & (to < reach)) ? centre + spread * jump : lower;
      allowance[v] = L::exponential(L::next_bits(state)) +
                     L::all(0.6931471805599453) * (whole_part(to) - whole_part(from));
    }
    accept_or_reject(accepted ? accepted + 2 * program_.dim + axis : nullptr);

    if (with_step) {
      const Reals step = L::all(proposal_.step[axis]);
      PFCORE_EACH(v) {
        std::uint32_t* state = bits + v * L::kCount;
        y[v] = x[v] + step * draw_step(L::next_bits(state));
        allowance[v] = L::exponential(L::next_bits(state));
      }
      accept_or_reject(accepted ? accepted + axis : nullptr);
    }
    powers_.set(axis, x);
  }

  void update_directions(std::uint32_t* bits, double* accepted) {
    Reals energy[kGroup];
    powers_.energy(alpha_, energy);
    for (int index = 0; index < proposal_.direction_count; ++index) {
      const double* direction = proposal_.directions + index * program_.dim;
      Reals length[kGroup];
      Reals allowance[kGroup];
      Reals y[kGroup];
      Reals trial[kGroup];
      PFCORE_EACH(v) {
        length[v] = draw_step(L::next_bits(bits + v * L::kCount));
        allowance[v] = L::exponential(L::next_bits(bits + v * L::kCount)) + energy[v];
      }
      for (int axis = 0; axis < program_.dim; ++axis) {
        PFCORE_EACH(v) {
          y[v] = powers_.variable(axis)[v] + L::all(direction[axis]) * length[v];
          const auto inside =
              (y[v] > L::all(program_.lower[axis])) & (y[v] < L::all(program_.upper[axis]));
          allowance[v] = inside ? allowance[v] : L::all(-3e38);
        }
        trial_.set(axis, y);
      }
      trial_.energy(alpha_, trial);
      for (int axis = 0; axis < program_.dim; ++axis) {
        PFCORE_EACH(v) {
          y[v] = trial[v] < allowance[v] ? trial_.variable(axis)[v] : powers_.variable(axis)[v];
        }
        powers_.set(axis, y);
      }
      Reals count{};
      PFCORE_EACH(v) {
        count = trial[v] < allowance[v] ? count + L::all(1) : count;
        energy[v] = trial[v] < allowance[v] ? trial[v] : energy[v];
      }
      if (accepted) accepted[program_.dim + index] += L::total(count);
    }
  }

  const Program program_;
  const Proposal proposal_;
  Powers<Real> powers_;
  Powers<Real> trial_;
  Reals* line_;
  Real* alpha_;
};

template <class Real>
void sweep(const Program& program, const double* alpha, const Proposal& proposal,
           const ChainState& chains, int rounds, double* draws, void* scratch) {
  Metropolis<Real> metropolis(program, alpha, proposal, scratch);
  for (int first = 0; first < kChains; first += Powers<Real>::kGroupChains) {
    metropolis.run(chains, first, rounds, draws);
  }
}

}  // namespace
}  // namespace pfcore
