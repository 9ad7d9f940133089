#include "tables/tabular/latent_em.hpp"

#include <algorithm>
#include <cmath>
#include <numeric>
#include <utility>

#include "base/linalg.hpp"
#include "base/statistics.hpp"

namespace pfcore {
namespace {

/// The E step draws this many components for each row, by their responsibilities.
constexpr int kJoinedComponents = 2;
/// A gap starts with at most this variance, which is about that within a cluster.
constexpr double kVarianceOfGap = 0.3;
/// The spread of the logarithms of the columns' weights in one seeding.
constexpr double kSpreadOfEmphasis = 0.8;
/// No variance falls below this share of its axis's own, which single precision still resolves.
constexpr double kThinnestRidge = 5e-5;
/// To measure distances, each category is put at a random point in this many dimensions.
constexpr Index kDimensionsOfLabel = 6;

LatentClusters empty_clusters(const MixedRows& rows, Index count) {
  const Index dim = rows.cells.lower.cols();
  LatentSums empty{0, Vector::Zero(dim), Matrix::Zero(dim, dim), rows.label_shares};
  for (Vector& label : empty.labels) label.setZero();
  return LatentClusters(count, empty);
}

void add_row(LatentSums& sums, const MixedRows& rows, Index row, const Gaussian& latent,
             double weight) {
  sums.count += weight;
  sums.first += weight * latent.centre;
  for (Index j = 0; j < sums.first.size(); ++j)
    sums.second.col(j) += weight * (latent.covariance.col(j) + latent.centre[j] * latent.centre);
  for (Index j = 0; j < rows.cells.labels.cols(); ++j) {
    const double label = rows.cells.labels(row, j);
    if (!std::isnan(label)) sums.labels[j][static_cast<Index>(label)] += weight;
  }
}

void drop_empty(LatentClusters& clusters) {
  clusters.erase(std::remove_if(clusters.begin(), clusters.end(),
                                [](const LatentSums& sums) { return !(sums.count > 0); }),
                 clusters.end());
}

Matrix places_for_seeds(const MixedRows& rows, const Matrix& starts,
                        const std::vector<Index>& chosen, Random& random) {
  const Cells& cells = rows.cells;
  const Index dim = cells.lower.cols();
  Matrix places = Matrix::Zero(static_cast<Index>(chosen.size()),
                               dim + kDimensionsOfLabel * cells.labels.cols());
  const auto emphasis = [&] { return std::exp(kSpreadOfEmphasis * random.normal()); };
  Vector scales(dim);
  for (double& scale : scales) scale = emphasis();
  for (Index i = 0; i < places.rows(); ++i)
    places.row(i).head(dim) = starts.row(chosen[i]).cwiseProduct(scales.transpose());
  for (Index j = 0; j < cells.labels.cols(); ++j) {
    Matrix points(rows.label_shares[j].size(), kDimensionsOfLabel);
    const double scale = emphasis();
    for (double& entry : points.reshaped()) entry = scale * random.normal();
    for (Index i = 0; i < places.rows(); ++i) {
      const double label = cells.labels(chosen[i], j);
      if (std::isnan(label)) continue;
      places.row(i).segment(dim + kDimensionsOfLabel * j, kDimensionsOfLabel) =
          points.row(static_cast<Index>(label));
    }
  }
  return places;
}

std::vector<Gaussian> smoothed_gaussians(const LatentClusters& clusters,
                                         const LatentSmoothing& smoothing) {
  if (clusters[0].first.size() == 0) return std::vector<Gaussian>(clusters.size());
  LatentSums whole{0, 0 * clusters[0].first, 0 * clusters[0].second, {}};
  for (const LatentSums& sums : clusters) {
    whole.count += sums.count;
    whole.first += sums.first;
    whole.second += sums.second;
  }
  Clusters widened{{}, smoothing.shape.degrees};
  for (const LatentSums& sums : clusters) {
    const double count = sums.count + smoothing.widening;
    const double share = smoothing.widening / whole.count;
    const Vector centre = (sums.first + share * whole.first) / count;
    widened.each.push_back(
        {count, centre,
         (sums.second + share * whole.second) / count - centre * centre.transpose()});
  }
  const StudentMixture mixture = mixture_of(widened, smoothing.shape);
  std::vector<Gaussian> gaussians;
  for (const StudentComponent& student : mixture.components()) {
    gaussians.push_back({student.centre, gram(student.factor.transpose())});
    gaussians.back().covariance.diagonal() *= 1 + kThinnestRidge;
  }
  return gaussians;
}

}  // namespace

LatentStarts starting_places(const MixedRows& rows, Index count, ThreadPool& pool) {
  constexpr Index kRowsOfOneGaussian = 2000;
  const Cells& cells = rows.cells;
  const Index dim = cells.lower.cols();
  LatentStarts starts{Matrix::Zero(count, dim), Vector::Constant(dim, kVarianceOfGap)};
  for (Index i = 0; i < count; ++i) {
    for (Index j = 0; j < dim; ++j) {
      if (!std::isnan(cells.lower(i, j)))
        starts.places(i, j) = truncated_normal(cells.lower(i, j), cells.upper(i, j)).mean;
    }
  }
  if (!cells.lower.hasNaN()) return starts;
  std::vector<Index> chosen(std::min(count, kRowsOfOneGaussian));
  std::iota(chosen.begin(), chosen.end(), 0);
  LatentSmoothing smoothing;
  smoothing.label_priors.setOnes(cells.labels.cols());
  LatentClusters one = seeded_latent_clusters(rows, starts, chosen, 1, Random(0));
  // An EM step shrinks the error only by the share of cells present, so gaps need more steps.
  const Eigen::ArrayXd gaps =
      cells.lower.topRows(count).array().isNaN().cast<double>().colwise().sum();
  const double present = 1 - gaps.maxCoeff() / static_cast<double>(count);
  const auto steps = static_cast<int>(std::clamp(6 / (present + 1e-9), 30.0, 200.0));
  refine(one, rows, chosen, smoothing, steps, Random(0), pool);
  std::vector<LatentComponent> components;
  add_components(components, one, rows, smoothing, 1);
  const LatentMixture mixture(std::move(components));
  Responsibilities found(mixture, cells, rows.order);
  Eigen::ArrayXd variances = Eigen::ArrayXd::Zero(dim);
  for (Index i = 0; i < count; ++i) {
    found.take(i);
    const Gaussian& latent = found.posterior(0);
    for (Index j = 0; j < dim; ++j) {
      if (!std::isnan(cells.lower(i, j))) continue;
      starts.places(i, j) = latent.centre[j];
      variances[j] += latent.covariance(j, j) / gaps[j];
    }
  }
  starts.gap_variances = (gaps > 0).select(variances.min(kVarianceOfGap), kVarianceOfGap);
  return starts;
}

LatentClusters seeded_latent_clusters(const MixedRows& rows, const LatentStarts& starts,
                                      const std::vector<Index>& chosen, Index count,
                                      Random random) {
  const Matrix places = places_for_seeds(rows, starts.places, chosen, random);
  const Seeding seeding = spread_seeds(places, rows_of(rows.weights, chosen), count, random);
  LatentClusters clusters = empty_clusters(rows, count);
  for (std::size_t i = 0; i < chosen.size(); ++i) {
    const Index row = chosen[i];
    // A cell starts with no spread: EM widens a cluster quickly, but is slow to narrow one.
    const Index dim = starts.places.cols();
    Gaussian start{starts.places.row(row), Matrix::Zero(dim, dim)};
    start.covariance.diagonal() =
        rows.cells.lower.row(row).transpose().array().isNaN().select(starts.gap_variances, 0);
    add_row(clusters[seeding.nearest[i]], rows, row, start, rows.weights[row]);
  }
  drop_empty(clusters);
  return clusters;
}

void add_components(std::vector<LatentComponent>& components, const LatentClusters& clusters,
                    const MixedRows& rows, const LatentSmoothing& smoothing, double share) {
  std::vector<Gaussian> gaussians = smoothed_gaussians(clusters, smoothing);
  double total = 0;
  for (const LatentSums& sums : clusters) total += sums.count;
  for (std::size_t k = 0; k < clusters.size(); ++k) {
    std::vector<Vector> labels = clusters[k].labels;
    for (std::size_t j = 0; j < labels.size(); ++j) {
      labels[j] += smoothing.label_priors[static_cast<Index>(j)] * rows.label_shares[j];
      labels[j] = (labels[j] / labels[j].sum()).array().log();
    }
    components.push_back(
        {std::log(share * clusters[k].count / total), std::move(gaussians[k]), std::move(labels)});
  }
}

LatentComponent latent_floor(const MixedRows& rows) {
  const Index dim = rows.cells.lower.cols();
  LatentComponent floor{std::log(std::min(0.05, 0.5 / rows.weights.sum())),
                        {Vector::Zero(dim), Matrix::Identity(dim, dim)},
                        rows.label_shares};
  for (Vector& label : floor.log_labels) label = label.array().log();
  return floor;
}

void refine(LatentClusters& clusters, const MixedRows& rows, const std::vector<Index>& chosen,
            LatentSmoothing smoothing, int steps, Random random, ThreadPool& pool) {
  smoothing.shape.inflation = 1;  // Inflation would compound from step to step.
  for (int step = 0; step < steps; ++step) {
    std::vector<LatentComponent> components;
    add_components(components, clusters, rows, smoothing, 1);
    const LatentMixture mixture(std::move(components));
    Responsibilities found(mixture, rows.cells, rows.order);
    clusters = empty_clusters(rows, static_cast<Index>(clusters.size()));
    for (const Index row : chosen) {
      if (row % 64 == 0) pool.poll();
      found.take(row);
      // Systematic resampling: most rows then need the posterior of one component only.
      double below = random.uniform();
      for (Index k = 0; k < found.shares().size(); ++k) {
        const double before = std::exchange(below, below + kJoinedComponents * found.shares()[k]);
        const double share = (std::floor(below) - std::floor(before)) / kJoinedComponents;
        if (share > 0)
          add_row(clusters[k], rows, row, found.posterior(k), share * rows.weights[row]);
      }
    }
    drop_empty(clusters);
    require(!clusters.empty(), "no row has a finite likelihood");
  }
}

}  // namespace pfcore
