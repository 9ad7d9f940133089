#include "families/polynomial/energy_descent.hpp"

#include <algorithm>
#include <array>
#include <cmath>

#include "base/random.hpp"

namespace pfcore {
namespace {

/// The energy as a polynomial in one coordinate, less its constant.
struct Line {
  std::array<double, Polynomial::kMaxExponent + 1> coefficients{};
  int degree = 0;

  /// At one point, or at each of an array.
  template <class Points>
  Points value(const Points& t) const {
    Points sum = coefficients[degree] * t;
    for (int power = degree - 1; power > 0; --power) sum = (sum + coefficients[power]) * t;
    return sum;
  }

  double newton_step(double t) const {
    double slope = 0;
    double curvature = 0;
    for (int power = degree; power > 0; --power) {
      curvature = curvature * t + slope;
      slope = slope * t + power * coefficients[power];
    }
    return curvature > 0 ? -slope / curvature : 0;
  }

  double lowest_point(double lower, double upper, double best) const {
    double least = value(best);
    const auto consider = [&](double t) {
      t = std::clamp(t, lower, upper);
      const double there = value(t);
      if (!(there < least)) return false;
      least = there;
      best = t;
      return true;
    };
    consider(0);
    const double interval = 0.25 / degree;
    for (int first = 0; first < 4 * degree; first += 4) {
      const Eigen::Array4d shares = (Eigen::Array4d(0, 1, 2, 3) + first) * interval;
      const Eigen::Array4d points = lower * (1 - shares) + upper * shares;
      const Eigen::Array4d values = value(points);
      for (int i = 0; i < 4; ++i) {
        if (values[i] < least) consider(points[i]);
      }
    }
    consider(upper);
    for (int polish = 0; polish < 8; ++polish) {
      const double step = newton_step(best);
      if (!consider(best + step) || std::abs(step) < 1e-4 * std::abs(best)) break;
    }
    return best;
  }
};

Line line_through(const Polynomial& family, const Vector& alpha, const Vector& x, int axis) {
  Line line;
  for (int term = 0; term < family.size(); ++term) {
    const int power = family.exponents()(term, axis);
    if (power == 0 || alpha[term] == 0) continue;
    line.coefficients[power] += alpha[term] * family.potential(term, x.data(), axis);
    line.degree = std::max(line.degree, power);
  }
  return line;
}

}  // namespace

double energy_at(const Polynomial& family, const Vector& alpha, const Vector& x) {
  double sum = 0;
  for (int term = 0; term < family.size(); ++term) {
    if (alpha[term] != 0) sum += alpha[term] * family.potential(term, x.data());
  }
  return sum;
}

void sweep_coordinates(const Polynomial& family, const Vector& alpha, const Box& box, Vector& x) {
  for (int axis = 0; axis < family.dim(); ++axis) {
    if (box.lower[axis] == box.upper[axis]) continue;
    const Line line = line_through(family, alpha, x, axis);
    if (line.degree > 0) x[axis] = line.lowest_point(box.lower[axis], box.upper[axis], x[axis]);
  }
}

static void descend_energy(const Polynomial& family, const Vector& alpha, const Box& box,
                           Vector& x) {
  constexpr int kMaxSweeps = 100;
  double energy = energy_at(family, alpha, x);
  for (int sweep = 0; sweep < kMaxSweeps; ++sweep) {
    sweep_coordinates(family, alpha, box, x);
    const double before = energy;
    energy = energy_at(family, alpha, x);
    if (!(before - energy > 1e-4 * std::abs(energy))) break;
  }
}

std::vector<Vector> local_minima(const Polynomial& family, const Vector& alpha, const Box& box,
                                 int starts) {
  Random random(0);
  std::vector<Vector> minima(starts, box.clamp(Vector::Zero(family.dim())));
  for (int start = 0; start < starts; ++start) {
    for (int axis = 0; start > 0 && axis < family.dim(); ++axis) {
      minima[start][axis] =
          box.lower[axis] + random.uniform() * (box.upper[axis] - box.lower[axis]);
    }
    descend_energy(family, alpha, box, minima[start]);
  }
  return minima;
}

std::vector<Vector> minima_between(const Polynomial& family, const Vector& alpha, const Box& inner,
                                   const Box& outer, int starts) {
  std::vector<Vector> minima;
  for (int side = 0; side < 2 * family.dim(); ++side) {
    const int axis = side / 2;
    Box slab = outer;
    if (side % 2 == 0) {
      slab.upper[axis] = inner.lower[axis];
    } else {
      slab.lower[axis] = inner.upper[axis];
    }
    if (!(slab.lower[axis] < slab.upper[axis])) continue;
    for (Vector& x : local_minima(family, alpha, slab, starts)) minima.push_back(std::move(x));
  }
  return minima;
}

}  // namespace pfcore
