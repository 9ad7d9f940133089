#include "mixture/em_fit.hpp"

#include <utility>

#include "base/linalg.hpp"
#include "base/statistics.hpp"

namespace pfcore {
namespace {

/// A cluster with a smaller weighted count is dropped.
constexpr double kLeastCluster = 0.3;
/// This share of each variance is added to the diagonal, so that no scale matrix is singular.
constexpr double kLeastVariance = 1e-12;

/// Sums each cluster's weighted moments about a point near its centre, to avoid cancellation.
class ClusterSums {
 public:
  explicit ClusterSums(Matrix origins)
      : origins_(std::move(origins)),
        size_(origins_.rows() + 1),
        products_(Matrix::Zero(size_ * size_, origins_.cols())),
        counts_(Vector::Zero(origins_.cols())),
        scratch_(Matrix::Zero(kChunkRows, size_ + 3)) {}

  void add(Index k, const PointChunk& chunk, const double* weights, double count) {
    if (count < 1e-6) return;
    kernels_.add_scatter(origins_.col(k).data(), chunk, weights, products_.col(k).data(),
                         scratch_.data());
    counts_[k] += count;
  }

  std::vector<Cluster> clusters() const {
    std::vector<Cluster> found;
    const Index dim = size_ - 1;
    for (Index k = 0; k < counts_.size(); ++k) {
      const Eigen::Map<const Matrix> sums(products_.col(k).data(), size_, size_);
      if (counts_[k] < kLeastCluster || !(sums(dim, dim) > 0)) continue;
      const Vector shift = sums.col(dim).head(dim) / sums(dim, dim);
      Matrix scatter(dim, dim);
      for (Index i = 0; i < dim; ++i) {
        for (Index j = 0; j <= i; ++j)
          scatter(i, j) = scatter(j, i) = sums(j, i) / sums(dim, dim) - shift[i] * shift[j];
      }
      found.push_back({counts_[k], origins_.col(k) + shift, std::move(scatter)});
    }
    return found;
  }

