// SIMD vector types and their arithmetic. A "lane" is one element of a register.
#pragma once

#include <cstdint>
#include <cstring>

#include "kernels/kernels.hpp"

// The namespace is unnamed because each unit that includes this has its own instruction set.
namespace pfcore {
namespace {

#if defined(__GNUC__)
#define PFCORE_INLINE inline __attribute__((always_inline))
#ifndef PFCORE_UNROLL
#define PFCORE_UNROLL _Pragma("GCC unroll 16")
#endif
#define PFCORE_CONVERT(from, To) __builtin_convertvector(from, To)

template <class Scalar, int Width>
struct VectorOf {
  using Type __attribute__((vector_size(Width * sizeof(Scalar)))) = Scalar;
  using Unaligned __attribute__((vector_size(Width * sizeof(Scalar)), aligned(8))) = Scalar;
};

template <class Real>
constexpr int kWidth = PFCORE_VECTOR_BYTES / sizeof(Real);
#else
// Without vector types a lane is a scalar, and the rest is left to the optimiser.
#define PFCORE_INLINE inline
#define PFCORE_UNROLL
#define PFCORE_CONVERT(from, To) static_cast<To>(from)

template <class Scalar, int Width>
struct VectorOf {
  using Type = Scalar;
  using Unaligned = Scalar;
};

template <class Real>
constexpr int kWidth = 1;
#endif

template <class To, class From>
PFCORE_INLINE To convert(From from) {
  return PFCORE_CONVERT(from, To);
}

template <class To>
PFCORE_INLINE To load(const void* from) {
  To to;
  std::memcpy(&to, from, sizeof to);
  return to;
}

template <class From>
PFCORE_INLINE void store(void* to, From from) {
  std::memcpy(to, &from, sizeof from);
}

enum class Fold { kSum, kHighest };

template <Fold kFold, class Real, int Width>
PFCORE_INLINE Real fold_lanes(const void* lanes) {
  const auto* each = static_cast<const char*>(lanes);
  if constexpr (Width == 1) {
    return load<Real>(each);
  } else {
    using Half = typename VectorOf<Real, Width / 2>::Type;
    const Half low = load<Half>(each);
    const Half high = load<Half>(each + sizeof(Half));
    const Half folded = kFold == Fold::kSum ? low + high : (low > high ? low : high);
    return fold_lanes<kFold, Real, Width / 2>(&folded);
  }
}

/// One register of chains in precision Real, and the arithmetic that the compiler lacks.
template <class Real>
struct Lanes {
  static constexpr int kCount = kWidth<Real>;
  /// The number of registers that hold all the chains.
  static constexpr int kPerRound = kChains / kCount;

  using Reals = typename VectorOf<Real, kCount>::Type;
  /// Can be wider than a register, so it never passes through a function.
  using Doubles = typename VectorOf<double, kCount>::Unaligned;
  using Floats = typename VectorOf<float, kCount>::Type;
  using Ints = typename VectorOf<std::int32_t, kCount>::Type;
  using Bits = typename VectorOf<std::uint32_t, kCount>::Type;

  static PFCORE_INLINE Reals all(double value) { return static_cast<Real>(value) - Reals{}; }

  static PFCORE_INLINE Reals read(const double* from) {
    return PFCORE_CONVERT(*reinterpret_cast<const Doubles*>(from), Reals);
  }

  static PFCORE_INLINE void write(double* to, Reals values) {
    *reinterpret_cast<Doubles*>(to) = PFCORE_CONVERT(values, Doubles);
  }

  static PFCORE_INLINE void add_to(double* to, Reals values) {
    *reinterpret_cast<Doubles*>(to) += PFCORE_CONVERT(values, Doubles);
  }

  static PFCORE_INLINE double total(Reals values) {
    return fold_lanes<Fold::kSum, Real, kCount>(&values);
  }

  static PFCORE_INLINE double highest(Reals values) {
    return fold_lanes<Fold::kHighest, Real, kCount>(&values);
  }

  static PFCORE_INLINE Reals magnitude(Reals x) { return x < -x ? -x : x; }

  /// xoshiro128+ (Blackman and Vigna, 2018); its four words lie kChains apart.
  static PFCORE_INLINE Bits next_bits(std::uint32_t* state) {
    const Bits a = load<Bits>(state);
    const Bits b = load<Bits>(state + kChains);
    const Bits c = load<Bits>(state + 2 * kChains) ^ a;
    const Bits d = load<Bits>(state + 3 * kChains);
    const Bits e = d ^ b;
    store(state, a ^ e);
    store(state + kChains, b ^ c);
    store(state + 2 * kChains, c ^ (b << 9U));
    store(state + 3 * kChains, (e << 11U) | (e >> 21U));
    return a + d;
  }

  /// The bit pattern of a float that is uniform on (0, 2^31].
  static PFCORE_INLINE Ints uniform_pattern(Bits bits) {
    const Floats uniform = convert<Floats>(convert<Ints>((bits >> 1U) | 1U));
    return load<Ints>(&uniform);
  }
  static constexpr std::int32_t kPatternOfTop = (127 + 31) << 23;

  /// `values`, negated where the top bit of `bits` is set.
  static PFCORE_INLINE Reals with_sign(Floats values, Bits bits) {
    const Bits pattern = load<Bits>(&values) ^ (bits & 0x80000000U);
    return convert<Reals>(load<Floats>(&pattern));
  }

  /// -log(uniform), within 3e-6.
  static PFCORE_INLINE Reals exponential(Bits bits) {
    const Ints pattern = uniform_pattern(bits);
    const Ints mantissa = (pattern & 0x7fffff) | 0x3f800000;
    const Floats t = load<Floats>(&mantissa) - 1.5F;
    const Floats octaves = convert<Floats>((127 + 31) - (pattern >> 23));
    // A Chebyshev fit of log(1.5 + t) on |t| <= 0.5.
    const Floats log_mantissa =
        (((((-0.01702961F * t + 0.03043435F) * t - 0.04907264F) * t + 0.09823610F) * t -
          0.22223202F) *
             t +
         0.66668339F) *
            t +
        0.40546511F;
    return convert<Reals>(octaves * 0.69314718F - log_mantissa);
  }
};

}  // namespace
}  // namespace pfcore
