#include "family/flexible/bumps.hpp"

#include <algorithm>
#include <array>
#include <utility>

#include "base/linalg.hpp"
#include "base/normal.hpp"
#include "base/statistics.hpp"

namespace pfcore {
namespace {

/// Smaller factors are taken as zero, so that no product of two is a slow subnormal number.
constexpr double kLogOfNegligible = -330;

/// Stores the inverse of a lower triangular matrix, times `unit`, by rows.
void invert_factor(const Matrix& factor, double unit, double* inverse) {
  const Index dim = factor.rows();
  for (Index i = 0; i < dim; ++i) {
    double* row = inverse + i * dim;
    for (Index k = 0; k < i; ++k) {
      const double multiple = factor(i, k) / factor(i, i);
      for (Index j = 0; j <= k; ++j) row[j] -= multiple * inverse[k * dim + j];
    }
    row[i] = unit / factor(i, i);
  }
}

/// log(Gamma(twice / 2)). std::lgamma is not safe in threads.
double log_gamma_of_half(int twice) {
  double sum = twice % 2 == 0 ? 0 : std::log(kPi) / 2;
  for (twice -= 2; twice > 0; twice -= 2) sum += std::log(twice / 2.0);
  return sum;
}

}  // namespace

Points::Points(const Matrix& rows)
    : padded_(Matrix::Zero((rows.rows() + kBumpRows - 1) / kBumpRows * kBumpRows, rows.cols())),
      size_(rows.rows()) {
  padded_.topRows(size_) = rows;
}

PointChunk Points::chunk(Index first) const {
  return {padded_.data() + first, padded_.rows(),
          static_cast<int>(std::min<Index>(kBumpChunk, padded_.rows() - first)),
          static_cast<int>(padded_.cols())};
}

Index draw_index(const Vector& shares, Random& random) {
  double left = random.uniform() * shares.sum();
  Index k = 0;
  for (; k + 1 < shares.size() && left >= shares[k]; ++k) left -= shares[k];
  return k;
}

Bumps::Bumps(std::vector<Bump> parts, int degrees, double reach)
    : parts_(std::move(parts)), degrees_(degrees) {
  require(!parts_.empty(), "a sum of bumps needs at least one");
  const Index dim = parts_[0].centre.size();
  const auto count = static_cast<Index>(parts_.size());
  require(degrees >= 2, "the bumps' degrees of freedom do not suit");
  twice_power_ = degrees + static_cast<int>(dim);
  least_closeness_ =
      std::max(std::exp(2 * kLogOfNegligible / twice_power_), 1 / (1 + square(reach) / degrees));
  shares_.resize(count);
  heights_.resize(count);
  whitenings_.setZero(dim * dim, count);
  for (Index k = 0; k < count; ++k) {
    shares_[k] = parts_[k].share;
    heights_[k] = std::log(shares_[k]);
    for (Index i = 0; i < dim; ++i) heights_[k] -= std::log(parts_[k].factor(i, i));
    invert_factor(parts_[k].factor, 1 / std::sqrt(degrees), whitenings_.col(k).data());
  }
  require(heights_.allFinite() && whitenings_.allFinite(), "a bump has no volume");
  const double tallest = heights_.maxCoeff();
  for (double& height : heights_)
    height = height - tallest > kLogOfNegligible ? std::exp(height - tallest) : 0;
  log_unit_ = tallest - std::log(shares_.sum()) + log_gamma_of_half(twice_power_) -
              log_gamma_of_half(degrees) - static_cast<double>(dim) / 2 * std::log(degrees * kPi);
}

Bumps Bumps::read(Reader& reader, Index dim) {
  const auto degrees = static_cast<int>(reader.count(1000));
  std::vector<Bump> parts;
  for (Index left = reader.length(); left > 0; --left) {
    Bump part{reader.number(), reader.vector(), reader.matrix()};
    reader.expect(part.centre.size() == dim && part.centre.allFinite() &&
                  part.factor.rows() == dim && part.factor.cols() == dim);
    parts.push_back(std::move(part));
  }
  return {std::move(parts), degrees};
}

void Bumps::write(Writer& writer) const {
  writer.number(degrees_);
  writer.number(static_cast<double>(size()));
  for (const Bump& part : parts_) {
    writer.number(part.share);
    writer.matrix(part.centre);
    writer.matrix(part.factor);
  }
}

void Bumps::evaluate(Index k, const PointChunk& chunk, double* values, double* closeness,
                     double* totals, double* scratch) const {
  const BumpShape shape{parts_[k].centre.data(), whitenings_.col(k).data(), heights_[k],
                        twice_power_ / 2, least_closeness_};
  if (twice_power_ % 2 == 0)
    return kernels_->evaluate(shape, chunk, values, closeness, totals, scratch);
  std::array<double, kBumpChunk> unused{};
  kernels_->evaluate(shape, chunk, values, closeness, unused.data(), scratch);
  using Column = Eigen::Map<Eigen::ArrayXd>;
  Column(values, chunk.rows) *= Column(closeness, chunk.rows).sqrt();
  Column(totals, chunk.rows) += Column(values, chunk.rows);
}

Bumps Bumps::restricted(const std::vector<Index>& axes) const {
  std::vector<Bump> kept;
  kept.reserve(parts_.size());
  for (const Bump& part : parts_) {
    Matrix factor = gram_factor(rows_of(part.factor, axes).transpose());
    for (Index j = 0; j < factor.cols(); ++j) factor.col(j) *= std::copysign(1.0, factor(j, j));
    kept.push_back({part.share, rows_of(part.centre, axes), std::move(factor)});
  }
  return {std::move(kept), degrees_};
}

Vector Bumps::log_density(const Points& points) const {
  Vector totals = Vector::Zero(points.padded().rows());
  Matrix work(kBumpChunk, points.padded().cols() + 6);
  for (Index first = 0; first < totals.size(); first += kBumpChunk) {
    for (Index k = 0; k < size(); ++k) {
      evaluate(k, points.chunk(first), work.col(0).data(), work.col(1).data(), &totals[first],
               work.col(2).data());
    }
  }
  totals.conservativeResize(points.size());
  for (double& total : totals) total = std::log(total) + log_unit_;
  return totals;
}

Vector Bumps::draw(Random& random) const {
  const Bump& part = parts_[draw_index(shares_, random)];
  const double stretch = std::sqrt(degrees_ / random.chi_squared(degrees_));
  Vector point = part.centre;
  for (Index j = 0; j < point.size(); ++j) {
    const double normal = stretch * random.normal();
    for (Index i = j; i < point.size(); ++i) point[i] += part.factor(i, j) * normal;
  }
  return point;
}

}  // namespace pfcore
