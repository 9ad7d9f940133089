#include "maxent/sampled/proposal.hpp"

#include <algorithm>
#include <cmath>
#include <utility>

#include "base/linalg.hpp"
#include "base/resampling.hpp"
#include "base/statistics.hpp"
#include "mixture/em_fit.hpp"

namespace pfcore {
namespace {

constexpr Index kMostComponents = 40;
constexpr int kFittingSteps = 8;
/// A proposal that is too wide costs far less than one that is too narrow.
constexpr double kInflation = 1.3;
/// Caps a draw's weight in the fit: one heavy draw shows that there is mass, but not its shape.
constexpr double kMostCopies = 10;

/// The moments' noise comes from the tails. So a third of the weight goes by mass, a third by what
/// a draw adds to the variances, and a third by what it adds to the Newton decrement.
Vector weights_to_cover(const ConvergenceTest& test, PointMeasure& measure, Random random,
                        ThreadPool& pool) {
  constexpr int kDirections = 3;
  const Vector& shares = measure.shares();
  Vector weights = shares;
  for (int k = 0; k < 2 * kDirections; ++k) {
    const Vector along = measure.energies(test.random_direction(k % 2 == 0, random.fork(k)), pool);
    const Vector added = shares.array() * (along.array() - along.dot(shares)).square();
    if (std::isnormal(added.sum())) weights += added / (kDirections * added.sum());
  }
  return weights / weights.sum();
}

/// A resample, which spares the fit the many points that weigh next to nothing.
EmRows resampled(const Matrix& points, const Vector& weights, Index count, Random random) {
  const Vector capped = weights.cwiseMin(kMostCopies / static_cast<double>(count));
  std::vector<int> chosen;
  Vector copies = Vector::Zero(count);
  for (const int row :
       resample(Resampling::kSystematic, capped / capped.sum(), static_cast<int>(count), random)) {
    if (chosen.empty() || chosen.back() != row) chosen.push_back(row);
    ++copies[static_cast<Index>(chosen.size()) - 1];
  }
  const auto size = static_cast<Index>(chosen.size());
  return {Points(rows_of(points, chosen)), copies.head(size).cwiseMin(kMostCopies),
          Vector::Constant(size, -kInfinity)};
}

/// Fits components by expectation-maximisation. Their shares add up to 1.
std::vector<ProposalMixture::Component> fitted_components(const Matrix& points,
                                                          const Vector& weights, Random random,
                                                          Work& work) {
  const Index dim = points.cols();
  const Index parameters = dim * (dim + 3) / 2;
  const Index points_for_each = 3 * parameters + 30;
  const Index count = std::min(points.rows() / 2, 2 * kMostComponents * points_for_each);
  const EmRows rows = resampled(points, weights, count, random.fork(0));
  const Index size = rows.points.size();
  if (size <= 2 * dim) return {};

  Matrix places = rows.points.padded().topRows(size);
  places.rowwise() -= places.colwise().mean().eval();
  Matrix root = gram(places);
  if (!cholesky_in_place(root)) return {};
  places = root.triangularView<Eigen::Lower>().solve(places.transpose()).transpose();
  const Index wanted = std::clamp<Index>(size / points_for_each, 1, kMostComponents);
  const Smoothing smoothing{1, 1e-4, kInflation, ProposalMixture::degrees(dim)};
  Clusters clusters = seeded_clusters(rows, places, wanted, smoothing.degrees, random.fork(1));
  refine(clusters, rows, smoothing, kFittingSteps);
  work.spent += static_cast<double>(size * wanted) * (kFittingSteps + 1) * 3 *
                ProposalMixture::cost_of_one(dim);

  std::vector<ProposalMixture::Component> components;
  const StudentMixture mixture = mixture_of(clusters, smoothing);
  for (const StudentComponent& student : mixture.components()) {
    components.push_back({student, Vector::Zero(dim)});
    components.back().student.share /= rows.weights.sum();
  }
  return components;
}

}  // namespace

std::optional<ProposalMixture> adapted_mixture(const Target& target, const Vector& alpha,
                                               const std::vector<Mode>& modes,
                                               const ConvergenceTest& test, DrawPool& draws,
                                               Random random, Work& work) {
  // A mode's share goes by how far it moves the moments. The fit may already give it as much.
  constexpr double kLeastShare = 0.003;
  constexpr double kMostShare = 0.02;
  constexpr int kMostMasslessModes = 20;
  const Box& support = *target.real_support();
  const double log_z = draws.measure().tilt(alpha, work.threads);
  if (!std::isfinite(log_z)) return std::nullopt;
  const Vector weights = weights_to_cover(test, draws.measure(), random.fork(0), work.threads);
  work.spent += 8 * static_cast<double>(draws.size()) * target.cost_per_point();
  std::vector<ProposalMixture::Component> components =
      fitted_components(draws.points(), weights, random.fork(1), work);
  if (components.empty()) return std::nullopt;

  const ProposalMixture fitted(components, support);
  std::vector<ProposalMixture::Component> added;
  double total = 0;
  int spare = kMostMasslessModes;
  for (const Mode& mode : modes) {
    const double log_fitted = fitted.log_density(mode.basin.x.transpose())[0];
    if (log_fitted + mode.basin.log_volume > std::log(mode.shift + kLeastShare / 3)) continue;
    // A tall, narrow mode with negligible mass can still trap the chains that check the mixture.
    const bool tall = -mode.basin.energy - log_z > log_fitted;
    if (!mode.matters && (!tall || spare-- <= 0)) continue;
    added.push_back(component_at(mode.basin, std::clamp(mode.shift, kLeastShare, kMostShare)));
    total += added.back().student.share;
  }
  for (ProposalMixture::Component& each : added) {
    each.student.share /= std::max(1.0, 2 * total);
    components.push_back(std::move(each));
  }
  return ProposalMixture(std::move(components), support);
}

}  // namespace pfcore
