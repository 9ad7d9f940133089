// The terms of a polynomial regression: products of Hermite polynomials in standardised variables.
#pragma once

#include "base/archive.hpp"
#include "base/types.hpp"

namespace pfcore {

class HermiteTerms {
 public:
  /// All terms up to the highest degree, at most `most_degree`, that needs at most `most` terms;
  /// and if there is room, two higher powers of each variable. Linear terms are always kept.
  HermiteTerms(const Matrix& points, Index most, int most_degree);
  explicit HermiteTerms(Reader& reader);
  void write(Writer& writer) const;

  /// A row for each point. The constant comes first, then the linear terms. Beyond the range of the
  /// constructor's points, only the linear terms extrapolate; the others are clamped.
  Matrix at(const Matrix& points) const;
  /// Terms of one group have one degree, and are all powers of one variable or all products.
  const std::vector<int>& groups() const { return groups_; }
  Index size() const { return static_cast<Index>(terms_.size()); }

 private:
  /// An earlier term, times a polynomial in a later variable than any of that term's.
  struct Term {
    Index parent;
    Index axis;
    int power;
    int degree;
  };

  void list_terms();

  Index most_;
  Index most_degree_;
  Vector centre_;
  Vector scale_;
  Box range_;
  int highest_ = 1;
  std::vector<Term> terms_{{0, -1, 0, 0}};
  std::vector<int> groups_{0};
};

}  // namespace pfcore
