// Sharp edges of the likelihood, where the data rule parameters out.
//
// An envelope is a polynomial in the parameters that no simulation's output has passed, and that
// many came close to, as a sample's maximum does to its upper limit. Its error falls as 1 / n,
// where that of a fitted density's edge falls as 1 / sqrt(n).
#pragma once

#include "base/archive.hpp"
#include "base/thread_pool.hpp"
#include "posterior/hermite_terms.hpp"

namespace pfcore {

class Envelopes {
 public:
  /// Of the largest and the least output, and of each one if they are few. If `axis` is a
  /// parameter's, and not -1, each of its levels has its own.
  Envelopes(const Matrix& parameters, const Matrix& outputs, const Vector& observed, Index axis,
            ThreadPool& pool);
  explicit Envelopes(Reader& reader);
  void write(Writer& writer) const;

  /// The log of a factor of the likelihood. It is 0 where the observed outputs lie within them all.
  Vector log_at(const Matrix& parameters) const;

 private:
  Vector levels_of(const Matrix& parameters) const;

  HermiteTerms terms_;
  /// A column for each: by how many of its errors it lies beyond the observed value.
  Matrix margins_;
  Index axis_;
  /// The level at which each holds.
  Vector levels_;
};

}  // namespace pfcore
