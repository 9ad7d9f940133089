#include "families/polynomial/polynomial_program.hpp"

#include <algorithm>
#include <cmath>
#include <utility>

namespace pfcore {

PolynomialProgram::PolynomialProgram(Polynomial family) : family_(std::move(family)) {
  for (int axis = 0; axis < family_.dim(); ++axis) {
    first_row_.push_back(first_row_.back() + std::max(1, family_.degree(axis)));
  }
  for (int term = 0; term < family_.size(); ++term) potentials_.push_back(add_product(term, -1));
  for (int axis = 0; axis < family_.dim(); ++axis) {
    for (int power = 1; power <= first_row_[axis + 1] - first_row_[axis]; ++power) {
      for (int term = 0; term < family_.size(); ++term) {
        if (family_.exponents()(term, axis) == power) cofactors_.push_back(add_product(term, axis));
      }
      first_cofactor_.push_back(static_cast<int>(cofactors_.size()));
    }
  }
}

Product PolynomialProgram::add_product(int term, int skipped_axis) {
  const int first = static_cast<int>(factors_.size());
  for (int axis = 0; axis < family_.dim(); ++axis) {
    const int power = family_.exponents()(term, axis);
    if (power > 0 && axis != skipped_axis) factors_.push_back(first_row_[axis] + power - 1);
  }
  const int end = static_cast<int>(factors_.size());
  return {term, first < end ? factors_[first] : 0, first + 1, end};
}

Program PolynomialProgram::view() const {
  return {family_.dim(),
          family_.size(),
          first_row_.data(),
          factors_.data(),
          potentials_.data(),
          first_cofactor_.data(),
          cofactors_.data(),
          family_.support().lower.data(),
          family_.support().upper.data()};
}

std::size_t PolynomialProgram::scratch_bytes() const {
  const std::size_t rows = 2 * first_row_.back() + family_.size() + Polynomial::kMaxExponent;
  return rows * kChains * sizeof(double);
}

const DistinctProducts* PolynomialProgram::distinct_products() const {
  std::call_once(planned_, [&] {
    if (DistinctProducts::suit(family_)) distinct_products_.emplace(family_);
  });
  return distinct_products_ ? &*distinct_products_ : nullptr;
}

bool PolynomialProgram::fits_single_precision(const Vector& alpha, const Vector& reach,
                                              const Vector& detail) const {
  // Terms that sum to this leave about 1e-4 of rounding in an energy difference.
  constexpr double kLargestEnergy = 2e3;
  double energy = 0;
  for (int term = 0; term < family_.size(); ++term) {
    const double largest = family_.potential(term, reach.data());
    if (!(largest > 1e-8 && largest < 1e10)) return false;
    energy += std::abs(alpha[term]) * largest;
  }
  return energy < kLargestEnergy && (reach.array() < 200 * detail.array()).all();
}

bool PolynomialProgram::suits_rough_sums(const Vector& alpha, const Vector& reach) const {
  return family_.exponents().maxCoeff() <= 4 && reach.maxCoeff() < 10 &&
         fits_single_precision(alpha, reach, reach);
}

}  // namespace pfcore
