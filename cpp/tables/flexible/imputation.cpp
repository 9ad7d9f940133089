#include "tables/flexible/imputation.hpp"

#include <cmath>
#include <numeric>

namespace pfcore {
namespace {

/// A Student t mixture, conditioned on its first coordinates.
class ConditionedMixture {
 public:
  ConditionedMixture(const StudentMixture& mixture, const Vector& known)
      : mixture_(mixture), whitened_(known.size(), mixture.size()), shares_(mixture.size()) {
    const double degrees = mixture.degrees();
    for (Index k = 0; k < mixture.size(); ++k) {
      const StudentComponent& component = mixture.components()[k];
      auto own = whitened_.col(k);
      double height = component.share;
      for (Index i = 0; i < known.size(); ++i) {
        own[i] =
            (known[i] - component.centre[i] - component.factor.row(i).head(i).dot(own.head(i))) /
            component.factor(i, i);
        height /= component.factor(i, i);
      }
      shares_[k] = std::log(height) - (degrees + static_cast<double>(known.size())) / 2 *
                                          std::log1p(own.squaredNorm() / degrees);
    }
    shares_ = (shares_.array() - shares_.maxCoeff()).exp();
  }

  /// Its known coordinates are not set.
  Vector draw(Random& random) const {
    const Index k = draw_index(shares_, random);
    const StudentComponent& component = mixture_.components()[k];
    const Index known = whitened_.rows();
    const double stretch =
        std::sqrt((mixture_.degrees() + whitened_.col(k).squaredNorm()) /
                  random.chi_squared(static_cast<double>(mixture_.degrees() + known)));
    Vector point = component.centre;
    const Index gaps = point.size() - known;
    for (Index j = 0; j < point.size(); ++j)
      point.tail(gaps) += (j < known ? whitened_(j, k) : stretch * random.normal()) *
                          component.factor.col(j).tail(gaps);
    return point;
  }

 private:
  const StudentMixture& mixture_;
  Matrix whitened_;
  Vector shares_;
};

Matrix proposals_given(const FlexibleDensity& density, const FlexibleDensity& of_known,
                       const Matrix& row, Index draws, Random& random) {
  const ScoredRows scored(of_known.margins, row);
  const Matrix potentials = of_known.dependence_potentials(scored);
  const Index size = density.strengths.size();
  // The last share is that of the margins' product, to which each potential's floor adds.
  Vector shares = Vector::Constant(size + 1, std::max(0.0, 1 - density.strengths.sum()));
  std::vector<ConditionedMixture> given;
  for (Index m = 0; m < size; ++m) {
    const Dependence& each = density.dependences[m];
    given.emplace_back(each.mixture, scored.in(each.coordinates).padded().row(0).transpose());
    shares[m] = density.strengths[m] * std::max(0.0, std::exp(potentials(0, m)) - each.floor);
    shares[size] += density.strengths[m] * each.floor;
  }
  Matrix rows(draws, density.dim());
  for (Index i = 0; i < rows.rows(); ++i) {
    const Index m = draw_index(shares, random);
    rows.row(i) = m < size ? density.dependences[m].values_at(given[m].draw(random),
                                                              density.margins, row.cols())
                           : independent_draw(density.margins, random);
    rows.row(i).head(row.cols()) = row;
  }
  return rows;
}

}  // namespace

Completions complete(const FlexibleDensity& density, const Matrix& known, Index draws, bool alike,
                     const Random& random, ThreadPool& pool) {
  const Index gaps = density.dim() - known.cols();
  require(known.cols() > 0 && gaps > 0, "some columns must be known, and some not");
  std::vector<Index> first(known.cols());
  std::iota(first.begin(), first.end(), 0);
  const FlexibleDensity of_known = density.restricted(first);
  Completions found{RowMatrix(known.rows() * gaps, draws), RowMatrix(known.rows(), draws)};
  pool.for_each(static_cast<int>(known.rows()), [&](int i, int /*worker*/) {
    pool.poll();
    Random stream = random.fork(alike ? 0 : i);
    Proposals proposals =
        density.scored(proposals_given(density, of_known, known.row(i), draws, stream));
    Vector chances = density.acceptances(proposals);
    // No proposal has weight far from all the data, so fall back on the columns' margins.
    if (!(chances.sum() > 0)) {
      for (auto row : proposals.rows.rowwise()) row = independent_draw(density.margins, stream);
      chances.setOnes();
    }
    found.values.middleRows(i * gaps, gaps) = proposals.rows.rightCols(gaps).transpose();
    found.weights.row(i) = chances;
  });
  return found;
}

}  // namespace pfcore
