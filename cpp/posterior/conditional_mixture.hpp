// The density of some columns given the others, from a Student t mixture on all of them (Ingrassia
// and others, 2012). It fits nonlinear relations and noise of any shape, but only in a few columns.
#pragma once

#include <optional>

#include "base/thread_pool.hpp"
#include "mixture/student_mixture.hpp"

namespace pfcore {

inline Matrix side_by_side(const Matrix& left, const Matrix& right) {
  Matrix both(left.rows(), left.cols() + right.cols());
  both.leftCols(left.cols()) = left;
  both.rightCols(right.cols()) = right;
  return both;
}

/// Far lower than any density that matters, but finite, so that sums can still be compared.
inline constexpr double kLeastLogDensity = -1000;

/// In degrees of freedom.
inline constexpr int kNearlyGaussian = 100;

struct MixtureShape {
  Index components = 1;
  int degrees = 12;
  /// The total log density of the held-out rows.
  double score = -kInfinity;
};

class ConditionalMixture {
 public:
  /// Conditions on the first `given` columns. If there are none, the columns are assumed to be
  /// nearly uncorrelated. The mixture is the average of `fits` EM fits.
  ConditionalMixture(const Matrix& rows, Index given, MixtureShape shape, int fits, Random random);
  explicit ConditionalMixture(Reader& reader);
  void write(Writer& writer) const;

  /// The shape that gives a quarter of the rows the highest density, when it is fitted to the rest.
  static MixtureShape best_shape(const Matrix& rows, Index given, Random random, ThreadPool& pool);

  /// The given columns may be several `copies` of their first rows.
  Vector log_density(const Matrix& rows, Index copies = 1) const;

 private:
  void set_margin();

  Index given_;
  StudentMixture joint_;
  std::optional<StudentMixture> margin_;
};

}  // namespace pfcore
