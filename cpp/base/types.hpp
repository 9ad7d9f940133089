// The matrix types, boxes, input checks and small helpers that the whole core uses.
#pragma once

#include <Eigen/Core>
#include <algorithm>
#include <functional>
#include <limits>
#include <numeric>
#include <sstream>
#include <stdexcept>
#include <string>
#include <utility>
#include <vector>

#include "base/matmul.hpp"

namespace pfcore {

using Index = Eigen::Index;
using Vector = Eigen::VectorXd;
using Matrix = Eigen::MatrixXd;
using IntMatrix = Eigen::MatrixXi;
using Mask = Eigen::Array<bool, Eigen::Dynamic, 1>;
using FloatMatrix = Eigen::MatrixXf;
using FloatVector = Eigen::VectorXf;
using RowMatrix = Eigen::Matrix<double, Eigen::Dynamic, Eigen::Dynamic, Eigen::RowMajor>;

/// A vectorised function that gives a row for each row of points.
using BatchFunction = std::function<Matrix(const Matrix&)>;

inline constexpr double kPi = 3.141592653589793;
inline constexpr double kInfinity = std::numeric_limits<double>::infinity();

/// Limits on each coordinate, which may be infinite.
struct Box {
  Vector lower;
  Vector upper;

  static Box whole_space(Index size) {
    return {Vector::Constant(size, -kInfinity), Vector::Constant(size, kInfinity)};
  }
  static Box at_least(const Vector& lower) {
    return {lower, Vector::Constant(lower.size(), kInfinity)};
  }
  Index size() const { return lower.size(); }
  bool bounded(Index axis) const { return lower[axis] > -kInfinity && upper[axis] < kInfinity; }
  bool bounded() const { return lower.allFinite() && upper.allFinite(); }
  bool contains(const Vector& x) const {
    return (x.array() >= lower.array()).all() && (x.array() <= upper.array()).all();
  }
  Vector clamp(const Vector& x) const { return x.cwiseMax(lower).cwiseMin(upper); }
};

/// Joins text and numbers into a message.
template <class... Parts>
std::string text(const Parts&... parts) {
  std::ostringstream out;
  out.precision(3);
  (out << ... << parts);
  return out.str();
}

/// Refuses bad input; Python sees a ValueError.
template <class... Parts>
void require(bool condition, const Parts&... message) {
  if (!condition) throw std::invalid_argument(text(message...));
}

inline Matrix checked_call(const BatchFunction& function, const Matrix& points, Index columns) {
  Matrix values = function(points);
  require(values.rows() == points.rows() && values.cols() == columns,
          "a callback gave a wrong shape");
  return values;
}

/// Indices from the least value to the greatest.
inline std::vector<int> ranking(const Vector& values) {
  std::vector<int> order(values.size());
  std::iota(order.begin(), order.end(), 0);
  std::stable_sort(order.begin(), order.end(), [&](int a, int b) { return values[a] < values[b]; });
  return order;
}

inline Vector vector_of(const std::vector<double>& values) {
  return Eigen::Map<const Vector>(values.data(), static_cast<Index>(values.size()));
}

/// The `function` of each item.
template <class Items, class Function>
Vector vector_of(const Items& items, const Function& function) {
  return Vector::NullaryExpr(static_cast<Index>(items.size()),
                             [&](Index i) { return function(items[i]); });
}

/// Extended to `size` with zeros.
inline Vector zero_padded(const Vector& values, Index size) {
  Vector all = Vector::Zero(size);
  all.head(values.size()) = values;
  return all;
}

inline double square(double x) { return x * x; }

template <class Values>
double root_mean_square(const Values& values) {
  return values.stableNorm() / std::sqrt(static_cast<double>(values.size()));
}

}  // namespace pfcore
