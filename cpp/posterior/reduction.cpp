#include "posterior/reduction.hpp"

#include <map>

#include "base/linalg.hpp"
#include "base/statistics.hpp"
#include "posterior/hermite_terms.hpp"

namespace pfcore {
namespace {

/// The Marchenko-Pastur edge plus 10%, which bounds unit noise's largest squared singular value.
double noise_edge(Index rows, Index columns) {
  return 1.1 *
         square(std::sqrt(static_cast<double>(rows)) + std::sqrt(static_cast<double>(columns)));
}

/// Nats of signal that replicates share in `rest`, beyond the little that errors in the axes leave.
double information_in(const Matrix& rest, const Matrix& parameters) {
  const auto pairs = replicate_pairs(parameters);
  if (pairs.size() < 2) return 0;
  const Vector shared = vector_of(
      pairs, [&](const auto& each) { return rest.row(each.first).dot(rest.row(each.second)); });
  const double error = std::sqrt(column_variances(shared)[0] / static_cast<double>(shared.size()));
  return std::max(shared.mean() - 3 * error - static_cast<double>(parameters.cols()), 0.0) / 2;
}

}  // namespace

std::vector<std::pair<Index, Index>> replicate_pairs(const Matrix& parameters) {
  std::map<std::vector<double>, Index> firsts;
  std::vector<std::pair<Index, Index>> pairs;
  for (Index i = 0; i < parameters.rows(); ++i) {
    const Vector x = parameters.row(i);
    const auto [first, fresh] = firsts.try_emplace({x.begin(), x.end()}, i);
    if (!fresh) pairs.emplace_back(first->second, i);
  }
  constexpr std::size_t kLeastReplicates = 8;
  if (pairs.size() >= kLeastReplicates) return pairs;
  const Matrix places =
      parameters * (column_variances(parameters).array() + 1e-300).rsqrt().matrix().asDiagonal();
  std::multimap<double, std::pair<Index, Index>> closest;
  for (Index i = std::max<Index>(places.rows() - 500, 1); i < places.rows(); ++i) {
    Index other = 0;
    const double distance =
        (places.topRows(i).rowwise() - places.row(i)).rowwise().squaredNorm().minCoeff(&other);
    if (distance > 0) closest.insert({distance, {other, i}});
  }
  for (const auto& [distance, pair] : closest) {
    if (pairs.size() < 3 * kLeastReplicates) pairs.push_back(pair);
  }
  return pairs;
}

std::pair<Matrix, double> reduced_outputs(const Matrix& parameters, const Matrix& outputs,
                                          Index near, Index most) {
  constexpr Index kMostRowsForNoise = 1000;
  // In noise variances. A direction along which the mean moves less carries almost no information.
  constexpr double kLeastSignal = 0.02;
  const Index dim = parameters.cols();
  const Index width = outputs.cols();
  const Index quiet = outputs.rows() > 1 + parameters.rows() ? outputs.rows() - near : 1;
  const auto own = outputs.middleRows(quiet, near);
  const HermiteTerms terms(parameters.topRows(near), std::min<Index>(near / 10, 40), 4);
  const Matrix all = orthonormal_basis(terms.at(parameters.topRows(near)));
  const Matrix basis = all.rightCols(all.cols() - 1);
  const Matrix effects = matmul(own.transpose(), basis);
  const Spectrum signals = spectrum_of(gram(effects));
  const double scatter = (own.squaredNorm() - matmul(own.transpose(), all.col(0)).squaredNorm() -
                          effects.squaredNorm()) /
                         static_cast<double>(width * (near - all.cols()));
  const Index clear = (signals.values.array() > std::max(scatter * noise_edge(width, basis.cols()),
                                                         kLeastSignal * static_cast<double>(near)))
                          .count();
  const Index rank = (signals.values.array() > 1e-6 * static_cast<double>(near)).count();
  const Index count = std::min({std::max(clear, dim), most - 1, rank});
  const Matrix mixing = signals.vectors.rightCols(count) *
                        signals.values.tail(count).cwiseSqrt().cwiseInverse().asDiagonal();
  const Matrix axes = matmul(effects, mixing);
  Matrix along = matmul(outputs, axes);
  Matrix rest = outputs - matmul(along, axes.transpose());
  // The axes were fitted to each simulation's own noise, but not to that of the observed outputs.
  // Remove each simulation's contribution to them, as in leave-one-out, so that both are alike.
  const Vector noise = rest.middleRows(1, near).rowwise().squaredNorm();
  const Vector own_noise =
      rest.middleRows(1, near).cwiseProduct(rest.middleRows(quiet, near)).rowwise().sum();
  along.middleRows(1, near) -= matmul(own_noise.asDiagonal() * basis, mixing);

  // The observed row is included, so that the principal axes fit it as well as the simulations.
  const Matrix sample = winsorised_rows(rest.topRows(1 + std::min(near, kMostRowsForNoise)), near);
  Matrix shared(width, 0);
  if (most - 1 > count) shared = principal_axes(sample, most - 1 - count);
  const double usual = median(noise) / static_cast<double>(width - count);
  const Eigen::ArrayXd sizes = matmul(sample, shared).colwise().squaredNorm();
  const Index kept = (sizes > usual * noise_edge(sample.rows(), width)).count();
  const Matrix across = matmul(rest, shared.leftCols(kept));
  rest -= matmul(across, shared.leftCols(kept).transpose());

  Matrix summaries(outputs.rows(), count + kept + 1);
  summaries << along, across, rest.rowwise().squaredNorm().array().max(1e-12).log().matrix();
  return {summaries, information_in(rest.middleRows(1, near), parameters.topRows(near))};
}

}  // namespace pfcore
