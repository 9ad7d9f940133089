#include "tables/tabular/latent_mixture.hpp"

#include <algorithm>
#include <array>
#include <cmath>
#include <numeric>
#include <utility>

#include "base/linalg.hpp"
#include "base/normal.hpp"
#include "base/sobol.hpp"
#include "mixture/student_mixture.hpp"

namespace pfcore {
namespace {

constexpr double kNegligibleNats = 25;
constexpr Index kRowsOfTask = 16;
/// So many quasi-Monte Carlo points share a component, whose posterior is their main cost.
constexpr Index kPointsTogether = 4;

template <class Visit>
void for_each_row(const LatentMixture& mixture, const Cells& cells, const std::vector<Index>& order,
                  ThreadPool& pool, const Visit& visit) {
  mixture.check(cells);
  const Index step = std::clamp<Index>(cells.size() / 8, 1, kRowsOfTask);
  const auto tasks = static_cast<int>((cells.size() + step - 1) / step);
  pool.for_each(tasks, [&](int task, int /*worker*/) {
    Responsibilities found(mixture, cells, order);
    for (Index i = task * step; i < std::min(cells.size(), (task + 1) * step); ++i) {
      pool.poll();
      visit(i, found.take(i), found);
    }
  });
}

std::vector<Index> gaps_in(const RowMatrix& table, Index row) {
  std::vector<Index> gaps;
  for (Index j = 0; j < table.cols(); ++j) {
    if (std::isnan(table(row, j))) gaps.push_back(j);
  }
  return gaps;
}

/// The draws that fall to each component, as a list that is sorted by component.
std::vector<std::pair<Index, Index>> allotted(const Vector& shares, Index draws, Spread spread,
                                              Random& random) {
  std::vector<double> below(shares.size());
  std::partial_sum(shares.begin(), shares.end(), below.begin());
  const double offset = spread == Spread::kSamePoints ? 0.5 : random.uniform();
  const Index strata = (draws + kPointsTogether - 1) / kPointsTogether;
  std::vector<std::pair<Index, Index>> own;
  own.reserve(draws);
  for (Index m = 0; m < draws; ++m) {
    const Index stratum = m / kPointsTogether;
    const double place = spread == Spread::kRandom ? random.uniform()
                                                   : (static_cast<double>(stratum) + offset) /
                                                         static_cast<double>(strata);
    own.emplace_back(
        std::upper_bound(below.begin(), below.end() - 1, place * below.back()) - below.begin(), m);
  }
  if (spread == Spread::kRandom) std::sort(own.begin(), own.end());
  return own;
}

/// The lower triangle holds the Cholesky factor.
void factorise(const Matrix& covariance, Matrix& factor) {
  factor = covariance;
  factor.diagonal().array() += 1e-12;
  if (!cholesky_in_place(factor))
    factor = covariance.diagonal().cwiseAbs().cwiseSqrt().asDiagonal();
}

}  // namespace

double Cells::log_reference(Index row) const {
  double sum = 0;
  for (Index j = 0; j < lower.cols(); ++j) {
    if (!std::isnan(lower(row, j)))
      sum += truncated_normal(lower(row, j), upper(row, j)).log_probability;
  }
  return sum;
}

LatentMixture::LatentMixture(std::vector<LatentComponent> components)
    : components_(std::move(components)) {
  require(!components_.empty(), "a mixture needs a component");
  const auto count = static_cast<Index>(components_.size());
  const Index entries = dim() * (dim() + 1);
  const Index padded = (count + kGaussiansInBlock - 1) / kGaussiansInBlock * kGaussiansInBlock;
  packed_.resize(padded * entries);
  for (Index k = 0; k < padded; ++k) {
    const auto& [centre, covariance] = components_[std::min(k, count - 1)].gaussian;
    const Index lane = k % kGaussiansInBlock;
    for (Index e = 0; e < entries; ++e) {
      packed_[(k - lane) * entries + e * kGaussiansInBlock + lane] =
          static_cast<float>(e < dim() ? centre[e] : covariance(e - dim()));
    }
  }
}

GaussianBlock LatentMixture::block(Index first) const {
  const float* centres = packed_.data() + first * dim() * (dim() + 1);
  return {centres, centres + dim() * kGaussiansInBlock, static_cast<int>(dim()),
          static_cast<int>(
              std::min<Index>(kGaussiansInBlock, static_cast<Index>(components_.size()) - first))};
}

Responsibilities::Responsibilities(const LatentMixture& mixture, const Cells& cells,
                                   const std::vector<Index>& order)
    : mixture_(mixture),
      cells_(cells),
      order_(order),
      gaussian_(mixture.dim()),
      shares_(mixture.components().size()),
      scratch_(mixture.dim() * (mixture.dim() + 5) / 2 * kGaussiansInBlock) {
  require(static_cast<Index>(order.size()) == mixture.dim(), "order must list every axis");
  for (const Index axis : order) require(axis >= 0 && axis < mixture.dim(), "no such axis");
}

double Responsibilities::take(Index row) {
  row_ = row;
  observed_.clear();
  for (const Index axis : order_) {
    const double lower = cells_.lower(row, axis);
    const double upper = cells_.upper(row, axis);
    if (std::isnan(lower)) continue;
    observed_.push_back({static_cast<int>(axis), static_cast<float>(lower),
                         static_cast<float>(upper), static_cast<float>(upper - lower)});
  }
  std::array<float, kGaussiansInBlock> logs{};
  for (Index k = 0; k < shares_.size(); ++k) {
    if (k % kGaussiansInBlock == 0) {
      kernels_.observe_cells(mixture_.block(k), observed_.data(),
                             static_cast<int>(observed_.size()), logs.data(), scratch_.data());
    }
    const LatentComponent& component = mixture_.components()[k];
    shares_[k] = component.log_share + std::fmax(logs[k % kGaussiansInBlock], -1e30F);
    for (Index j = 0; j < cells_.labels.cols(); ++j) {
      const double label = cells_.labels(row, j);
      if (!std::isnan(label)) shares_[k] += component.log_labels[j][static_cast<Index>(label)];
    }
  }
  const double best = shares_.maxCoeff();
  for (double& share : shares_) share = share > best - kNegligibleNats ? std::exp(share - best) : 0;
  const double total = shares_.sum();
  shares_ /= total;
  return best + std::log(total);
}

ObservedGaussian& Responsibilities::observed_in(Index component) {
  gaussian_.reset(mixture_.components()[component].gaussian);
  for (const ObservedCell& cell : observed_)
    gaussian_.observe(cell.axis, cells_.lower(row_, cell.axis), cells_.upper(row_, cell.axis));
  return gaussian_;
}

void LatentMixture::check(const Cells& cells) const {
  const std::vector<Vector>& labels = components_[0].log_labels;
  require(cells.lower.cols() == dim() && cells.upper.cols() == dim() &&
              cells.labels.cols() == static_cast<Index>(labels.size()) &&
              cells.upper.rows() == cells.size() && cells.labels.rows() == cells.size(),
          "the cells do not match the mixture");
  for (Index j = 0; j < cells.labels.cols(); ++j) {
    for (const double label : cells.labels.col(j))
      require(!(label < 0 || label >= static_cast<double>(labels[j].size())), "no such category");
  }
}

Vector LatentMixture::log_ratio(const Cells& cells, const std::vector<Index>& order,
                                ThreadPool& pool) const {
  Vector ratios(cells.size());
  for_each_row(*this, cells, order, pool,
               [&](Index i, double log_probability, Responsibilities& /*found*/) {
                 ratios[i] = log_probability - cells.log_reference(i);
               });
  return ratios;
}

Matrix LatentMixture::on_axis(const Cells& row, const std::vector<Index>& order, Index axis) const {
  check(row);
  require(row.size() == 1 && axis >= 0 && axis < dim(), "one row and one axis are needed");
  Responsibilities found(*this, row, order);
  found.take(0);
  Matrix parts = Matrix::Ones(found.shares().size(), 3);
  parts.col(0) = found.shares();
  for (Index k = 0; k < parts.rows(); ++k) {
    if (parts(k, 0) == 0) continue;
    const Gaussian& posterior = found.posterior(k, {axis});
    parts(k, 1) = posterior.centre[0];
    parts(k, 2) = std::sqrt(std::max(posterior.covariance(0, 0), 1e-24));
  }
  return parts;
}

RowMatrix LatentMixture::complete(const Cells& cells, const std::vector<Index>& order, Index draws,
                                  Spread spread, const Random& random, ThreadPool& pool) const {
  check(cells);
  std::vector<Index> above{0};
  for (Index i = 0; i < cells.size(); ++i)
    above.push_back(above.back() + cells.lower.row(i).array().isNaN().count() +
                    cells.labels.row(i).array().isNaN().count());
  RowMatrix drawn(above.back(), draws);
  const Sobol sobol(spread == Spread::kRandom ? 1 : static_cast<int>(dim() + cells.labels.cols()),
                    random);
  for_each_row(
      *this, cells, order, pool, [&](Index i, double /*log_probability*/, Responsibilities& found) {
        Random stream = random.fork(i);
        const std::vector<Index> axes = gaps_in(cells.lower, i);
        const std::vector<Index> labels = gaps_in(cells.labels, i);
        const auto size = static_cast<Index>(axes.size());
        Matrix points(draws, above[i + 1] - above[i]);
        if (spread == Spread::kRandom) {
          for (double& each : points.leftCols(size).reshaped()) each = stream.normal();
        } else {
          sobol.fill_normal(spread == Spread::kSamePoints ? 0 : i * draws, points);
        }
        for (double& each : points.rightCols(points.cols() - size).reshaped())
          each = spread == Spread::kRandom ? stream.uniform() : normal_cdf(each);
        Index last = -1;
        Vector centre;
        Matrix factor;
        std::vector<Vector> below(labels.size());
        for (const auto& [k, m] : allotted(found.shares(), draws, spread, stream)) {
          if (std::exchange(last, k) != k) {
            if (size > 0) {
              const Gaussian& posterior = found.posterior(k, axes);
              centre = posterior.centre;
              factorise(posterior.covariance, factor);
            }
            for (std::size_t a = 0; a < labels.size(); ++a) {
              below[a] = components_[k].log_labels[labels[a]].array().exp();
              std::partial_sum(below[a].begin(), below[a].end(), below[a].begin());
            }
          }
          for (Index a = 0; a < points.cols(); ++a) {
            double& value = drawn(above[i] + a, m);
            if (a < size) {
              value = centre[a] + factor.row(a).head(a + 1).dot(points.row(m).head(a + 1));
              continue;
            }
            const Vector& own = below[a - size];
            value = static_cast<double>(std::upper_bound(own.begin(), own.end() - 1, points(m, a)) -
                                        own.begin());
          }
        }
      });
  return drawn;
}

LatentMixture LatentMixture::read(const Archive& archive) {
  Reader reader(archive, "components");
  std::vector<LatentComponent> components;
  for (Index left = reader.length(); left > 0; --left) {
    components.push_back({reader.number(), {reader.vector(), reader.matrix()}, {}});
    LatentComponent& next = components.back();
    for (Index labels = reader.length(); labels > 0; --labels)
      next.log_labels.push_back(reader.vector());
    const std::vector<Vector>& first = components[0].log_labels;
    const auto& [centre, covariance] = next.gaussian;
    reader.expect(
        std::isfinite(next.log_share) && centre.size() == components[0].gaussian.centre.size() &&
        covariance.rows() == centre.size() && covariance.cols() == centre.size() &&
        centre.allFinite() && covariance.allFinite() && (covariance.diagonal().array() > 0).all() &&
        next.log_labels.size() == first.size());
    for (std::size_t j = 0; j < first.size(); ++j) {
      reader.expect(next.log_labels[j].size() == first[j].size() && first[j].size() > 0 &&
                    next.log_labels[j].allFinite());
    }
  }
  reader.expect(!components.empty());
  return LatentMixture(std::move(components));
}

Archive LatentMixture::write() const {
  Archive archive;
  Writer writer(archive, "components");
  writer.number(static_cast<double>(components_.size()));
  for (const LatentComponent& component : components_) {
    writer.number(component.log_share);
    writer.matrix(component.gaussian.centre);
    writer.matrix(component.gaussian.covariance);
    writer.number(static_cast<double>(component.log_labels.size()));
    for (const Vector& label : component.log_labels) writer.matrix(label);
  }
  return archive;
}

}  // namespace pfcore
