#include "family/flexible/flexible.hpp"

#include <utility>

namespace pfcore {
namespace {

/// Far along a diagonal, bumps in the values would rise above the margins' product without bound.
constexpr double kHighestPotential = 500;

Vector independent_draw(const std::vector<Margin>& margins, Random& random) {
  Vector row(margins.size());
  for (Index j = 0; j < row.size(); ++j) row[j] = margins[j].quantile(random.uniform() + 0x1p-55);
  return row;
}

}  // namespace

ScoredRows::ScoredRows(const std::vector<Margin>& margins, const Matrix& rows) {
  require(rows.cols() == static_cast<Index>(margins.size()),
          "rows must have a value for each column");
  Matrix scores = Matrix::Zero(rows.rows(), rows.cols());
  log_margins.fill(Vector::Zero(rows.rows()));
  for (Index j = 0; j < rows.cols(); ++j) {
    for (Index i = 0; i < rows.rows(); ++i) {
      const double log_density = margins[j].log_density(rows(i, j));
      log_margins[0][i] += log_density;
      if (log_density > -kInfinity) scores(i, j) = margins[j].score(rows(i, j));
      log_margins[1][i] -= margins[j].log_score_slope(scores(i, j));
    }
  }
  points = {Points(rows), Points(scores)};
}

Vector Dependence::potential(const ScoredRows& rows) const {
  Vector values = bumps.log_density(rows.in(coordinates)) - rows.log_margins_in(coordinates);
  for (double& value : values) {
    value = std::log(floor +
                     (1 - floor) * std::exp(value < kHighestPotential ? value : kHighestPotential));
  }
  return values;
}

Vector Dependence::draw(const std::vector<Margin>& margins, Random& random) const {
  if (random.uniform() < floor) return independent_draw(margins, random);
  Vector row = bumps.draw(random);
  if (coordinates == Coordinates::kScores) {
    for (Index j = 0; j < row.size(); ++j) row[j] = margins[j].from_score(row[j]);
  }
  return row;
}

FlexibleDensity FlexibleDensity::read(const Archive& archive) {
  FlexibleDensity density;
  Reader columns(archive, "margins");
  for (Index left = columns.length(); left > 0; --left)
    density.margins.push_back(Margin::read(columns));
  Reader reader(archive, "dependences");
  density.strengths = reader.vector();
  reader.expect(density.dim() > 0 && (density.strengths.array() >= 0).all() &&
                density.strengths.sum() < 1 + 1e-9);
  for (Index left = density.strengths.size(); left > 0; --left) {
    const auto coordinates = static_cast<Coordinates>(reader.count(1));
    const double floor = reader.number();
    reader.expect(floor > 0 && floor < 1);
    density.dependences.push_back({coordinates, Bumps::read(reader, density.dim()), floor});
  }
  return density;
}

Archive FlexibleDensity::write() const {
  Archive archive;
  Writer columns(archive, "margins");
  columns.number(static_cast<double>(dim()));
  for (const Margin& margin : margins) margin.write(columns);
  Writer writer(archive, "dependences");
  writer.matrix(strengths);
  for (const Dependence& dependence : dependences) {
    writer.number(static_cast<int>(dependence.coordinates));
    writer.number(dependence.floor);
    dependence.bumps.write(writer);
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
  return scored.log_margins[0] + dependence_potentials(scored) * strengths;
}

Proposals FlexibleDensity::propose(Index count, Random random) const {
  const Index size = strengths.size();
  Vector shares(size + 1);
  shares.head(size) = strengths;
  shares[size] = std::max(0.0, 1 - strengths.sum());
  Proposals drawn{Matrix(count, dim()), {}, {}, Vector::Constant(count, -kInfinity)};
  for (Index i = 0; i < count; ++i) {
    const Index m = draw_index(shares, random);
    drawn.rows.row(i) =
        m < size ? dependences[m].draw(margins, random) : independent_draw(margins, random);
  }
  const ScoredRows scored(margins, drawn.rows);
  drawn.potentials = dependence_potentials(scored);
  drawn.log_margins = scored.log_margins[0];
  for (Index i = 0; i < count; ++i) {
    if (drawn.log_margins[i] == -kInfinity) continue;
    double ratio = shares[size];
    for (Index m = 0; m < size; ++m) ratio += shares[m] * std::exp(drawn.potentials(i, m));
    drawn.log_weights[i] = -std::log(ratio);
  }
  return drawn;
}

Vector FlexibleDensity::acceptances(const Proposals& proposals) const {
  Vector chances = proposals.log_weights + proposals.potentials * strengths;
  for (double& chance : chances) chance = std::exp(chance);
  return chances;
}

}  // namespace pfcore
