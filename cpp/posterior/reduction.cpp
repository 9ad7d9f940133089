#include "posterior/reduction.hpp"

#include "base/linalg.hpp"
#include "base/statistics.hpp"
#include "emulator/components.hpp"
#include "posterior/hermite_terms.hpp"

namespace pfcore {
namespace {

/// What the largest squared singular value of a matrix of unit noise stays below.
double noise_edge(Index rows, Index columns) {
  return 1.1 *
         square(std::sqrt(static_cast<double>(rows)) + std::sqrt(static_cast<double>(columns)));
}

}  // namespace

Matrix reduced_outputs(const Matrix& parameters, const Matrix& outputs, Index near, Index most) {
  constexpr Index kMostRowsForNoise = 1000;
  const Index dim = parameters.cols();
  const Index width = outputs.cols();
  const auto own = outputs.middleRows(1, near);
  const HermiteTerms terms(parameters.topRows(near), std::min<Index>(near / 10, 40), 4);
  const Matrix all = orthonormal_basis(terms.at(parameters.topRows(near)));
  const Matrix basis = all.rightCols(all.cols() - 1);
  const Matrix effects = own.transpose() * basis;
  const Spectrum signals = spectrum_of(gram(effects));
  const Index clear = (signals.values.array() > noise_edge(width, basis.cols())).count();
  const Index count = std::min({std::max(clear, dim), most - 1, basis.cols()});
  const Matrix mixing = signals.vectors.rightCols(count) *
                        (signals.values.tail(count).array() + 1e-100).rsqrt().matrix().asDiagonal();
  const Matrix axes = effects * mixing;
  Matrix along = outputs * axes;
  Matrix rest = outputs - along * axes.transpose();
  // A simulation's own noise helped to choose the axes, which the observed outputs' did not. So its
  // share in them is taken out again.
  const Vector noise = rest.middleRows(1, near).rowwise().squaredNorm();
  along.middleRows(1, near) -= noise.asDiagonal() * basis * mixing;

  // The observed row is among those that these are found from, so it is no stranger to them.
  const Matrix sample = tamed(rest.topRows(1 + std::min(near, kMostRowsForNoise)), near);
  Matrix shared(width, 0);
  if (most - 1 > count) shared = principal_axes(sample, most - 1 - count);
  const double usual = median(noise) / static_cast<double>(width - count);
  const Eigen::ArrayXd sizes = (sample * shared).colwise().squaredNorm();
  const Matrix across =
      rest * shared.leftCols((sizes > usual * noise_edge(sample.rows(), width)).count());

  Matrix summaries(outputs.rows(), count + across.cols() + 1);
  summaries << along, across,
      (rest.rowwise().squaredNorm() - across.rowwise().squaredNorm())
          .array()
          .max(1e-12)
          .log()
          .matrix();
  return summaries;
}

}  // namespace pfcore
