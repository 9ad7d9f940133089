#include "tables/flexible/flexible.hpp"

#include <optional>
#include <utility>

#include "base/normal.hpp"

namespace pfcore {
namespace {

/// Far along a diagonal, a mixture in the values would exceed the margins' product without bound.
constexpr double kHighestPotential = 500;

// Student's t with four degrees of freedom has closed forms (Shaw, 2006).
double student_cdf(double t) {
  const double s = t / std::sqrt(1 + t * t / 4);
  return 0.5 + 0.375 * s * (1 - s * s / 12);
}

double student_quantile(double share) {
  const double root = std::sqrt(4 * share * (1 - share));
  const double squared = std::cos(std::acos(std::min(root, 1.0)) / 3) / root - 1;
  return std::copysign(2 * std::sqrt(std::max(squared, 0.0)), share - 0.5);
}

double student_log_density(double t) { return std::log(0.375) - 2.5 * std::log1p(t * t / 4); }

}  // namespace

Vector independent_draw(const std::vector<Margin>& margins, Random& random) {
  Vector row(margins.size());
  for (Index j = 0; j < row.size(); ++j) row[j] = margins[j].quantile(random.uniform() + 0x1p-55);
  return row;
}

ScoredRows::ScoredRows(const std::vector<Margin>& margins, const Matrix& rows) {
  require(rows.cols() == static_cast<Index>(margins.size()),
          "rows must have a value for each column");
  Matrix normal(rows.rows(), rows.cols());
  Matrix student(rows.rows(), rows.cols());
  log_margins.fill(Vector::Zero(rows.rows()));
  for (Index j = 0; j < rows.cols(); ++j) {
    const double log_squeeze = margins[j].log_squeeze();
    std::array<double, 3> logs{};
    for (Index i = 0; i < rows.rows(); ++i) {
      // The draws of a row's gaps all repeat its other cells.
      if (i > 0 && rows(i, j) == rows(i - 1, j)) {
        normal(i, j) = normal(i - 1, j);
        student(i, j) = student(i - 1, j);
      } else {
        logs[0] = margins[j].log_density(rows(i, j));
        const double share = logs[0] > -kInfinity ? margins[j].squeezed_cdf(rows(i, j)) : 0.5;
        normal(i, j) = normal_quantile(share);
        student(i, j) = student_quantile(share);
        logs[1] = normal_log_density(normal(i, j)) - log_squeeze;
        logs[2] = student_log_density(student(i, j)) - log_squeeze;
      }
      for (std::size_t kind = 0; kind < logs.size(); ++kind) log_margins[kind][i] += logs[kind];
    }
  }
  points = {Points(rows), Points(normal), Points(student)};
}

Vector Dependence::potential(const ScoredRows& rows) const {
  Vector values = mixture.log_density(rows.in(coordinates)) - rows.log_margins_in(coordinates);
  for (double& value : values) {
    value = std::log(floor +
                     (1 - floor) * std::exp(value < kHighestPotential ? value : kHighestPotential));
  }
  return values;
}

Vector Dependence::values_at(Vector point, const std::vector<Margin>& margins, Index first) const {
  if (coordinates == Coordinates::kValues) return point;
  const auto cdf = coordinates == Coordinates::kScores ? normal_cdf : student_cdf;
  for (Index j = first; j < point.size(); ++j)
    point[j] = margins[j].squeezed_quantile(cdf(point[j]));
  return point;
}

Vector Dependence::draw(const std::vector<Margin>& margins, Random& random) const {
  if (random.uniform() < floor) return independent_draw(margins, random);
  return values_at(mixture.draw(random), margins);
}

FlexibleDensity FlexibleDensity::read(const Archive& archive) {
  FlexibleDensity density;
  Reader columns(archive, "margins");
  // Files of format version 1 have no spikes.
  std::optional<Reader> spikes;
  if (archive.count("spikes") > 0) spikes.emplace(archive, "spikes");
  for (Index left = columns.length(); left > 0; --left)
    density.margins.push_back(Margin::read(columns, spikes ? spikes->matrix() : Matrix(0, 2)));
  Reader reader(archive, "dependences");
  density.strengths = reader.vector();
  reader.expect(density.dim() > 0 && (density.strengths.array() >= 0).all() &&
                density.strengths.sum() < 1 + 1e-9);
  for (Index left = density.strengths.size(); left > 0; --left) {
    const auto coordinates = static_cast<Coordinates>(reader.count(2));
    const double floor = reader.number();
    reader.expect(floor > 0 && floor < 1);
    density.dependences.push_back(
        {coordinates, StudentMixture::read(reader, density.dim()), floor});
  }
  return density;
}

Archive FlexibleDensity::write() const {
  Archive archive;
  Writer columns(archive, "margins");
  columns.number(static_cast<double>(dim()));
  for (const Margin& margin : margins) margin.write(columns);
  Writer spikes(archive, "spikes");
  for (const Margin& margin : margins) spikes.matrix(margin.family().spikes);
  Writer writer(archive, "dependences");
  writer.matrix(strengths);
  for (const Dependence& dependence : dependences) {
    writer.number(static_cast<int>(dependence.coordinates));
    writer.number(dependence.floor);
    dependence.mixture.write(writer);
  }
  return archive;
}

Matrix FlexibleDensity::dependence_potentials(const ScoredRows& rows) const {
  Matrix values(rows.points[0].size(), strengths.size());
  for (Index m = 0; m < values.cols(); ++m) values.col(m) = dependences[m].potential(rows);
  return values;
}

Matrix FlexibleDensity::potentials(const Matrix& rows) const {
  Index size = strengths.size();
  for (const Margin& margin : margins) size += margin.alpha().size();
  Matrix values(rows.rows(), size);
  values.rightCols(strengths.size()) = -dependence_potentials({margins, rows});
  Index first = 0;
  for (Index j = 0; j < dim(); first += margins[j++].alpha().size()) {
    for (Index i = 0; i < rows.rows(); ++i)
      values.row(i).segment(first, margins[j].alpha().size()) = margins[j].potentials(rows(i, j));
  }
  return values;
}

Vector FlexibleDensity::log_height(const Matrix& rows) const {
  const ScoredRows scored(margins, rows);
  return scored.log_margins[0] + matmul(dependence_potentials(scored), strengths);
}

FlexibleDensity FlexibleDensity::restricted(const std::vector<Index>& columns) const {
  require(!columns.empty() && static_cast<Index>(columns.size()) <= dim(),
          "columns must be some of the density's");
  FlexibleDensity part{{}, {}, strengths};
  for (const Index j : columns) part.margins.push_back(margins.at(j));
  for (const Dependence& each : dependences)
    part.dependences.push_back({each.coordinates, each.mixture.restricted(columns), each.floor});
  return part;
}

Proposals FlexibleDensity::propose(Index count, Random random) const {
  const Index size = strengths.size();
  Vector shares(size + 1);
  shares.head(size) = strengths;
  shares[size] = std::max(0.0, 1 - strengths.sum());
  Matrix rows(count, dim());
  for (Index i = 0; i < count; ++i) {
    const Index m = draw_index(shares, random);
    rows.row(i) =
        m < size ? dependences[m].draw(margins, random) : independent_draw(margins, random);
  }
  return scored(std::move(rows));
}

Proposals FlexibleDensity::scored(Matrix rows) const {
  const ScoredRows scores(margins, rows);
  const Index count = rows.rows();
  Proposals drawn{std::move(rows), dependence_potentials(scores), scores.log_margins[0],
                  Vector::Constant(count, -kInfinity)};
  const double independent = std::max(0.0, 1 - strengths.sum());
  for (Index i = 0; i < count; ++i) {
    if (drawn.log_margins[i] == -kInfinity) continue;
    double ratio = independent;
    for (Index m = 0; m < strengths.size(); ++m)
      ratio += strengths[m] * std::exp(drawn.potentials(i, m));
    drawn.log_weights[i] = -std::log(ratio);
  }
  return drawn;
}

Vector FlexibleDensity::acceptances(const Proposals& proposals) const {
  Vector chances = proposals.log_weights + matmul(proposals.potentials, strengths);
  for (double& chance : chances) chance = std::exp(chance);
  return chances;
}

}  // namespace pfcore
