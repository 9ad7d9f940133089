#include "posterior/pooled_features.hpp"

#include <numeric>

#include "base/linalg.hpp"
#include "base/statistics.hpp"
#include "posterior/hermite_terms.hpp"

namespace pfcore {
namespace {

using Entries = Eigen::ArrayXXd;
using FeatureList = std::vector<Eigen::ArrayXd>;

/// The logarithm of a size that may be zero.
Eigen::ArrayXd log_size(const Eigen::ArrayXd& sizes) {
  const double usual = median(sizes) > 0 ? median(sizes) : sizes.mean();
  return (sizes + 1e-3 * usual + 1e-300).log();
}

void add_sample_features(const Entries& y, FeatureList& features) {
  const std::vector<double> shares{0, 0.03, 0.1, 0.25, 0.5, 0.75, 0.9, 0.97, 1};
  Entries sorted = y.transpose();
  for (auto own : sorted.colwise()) std::sort(own.begin(), own.end());
  const auto at = [&](double share) -> Eigen::ArrayXd {
    return sorted.row(std::lround(share * static_cast<double>(y.cols() - 1)));
  };
  const Eigen::ArrayXd mean = y.rowwise().mean();
  const Entries offsets = (y.colwise() - at(0.5)).abs();
  // The shortest run that holds half of the values finds a tight cluster among outliers.
  const Index half = y.cols() / 2;
  features.push_back(log_size(
      (sorted.bottomRows(y.cols() - half) - sorted.topRows(y.cols() - half)).colwise().minCoeff()));
  for (const double share : shares) {
    features.push_back(at(share));
    if (share > 0.05 && share < 0.95)
      features.emplace_back((y <= at(share)[0]).cast<double>().rowwise().mean());
    if (share < 0.5) features.push_back(log_size(at(1 - share) - at(share)));
  }
  features.insert(features.end(),
                  {mean, log_size(mean.abs()), log_size(at(1).abs()), log_size(mean - at(0)),
                   log_size(offsets.rowwise().mean()), log_size(y.square().rowwise().mean()),
                   log_size((y.colwise() - mean).square().rowwise().mean()),
                   log_size(y.abs().reshaped()).reshaped(y.rows(), y.cols()).rowwise().mean(),
                   (y == y.row(0).minCoeff()).cast<double>().rowwise().mean(),
                   (y == y.row(0).maxCoeff()).cast<double>().rowwise().mean()});
}

// Values may crowd against either end of their range, or wrap around it.
void add_range_features(const Entries& y, FeatureList& features) {
  const Entries shares = (y - y.minCoeff()) / (y.maxCoeff() - y.minCoeff() + 1e-300);
  const Eigen::ArrayXd cosine = (2 * kPi * shares).cos().rowwise().mean();
  const Eigen::ArrayXd sine = (2 * kPi * shares).sin().rowwise().mean();
  features.insert(features.end(), {(shares + 1e-14).log().rowwise().mean(),
                                   (1 + 1e-14 - shares).log().rowwise().mean(), cosine, sine,
                                   log_size((1 - cosine.square() - sine.square()).abs())});
}

// The sizes of the likeliest changes in a series' mean and in its spread; and last, the places of
// those and of its extremes.
void add_place_features(const Entries& y, FeatureList& features) {
  const Index count = y.cols();
  const auto length = static_cast<double>(count);
  const Eigen::ArrayXd before = Eigen::ArrayXd::LinSpaced(count - 1, 1, length - 1);
  Entries found(y.rows(), 8);
  Eigen::ArrayXd sums(count);
  Eigen::ArrayXd squares(count);
  for (Index i = 0; i < y.rows(); ++i) {
    const Eigen::ArrayXd own = y.row(i) - y.row(i).mean();
    std::partial_sum(own.begin(), own.end(), sums.begin());
    squares = own.square();
    std::partial_sum(squares.begin(), squares.end(), squares.begin());
    const double total = squares[count - 1] + 1e-300;
    // A small share of the whole keeps a short part's variance from vanishing.
    const Eigen::ArrayXd first = ((squares.head(count - 1) / total + 0.1 / length) / before).log();
    const Eigen::ArrayXd second =
        ((1 - squares.head(count - 1) / total + 0.1 / length) / (length - before)).log();
    std::array<Index, 4> places{};
    (sums.head(count - 1).square() / (before * (length - before))).maxCoeff(places.data());
    (before * first + (length - before) * second).minCoeff(&places[1]);
    own.maxCoeff(&places[2]);
    own.minCoeff(&places[3]);
    for (Index k = 0; k < 4; ++k) found(i, 4 + k) = static_cast<double>(places[k]);
    found.row(i).head(4) << sums[places[0]] / before[places[0]],
        sums[places[0]] / (length - before[places[0]]), first[places[1]] + std::log(total),
        second[places[1]] + std::log(total);
  }
  for (const auto column : found.colwise()) features.emplace_back(column);
}

// The layout is not known, so these are of neighbours, of interleaved columns and of blocks.
void add_pair_features(const Entries& y, FeatureList& features) {
  constexpr Index kWidest = 4;
  const Index count = y.cols();
  const auto add = [&](const Entries& a, const Entries& b) {
    const Eigen::ArrayXd norms = (a.square().rowwise().sum() * b.square().rowwise().sum()).sqrt();
    const Eigen::ArrayXd correlation = 0.999 * (a * b).rowwise().sum() / (norms + 1e-300);
    features.insert(features.end(), {correlation.log1p() - (-correlation).log1p(),
                                     log_size((a - b).square().rowwise().sum()),
                                     log_size((a + b).square().rowwise().sum())});
  };
  for (Index width = 1; width <= std::min(kWidest, count - 1); ++width) {
    add(y.leftCols(count - width), y.rightCols(count - width));
    const Index length = count / width;
    for (Index i = 1; i < width && count % width == 0; ++i) {
      for (Index j = 0; j < i; ++j) {
        add(y(Eigen::all, Eigen::seqN(i, length, width)),
            y(Eigen::all, Eigen::seqN(j, length, width)));
        add(y.middleCols(i * length, length), y.middleCols(j * length, length));
      }
    }
  }
}

/// In units of their noise, less the directions along which their mean moves most.
Entries residuals_of(const Matrix& outputs, const Matrix& scores) {
  const Index near = scores.rows();
  const Matrix basis =
      orthonormal_basis(HermiteTerms(scores, std::min<Index>(near / 10, 40), 2).at(scores));
  Matrix y = tamed(outputs, near);
  y.rowwise() -= y.middleRows(1, near).colwise().mean().eval();
  const Eigen::ArrayXd noise =
      (y.middleRows(1, near) - matmul(basis, matmul(basis.transpose(), y.middleRows(1, near))))
          .colwise()
          .norm();
  y *= (noise.max(0.02 * noise.maxCoeff()) + 1e-150).inverse().matrix().asDiagonal();
  const Matrix effects = matmul(y.middleRows(1, near).transpose(), basis);
  const Spectrum signals = spectrum_of(gram(effects));
  const double edge = square(1.1 * (std::sqrt(static_cast<double>(y.cols())) +
                                    std::sqrt(static_cast<double>(basis.cols())))) /
                      static_cast<double>(near);
  const Index count = std::min((signals.values.array() > edge).count(), scores.cols());
  if (count == 0) return y;
  const Matrix axes = matmul(effects, signals.vectors.rightCols(count)).colwise().normalized();
  return y - matmul(matmul(y, axes), axes.transpose());
}

// Each squared residual is weighted by how its size follows a parameter.
void add_scatter_features(const Entries& residuals, const Matrix& scores, FeatureList& features) {
  constexpr double kClearSlope = 2.5;  // In standard errors.
  const Index near = scores.rows();
  const Index count = residuals.cols();
  Entries squares = residuals.square();
  squares.rowwise() /= (squares.middleRows(1, near).colwise().mean() + 1e-300).eval();
  for (const Index blocks : {1, 2, 4, 8}) {
    for (Index k = 0; k < blocks && blocks <= count; ++k) {
      const Index first = k * count / blocks;
      features.push_back(
          log_size(squares.middleCols(first, (k + 1) * count / blocks - first).rowwise().sum()));
    }
  }
  Matrix logs = (squares + 0.02).log();
  logs.rowwise() -= logs.middleRows(1, near).colwise().mean().eval();
  const Matrix slopes =
      solve_normal_equations(gram(scores), matmul(scores.transpose(), logs.middleRows(1, near)));
  const Eigen::ArrayXd errors =
      logs.middleRows(1, near).colwise().norm() / static_cast<double>(near);
  for (const auto row : slopes.rowwise()) {
    const Eigen::ArrayXd own = row.transpose();
    const Vector clear = (own.abs() > kClearSlope * errors).select(own, 0);
    features.insert(features.end(),
                    {matmul(logs, clear), log_size(matmul(squares.matrix(), clear.cwiseAbs())),
                     log_size(matmul(squares.matrix(), clear.array().abs().cube().matrix()))});
  }
}

}  // namespace

Matrix tamed(Matrix features, Index near) {
  for (auto column : features.colwise()) {
    const double size = column.segment(1, near).cwiseAbs().maxCoeff();
    column.array() -= median(column.segment(1, near));
    const Vector sizes = column.segment(1, near).cwiseAbs();
    const double usual = quantile(sizes, 0.8);
    const double unit = 4 * (usual > 1e-9 * size ? usual : sizes.maxCoeff());
    if (column.allFinite() && unit > 1e-9 * size) {
      column = column.unaryExpr([&](double value) { return std::asinh(value / unit); });
    } else {
      column.setZero();
    }
  }
  return features;
}

PooledFeatures pooled_features(const Matrix& outputs, const Matrix& scores) {
  const Entries y = outputs;
  const Entries residuals = residuals_of(outputs, scores);
  FeatureList features;
  add_scatter_features(residuals, scores, features);
  const auto scatters = static_cast<Index>(features.size());
  add_sample_features(y, features);
  add_range_features(y, features);
  for (const Entries& each : {y, Entries(y.colwise() - y.rowwise().mean()), residuals})
    add_pair_features(each, features);
  add_place_features(y, features);
  Matrix all(y.rows(), features.size());
  for (Index k = 0; k < all.cols(); ++k) all.col(k) = features[k];
  all = tamed(std::move(all), scores.rows());
  return {all.leftCols(scatters), all.rightCols(all.cols() - scatters)};
}

}  // namespace pfcore
