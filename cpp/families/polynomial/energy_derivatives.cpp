#include "families/polynomial/energy_derivatives.hpp"

#include <map>

namespace pfcore {

EnergyDerivatives::EnergyDerivatives(const Polynomial& family) : recipes_(1) {
  const int dim = family.dim();
  // A monomial's key is the index of the monomial without its last variable, and that variable.
  std::map<std::pair<int, int>, int> known;
  Eigen::VectorXi powers;
  const auto monomial = [&] {
    int index = 0;
    for (int axis = 0; axis < dim; ++axis) {
      for (int power = 0; power < powers[axis]; ++power) {
        const auto [place, added] = known.try_emplace({index, axis}, recipes_.size());
        if (added) recipes_.push_back({index, axis});
        index = place->second;
      }
    }
    return index;
  };
  for (int term = 0; term < family.size(); ++term) {
    powers = family.exponents().row(term);
    monomial_of_term_.push_back(monomial());
    for (int i = 0; i < dim; ++i) {
      if (powers[i] == 0) continue;
      const auto first = static_cast<float>(powers[i]--);
      gradient_.push_back({i, term, monomial(), first});
      for (int j = 0; j <= i; ++j) {
        if (powers[j] == 0) continue;
        const auto second = static_cast<float>(powers[j]--);
        hessian_.push_back({j * dim + i, term, monomial(), first * second});
        ++powers[j];
      }
      ++powers[i];
    }
  }
}

double EnergyDerivatives::value(const Vector& alpha, const Vector& x, Vector& monomials) const {
  monomials.resize(static_cast<Index>(recipes_.size()));
  monomials[0] = 1;
  for (Index k = 1; k < monomials.size(); ++k)
    monomials[k] = monomials[recipes_[k].earlier] * x[recipes_[k].axis];
  double sum = 0;
  for (Index term = 0; term < alpha.size(); ++term)
    sum += alpha[term] * monomials[monomial_of_term_[term]];
  return sum;
}

void EnergyDerivatives::add(const std::vector<Part>& parts, const Vector& alpha,
                            const Vector& monomials, double* result) {
  for (const Part& part : parts)
    result[part.entry] += part.factor * alpha[part.term] * monomials[part.monomial];
}

void EnergyDerivatives::differentiate(const Vector& alpha, const Vector& monomials,
                                      Vector& gradient, Matrix& hessian) const {
  gradient.setZero();
  hessian.setZero();
  add(gradient_, alpha, monomials, gradient.data());
  add(hessian_, alpha, monomials, hessian.data());
}

}  // namespace pfcore
