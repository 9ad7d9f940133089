// Flexible's density of a table's rows:  prod_j f_j(x_j) exp(sum_m strength_m psi_m(x)) / Z.
//
// Each f_j is a Margin. Each dependence potential psi_m = log(g_m / prod_j f_j) is bounded, where
// g_m is a Student t mixture plus a small share of the margins' product. The strengths are positive
// and add up to at most 1, so the density is a geometric mean of the g_m and that product. Their
// arithmetic mean lies above it, which gives exact draws by rejection, and Z as the accepted share.
#pragma once

#include "mixture/student_mixture.hpp"
#include "tables/margin/margin.hpp"

namespace pfcore {

/// The coordinates of a potential's mixture. Normal scores remove skew, spikes and long tails, but
/// bend a ridge that is straight in the values. They also pull in the tails, so joint extremes need
/// the scores of Student's t, with four degrees of freedom.
enum class Coordinates { kValues, kScores, kStudentScores };

Vector independent_draw(const std::vector<Margin>& margins, Random& random);

/// Rows in each kind of Coordinates.
struct ScoredRows {
  /// Indexed by Coordinates: the rows, and the log density there of the margins' product.
  std::array<Points, 3> points;
  std::array<Vector, 3> log_margins;

  ScoredRows(const std::vector<Margin>& margins, const Matrix& rows);

  const Points& in(Coordinates kind) const { return points.at(static_cast<int>(kind)); }
  const Vector& log_margins_in(Coordinates kind) const {
    return log_margins.at(static_cast<int>(kind));
  }
};

/// One dependence potential, psi = log(g / the margins' product).
struct Dependence {
  Coordinates coordinates;
  StudentMixture mixture;
  /// The share of the margins' product in g.
  double floor;

  Vector potential(const ScoredRows& rows) const;
  /// The row at a point in its coordinates. It may lie outside the support, or hold NaN. Entries
  /// before `first` are left as they are.
  Vector values_at(Vector point, const std::vector<Margin>& margins, Index first = 0) const;
  /// A draw from g.
  Vector draw(const std::vector<Margin>& margins, Random& random) const;
};

/// Draws from an arithmetic mean of some potentials' densities g and the margins' product.
struct Proposals {
  Matrix rows;
  /// A column for each potential.
  Matrix potentials;
  /// The log density of the margins' product. Minus infinity outside the support.
  Vector log_margins;
  /// The log ratio of the margins' product to the mean that was drawn from.
  Vector log_weights;
};

struct FlexibleDensity {
  std::vector<Margin> margins;
  std::vector<Dependence> dependences;
  Vector strengths;

  static FlexibleDensity read(const Archive& archive);
  Archive write() const;

  Index dim() const { return static_cast<Index>(margins.size()); }
  /// A column for each dependence potential.
  Matrix dependence_potentials(const ScoredRows& rows) const;
  /// The splines of each column in turn, then minus the dependence potentials.
  Matrix potentials(const Matrix& rows) const;
  /// The log density plus log Z.
  Vector log_height(const Matrix& rows) const;
  /// Keeps only these columns of the margins and mixtures. The result is close to their marginal.
  FlexibleDensity restricted(const std::vector<Index>& columns) const;
  Proposals propose(Index count, Random random) const;
  /// Evaluates given rows as if `propose` had drawn them.
  Proposals scored(Matrix rows) const;
  /// Each proposal's chance of acceptance.
  Vector acceptances(const Proposals& proposals) const;
};

}  // namespace pfcore