 private:
  const StudentKernels& kernels_ = kernels_for().student;
  Matrix origins_;
  Index size_;
  Matrix products_;
  Vector counts_;
  Matrix scratch_;
};

// One EM step. Dividing the scatter by the sum of the weights, rather than by the count, converges
// faster to the same answer (Kent, Tyler and Vardi, 1994).
std::vector<Cluster> em_step(const StudentMixture& mixture, const EmRows& rows) {
  const Index dim = rows.points.padded().cols();
  Matrix centres(dim, mixture.size());
  for (Index k = 0; k < mixture.size(); ++k) centres.col(k) = mixture.components()[k].centre;
  ClusterSums sums(std::move(centres));
  Matrix values(kChunkRows, mixture.size());
  Matrix closeness(kChunkRows, mixture.size());
  Matrix scratch(kChunkRows, dim + 4);
  Vector factors(kChunkRows);
  for (Index first = 0; first < rows.points.size(); first += kChunkRows) {
    const PointChunk chunk = rows.points.chunk(first);
    factors.setZero();
    for (Index k = 0; k < mixture.size(); ++k) {
      mixture.evaluate(k, chunk, values.col(k).data(), closeness.col(k).data(), factors.data(),
                       scratch.data());
    }
    for (Index i = 0, row = first; i < chunk.rows; ++i, ++row) {
      factors[i] = row < rows.points.size() && factors[i] > 0
                       ? rows.weights[row] /
                             (factors[i] + std::exp(rows.log_floors[row] - mixture.log_unit()))
                       : 0;
    }
    for (Index k = 0; k < mixture.size(); ++k) {
      auto weights = values.col(k).head(chunk.rows).array();
      weights *= factors.head(chunk.rows).array();
      const double count = weights.sum();
      weights *= closeness.col(k).head(chunk.rows).array();
      sums.add(k, chunk, values.col(k).data(), count);
    }
  }
  return sums.clusters();
}

}  // namespace

Seeding spread_seeds(const Matrix& places, const Vector& weights, Index count, Random& random) {
  const Index size = weights.size();
  Seeding found{{}, std::vector<Index>(size, 0)};
  Vector distances = Vector::Constant(size, kInfinity);
  for (Index k = 0; k < count; ++k) {
    const Index seed =
        draw_index(k == 0 ? weights : Vector(weights.cwiseProduct(distances)), random);
    found.seeds.push_back(seed);
    Vector to_seed = Vector::Zero(size);
    for (Index j = 0; j < places.cols(); ++j)
      to_seed.array() += (places.col(j).array() - places(seed, j)).square();
    for (Index i = 0; i < size; ++i) {
      if (to_seed[i] < distances[i]) found.nearest[i] = k;
    }
    distances = distances.cwiseMin(to_seed);
  }
  return found;
}

Clusters seeded_clusters(const EmRows& rows, const Matrix& places, Index count, int degrees,
                         Random random) {
  const Index size = rows.points.size();
  const auto [seeds, nearest] = spread_seeds(places, rows.weights, count, random);
  ClusterSums sums(rows_of(rows.points.padded(), seeds).transpose());
  Vector weights(kChunkRows);
  for (Index first = 0; first < size; first += kChunkRows) {
    for (Index k = 0; k < count; ++k) {
      weights.setZero();
      for (Index i = first; i < std::min(size, first + kChunkRows); ++i) {
        if (nearest[i] == k) weights[i - first] = rows.weights[i];
      }
      sums.add(k, rows.points.chunk(first), weights.data(), weights.sum());
    }
  }
  return {sums.clusters(), degrees};
}

StudentMixture mixture_of(const Clusters& clusters, const Smoothing& smoothing) {
  require(!clusters.each.empty(), "too few rows carry the weight");
  const Index dim = clusters.each[0].centre.size();
  Matrix prior = Matrix::Zero(dim, dim);
  double total = 0;
  for (const Cluster& cluster : clusters.each) {
    prior += cluster.count * cluster.scatter;
    total += cluster.count;
  }
  const Vector diagonal = (prior.diagonal() / total).cwiseMax(kLeastVariance);
  prior *= smoothing.pooling / total;
  prior.diagonal() += smoothing.diagonal_shrinkage * diagonal;
  // Heavier tails go with a narrower core.
  const double size =
      smoothing.inflation * std::exp(1.0 / clusters.degrees - 1.0 / smoothing.degrees);
  std::vector<StudentComponent> components;
  components.reserve(clusters.each.size());
  for (const Cluster& cluster : clusters.each) {
    const Matrix scale =
        (cluster.count * cluster.scatter + prior) *
        (size / (cluster.count + smoothing.pooling + smoothing.diagonal_shrinkage));
    Matrix factor = scale;
    factor.diagonal() += kLeastVariance * (scale.diagonal() + diagonal);
    if (!cholesky_in_place(factor))
      factor = (scale.diagonal().cwiseAbs() + diagonal).cwiseSqrt().asDiagonal();
    for (Index j = 1; j < dim; ++j) factor.col(j).head(j).setZero();
    components.push_back({cluster.count, cluster.centre, std::move(factor)});
  }
  return {std::move(components), smoothing.degrees};
}

void refine(Clusters& clusters, const EmRows& rows, Smoothing smoothing, int steps) {
  smoothing.inflation = 1;  // It would compound from step to step.
  for (int step = 0; step < steps; ++step) {
    std::vector<Cluster> next = em_step(mixture_of(clusters, smoothing), rows);
    if (next.empty()) return;
    clusters = {std::move(next), smoothing.degrees};
  }
}

StudentMixture fitted_mixture(const Matrix& rows, Index count, const Smoothing& smoothing,
                              int steps, Random random) {
  const EmRows all{Points(rows), Vector::Ones(rows.rows()),
                   Vector::Constant(rows.rows(), -kInfinity)};
  const Vector units = (column_variances(rows).array() + 1e-300).rsqrt();
  Clusters clusters =
      seeded_clusters(all, rows * units.asDiagonal(), count, smoothing.degrees, random);
  refine(clusters, all, smoothing, steps);
  return mixture_of(clusters, smoothing);
}

}  // namespace pfcore
