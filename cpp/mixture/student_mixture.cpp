#include "mixture/student_mixture.hpp"

#include <algorithm>
#include <array>
#include <utility>

#include "base/linalg.hpp"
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
    : padded_(Matrix::Zero((rows.rows() + kRowMultiple - 1) / kRowMultiple * kRowMultiple,
                           rows.cols())),
      size_(rows.rows()) {
  padded_.topRows(size_) = rows;
}

PointChunk Points::chunk(Index first) const {
  return {padded_.data() + first, padded_.rows(),
          static_cast<int>(std::min<Index>(kChunkRows, padded_.rows() - first)),
          static_cast<int>(padded_.cols())};
}

Index draw_index(const Vector& shares, Random& random) {
  double left = random.uniform() * shares.sum();
  Index k = 0;
  for (; k + 1 < shares.size() && left >= shares[k]; ++k) left -= shares[k];
  return k;
}

StudentMixture::StudentMixture(std::vector<StudentComponent> components, int degrees, double reach)
    : components_(std::move(components)), degrees_(degrees) {
  require(!components_.empty(), "a mixture needs at least one component");
  const Index dim = components_[0].centre.size();
  const auto count = static_cast<Index>(components_.size());
  require(degrees >= 2, "a mixture needs 2 degrees of freedom or more");
  twice_power_ = degrees + static_cast<int>(dim);
  least_closeness_ =
      std::max(std::exp(2 * kLogOfNegligible / twice_power_), 1 / (1 + square(reach) / degrees));
  shares_.resize(count);
  heights_.resize(count);
  whitenings_.setZero(dim * dim, count);
  for (Index k = 0; k < count; ++k) {
    shares_[k] = components_[k].share;
    heights_[k] = std::log(shares_[k]);
    for (Index i = 0; i < dim; ++i) heights_[k] -= std::log(components_[k].factor(i, i));
    invert_factor(components_[k].factor, 1 / std::sqrt(degrees), whitenings_.col(k).data());
  }
  require(heights_.allFinite() && whitenings_.allFinite(), "a component has no volume");
  const double tallest = heights_.maxCoeff();
  for (double& height : heights_)
    height = height - tallest > kLogOfNegligible ? std::exp(height - tallest) : 0;
  log_unit_ = tallest - std::log(shares_.sum()) + log_gamma_of_half(twice_power_) -
              log_gamma_of_half(degrees) - static_cast<double>(dim) / 2 * std::log(degrees * kPi);
}

StudentMixture StudentMixture::read(Reader& reader, Index dim) {
  const auto degrees = static_cast<int>(reader.count(1000));
  std::vector<StudentComponent> components;
  for (Index left = reader.length(); left > 0; --left) {
    StudentComponent component{reader.number(), reader.vector(), reader.matrix()};
    reader.expect(component.centre.size() == dim && component.centre.allFinite() &&
                  component.factor.rows() == dim && component.factor.cols() == dim);
    components.push_back(std::move(component));
  }
  return {std::move(components), degrees};
}

void StudentMixture::write(Writer& writer) const {
  writer.number(degrees_);
  writer.number(static_cast<double>(size()));
  for (const StudentComponent& component : components_) {
    writer.number(component.share);
    writer.matrix(component.centre);
    writer.matrix(component.factor);
  }
}

void StudentMixture::evaluate(Index k, const PointChunk& chunk, double* values, double* closeness,
                              double* totals, double* scratch) const {
  const StudentShape shape{components_[k].centre.data(), whitenings_.col(k).data(), heights_[k],
                           twice_power_ / 2, least_closeness_};
  if (twice_power_ % 2 == 0)
    return kernels_->evaluate(shape, chunk, values, closeness, totals, scratch);
  std::array<double, kChunkRows> unused{};
  kernels_->evaluate(shape, chunk, values, closeness, unused.data(), scratch);
  using Column = Eigen::Map<Eigen::ArrayXd>;
  Column(values, chunk.rows) *= Column(closeness, chunk.rows).sqrt();
  Column(totals, chunk.rows) += Column(values, chunk.rows);
}

StudentMixture StudentMixture::restricted(const std::vector<Index>& axes) const {
  std::vector<StudentComponent> kept;
  kept.reserve(components_.size());
  for (const StudentComponent& component : components_) {
    Matrix factor = gram_factor(rows_of(component.factor, axes).transpose());
    for (Index j = 0; j < factor.cols(); ++j) factor.col(j) *= std::copysign(1.0, factor(j, j));
    kept.push_back({component.share, rows_of(component.centre, axes), std::move(factor)});
  }
  return {std::move(kept), degrees_};
}

Vector StudentMixture::log_density(const Points& points) const {
  Vector totals = Vector::Zero(points.padded().rows());
  Matrix work(kChunkRows, points.padded().cols() + 6);
  for (Index first = 0; first < totals.size(); first += kChunkRows) {
    for (Index k = 0; k < size(); ++k) {
      evaluate(k, points.chunk(first), work.col(0).data(), work.col(1).data(), &totals[first],
               work.col(2).data());
    }
  }
  totals.conservativeResize(points.size());
  for (double& total : totals) total = std::log(total) + log_unit_;
  return totals;
}

Vector StudentMixture::draw(Random& random) const {
  const StudentComponent& component = components_[draw_index(shares_, random)];
  const double stretch = std::sqrt(degrees_ / random.chi_squared(degrees_));
  Vector point = component.centre;
  for (Index j = 0; j < point.size(); ++j) {
    const double normal = stretch * random.normal();
    for (Index i = j; i < point.size(); ++i) point[i] += component.factor(i, j) * normal;
  }
  return point;
}

}  // namespace pfcore
