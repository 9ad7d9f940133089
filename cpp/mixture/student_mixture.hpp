// A mixture of multivariate Student t densities: evaluation, marginals, draws and saving.
#pragma once

#include "base/archive.hpp"
#include "base/random.hpp"
#include "kernels/dispatch.hpp"

namespace pfcore {

/// Points in rows, padded as the kernels need.
class Points {
 public:
  Points() = default;
  explicit Points(const Matrix& rows);

  Index size() const { return size_; }
  const Matrix& padded() const { return padded_; }
  /// As many rows from `first` as a kernel takes.
  PointChunk chunk(Index first) const;

 private:
  Matrix padded_;
  Index size_ = 0;
};

/// An index drawn in proportion to `shares`.
Index draw_index(const Vector& shares, Random& random);

/// A Student t density, and its weight in a mixture.
struct StudentComponent {
  double share;
  Vector centre;
  /// Lower triangular; the scale matrix is this times its transpose.
  Matrix factor;
};

class StudentMixture {
 public:
  /// Evaluation needs no square roots if the `degrees` of freedom plus the dimension is even. A
  /// component is zero beyond a Mahalanobis distance of `reach` from its centre.
  StudentMixture(std::vector<StudentComponent> components, int degrees, double reach = kInfinity);
  static StudentMixture read(Reader& reader, Index dim);
  void write(Writer& writer) const;

  const std::vector<StudentComponent>& components() const { return components_; }
  Index size() const { return shares_.size(); }
  int degrees() const { return degrees_; }

  /// Component k, as in StudentKernels::evaluate. The values are relative to exp(log_unit).
  void evaluate(Index k, const PointChunk& chunk, double* values, double* closeness, double* totals,
                double* scratch) const;
  double log_unit() const { return log_unit_; }

  /// The marginal of some coordinates, in that order.
  StudentMixture restricted(const std::vector<Index>& axes) const;

  Vector log_density(const Points& points) const;
  Vector draw(Random& random) const;

 private:
  const StudentKernels* kernels_ = &kernels_for().student;
  std::vector<StudentComponent> components_;
  int degrees_;
  /// Degrees of freedom plus dimension: twice StudentShape::power.
  int twice_power_;
  double least_closeness_;
  Vector shares_;
  /// A column for each component.
  Matrix whitenings_;
  Vector heights_;
  double log_unit_;
};

}  // namespace pfcore
