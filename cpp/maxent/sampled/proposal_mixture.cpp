#include "maxent/sampled/proposal_mixture.hpp"

#include <algorithm>
#include <cmath>
#include <utility>

#include "base/linalg.hpp"
#include "base/normal.hpp"

namespace pfcore {
namespace {

/// A component is cut off at this Mahalanobis distance. Most components are narrow modes, which
/// then cost little to evaluate at the others' draws.
constexpr double kReach = 40;

double folded_share(const ProposalMixture::Component& component) {
  return component.student.share * std::exp2(component.inward.cwiseAbs().sum());
}

StudentMixture folded_mixture(const std::vector<ProposalMixture::Component>& components) {
  std::vector<StudentComponent> folded;
  for (const ProposalMixture::Component& each : components)
    folded.emplace_back(each.student).share = folded_share(each);
  return {folded, ProposalMixture::degrees(folded.front().centre.size()), kReach};
}

}  // namespace

ProposalMixture::ProposalMixture(std::vector<Component> components, Box support)
    : components_(std::move(components)),
      support_(std::move(support)),
      folded_(folded_mixture(components_)) {
  double folded_total = 0;
  for (const Component& each : components_) {
    total_share_ += each.student.share;
    folded_total += folded_share(each);
  }
  log_folded_total_ = std::log(folded_total / total_share_);
}

Matrix ProposalMixture::draw(Index count, Random random) const {
  const std::vector<float>& cells = normal_cells();
  const Index dim = support_.size();
  const int degrees = folded_.degrees();
  constexpr Index kPerWord = 64 / kNormalCellBits;
  Vector normals((dim + degrees + kPerWord - 1) / kPerWord * kPerWord);
  Matrix points(count, dim);
  Index kept = 0;
  // Each component gets its expected number of draws, rounded at random.
  double owed = random.uniform();
  for (const Component& each : components_) {
    owed += static_cast<double>(count) * each.student.share / total_share_;
    while (owed >= 1 && kept < count) {
      owed -= 1;
      for (Index k = 0; k < normals.size(); k += kPerWord) {
        std::uint64_t bits = random.bits();
        for (Index part = 0; part < kPerWord; ++part, bits >>= kNormalCellBits)
          normals[k + part] = cells[bits % cells.size()];
      }
      const double stretch = std::sqrt(degrees / normals.tail(degrees).squaredNorm());
      bool inside = square(stretch) * normals.head(dim).squaredNorm() < square(kReach);
      for (Index i = 0; i < dim; ++i) {
        double offset = 0;
        for (Index j = 0; j <= i; ++j) offset += each.student.factor(i, j) * normals[j];
        if (each.inward[i] != 0) offset = each.inward[i] * std::abs(offset);
        const double x = points(kept, i) = each.student.centre[i] + stretch * offset;
        inside = inside && x > support_.lower[i] && x < support_.upper[i];
      }
      kept += inside ? 1 : 0;
    }
  }
  return points.topRows(kept);
}

Vector ProposalMixture::log_density(const Matrix& points) const {
  return folded_.log_density(Points(points)).array() + log_folded_total_;
}

double ProposalMixture::cost_per_point() const {
  // A component that is reflected at an edge is out of most points' reach, and so is cheap.
  double cost = 10;
  for (const Component& each : components_)
    cost +=
        cost_of_one(each.inward.isZero() ? support_.size() : std::min<Index>(support_.size(), 9));
  return cost;
}

Draws ProposalMixture::as_draws(Matrix points, Index count) const {
  const auto log_intensity = [mixture = *this, count](
                                 const Matrix& at, PointMeasure& /*potentials*/,
                                 const Vector& /*log_base*/, ThreadPool& /*pool*/) {
    return Vector(mixture.log_density(at).array() + std::log(static_cast<double>(count)));
  };
  return {std::move(points), log_intensity, cost_per_point()};
}

ProposalMixture::Component component_at(const Basin& basin, double share) {
  constexpr double kWidening = 1.4;
  const Index dim = basin.x.size();
  const auto root = basin.root.triangularView<Eigen::Lower>();
  Matrix factor = gram_factor(root.solve(Matrix::Identity(dim, dim)));
  return {{share, basin.x, kWidening * factor}, basin.inward};
}

}  // namespace pfcore
