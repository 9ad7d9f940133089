#include "families/polynomial/normalisable.hpp"

#include <algorithm>
#include <cmath>
#include <optional>

#include "base/linalg.hpp"
#include "families/polynomial/energy_descent.hpp"

namespace pfcore {
namespace {

/// Along each unbounded axis alone, the energy grows as coefficient * |x|^degree.
struct Growth {
  Vector degree;
  Vector coefficient;
};

/// The term's only unbounded variable, if it has just one.
std::optional<int> sole_unbounded_axis(const Polynomial& family, int term) {
  std::optional<int> found;
  for (int axis = 0; axis < family.dim(); ++axis) {
    if (family.support().bounded(axis) || family.exponents()(term, axis) == 0) continue;
    if (found) return std::nullopt;
    found = axis;
  }
  return found;
}

Growth growth_along_axes(const Polynomial& family, const Vector& alpha) {
  Growth growth{Vector::Zero(family.dim()), Vector::Zero(family.dim())};
  for (int term = 0; term < family.size(); ++term) {
    const auto axis = sole_unbounded_axis(family, term);
    if (!axis || alpha[term] == 0) continue;
    const int power = family.exponents()(term, *axis);
    if (power <= growth.degree[*axis]) continue;
    growth.degree[*axis] = power;
    growth.coefficient[*axis] = std::abs(alpha[term]);
  }
  return growth;
}

/// 1 for a term that grows as fast as the leading pure powers; less for a slower one.
double relative_order(const Polynomial& family, const Growth& growth, int term) {
  double order = 0;
  for (int axis = 0; axis < family.dim(); ++axis) {
    if (growth.degree[axis] > 0) order += family.exponents()(term, axis) / growth.degree[axis];
  }
  return order;
}

bool never_negative(const Polynomial& family, const Vector& alpha, int term) {
  for (int axis = 0; axis < family.dim(); ++axis) {
    if (family.exponents()(term, axis) % 2 == 1 && family.support().lower[axis] < 0) return false;
  }
  return alpha[term] >= 0;
}

/// A proof by the AM-GM inequality: the pure powers outweigh every term that can be negative.
bool pure_powers_dominate(const Polynomial& family, const Vector& alpha, const Growth& growth) {
  Vector spent = Vector::Zero(family.dim());
  for (int term = 0; term < family.size(); ++term) {
    const double order = relative_order(family, growth, term);
    if (alpha[term] == 0 || order < 1 - 1e-9) continue;
    const auto exponents = family.exponents().row(term);
    for (int axis = 0; axis < family.dim(); ++axis) {
      if (exponents[axis] > 0 && family.support().bounded(axis)) return false;
    }
    if (never_negative(family, alpha, term)) continue;
    if (order > 1 + 1e-9) return false;
    const Vector shares =
        exponents.transpose().cast<double>().cwiseQuotient(growth.degree.cwiseMax(1));
    spent += shares * std::abs(alpha[term]) / growth.coefficient.array().pow(shares.array()).prod();
  }
  return spent.maxCoeff() < 1 - 1e-9;
}

/// The exact answer for a quadratic energy on the whole space.
std::optional<bool> gaussian_is_proper(const Polynomial& family, const Vector& alpha) {
  const Box& support = family.support();
  if (support.lower.maxCoeff() > -kInfinity || support.upper.minCoeff() < kInfinity) return {};
  Matrix hessian = Matrix::Zero(family.dim(), family.dim());
  for (int term = 0; term < family.size(); ++term) {
    const Vector exponents = family.exponents().row(term).cast<double>();
    if (alpha[term] == 0 || exponents.sum() < 2) continue;
    if (exponents.sum() > 2) return {};
    hessian += alpha[term] * exponents * exponents.transpose();
    hessian.diagonal() -= alpha[term] * exponents;
  }
  return cholesky_in_place(hessian);
}

/// Searches the faces of a box so large that only the leading terms count there.
bool high_on_distant_faces(const Polynomial& family, const Vector& alpha, const Growth& growth) {
  constexpr int kStartsPerFace = 6;
  double highest_order = 1;
  for (int term = 0; term < family.size(); ++term) {
    if (alpha[term] == 0) continue;
    highest_order = std::max(highest_order, relative_order(family, growth, term));
  }
  const double level = std::pow(10.0, std::min(80.0, 200 / highest_order));
  Box distant = family.support();
  for (int axis = 0; axis < family.dim(); ++axis) {
    if (distant.bounded(axis)) continue;
    const double reach = std::pow(level / growth.coefficient[axis], 1 / growth.degree[axis]);
    if (std::isinf(distant.lower[axis])) distant.lower[axis] = -reach;
    if (std::isinf(distant.upper[axis])) distant.upper[axis] = reach;
  }
  if (!(distant.lower.array() < distant.upper.array()).all()) return false;

  for (int side = 0; side < 2 * family.dim(); ++side) {
    const int axis = side / 2;
    const bool upper = side % 2 == 1;
    if (std::isfinite((upper ? family.support().upper : family.support().lower)[axis])) continue;
    Box face = distant;
    face.lower[axis] = face.upper[axis] = (upper ? distant.upper : distant.lower)[axis];
    for (const Vector& x : local_minima(family, alpha, face, kStartsPerFace)) {
      if (!(energy_at(family, alpha, x) > 1e-12 * level)) return false;
    }
  }
  return true;
}

}  // namespace

bool normalisable(const Polynomial& family, const Vector& alpha) {
  if (!alpha.allFinite()) return false;
  const Growth growth = growth_along_axes(family, alpha);
  for (int axis = 0; axis < family.dim(); ++axis) {
    if (!family.support().bounded(axis) && growth.degree[axis] == 0) return false;
  }
  if (pure_powers_dominate(family, alpha, growth)) return true;
  if (const auto proper = gaussian_is_proper(family, alpha)) return *proper;
  return high_on_distant_faces(family, alpha, growth);
}

}  // namespace pfcore
