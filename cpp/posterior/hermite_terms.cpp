#include "posterior/hermite_terms.hpp"

#include "base/statistics.hpp"

namespace pfcore {

HermiteTerms::HermiteTerms(const Matrix& points, Index most, int most_degree)
    : centre_(column_means(points)),
      scale_(column_variances(points).cwiseSqrt().cwiseMax(1e-300)),
      range_{points.colwise().minCoeff(), points.colwise().maxCoeff()},
      terms_{{0, -1, 0, 0}},
      groups_{0} {
  const Index dim = points.cols();
  int degree = 1;
  Index count = dim + 1;
  while (degree < most_degree && count * (dim + degree + 1) / (degree + 1) <= most) {
    ++degree;
    count = count * (dim + degree) / degree;
  }
  highest_ = degree + static_cast<int>(std::clamp<Index>((most - count) / dim, 0, 2));
  for (int total = 1; total <= highest_; ++total) {
    const Index parents = total <= degree ? size() : 1;
    for (Index parent = 0; parent < parents; ++parent) {
      for (Index axis = terms_[parent].axis + 1; axis < dim; ++axis) {
        terms_.push_back({parent, axis, total - terms_[parent].degree, total});
        groups_.push_back(2 * total - (parent == 0 ? 1 : 0));
      }
    }
  }
}

Matrix HermiteTerms::at(const Matrix& points) const {
  const Index dim = points.cols();
  std::vector<Eigen::ArrayXXd> powers(dim, Eigen::ArrayXXd(points.rows(), highest_ + 1));
  for (Index axis = 0; axis < dim; ++axis) {
    Eigen::ArrayXXd& own = powers[axis];
    own.col(0).setOnes();
    own.col(1) =
        (points.col(axis).array().max(range_.lower[axis]).min(range_.upper[axis]) - centre_[axis]) /
        scale_[axis];
    for (int k = 2; k <= highest_; ++k)
      own.col(k) = (own.col(1) * own.col(k - 1) - std::sqrt(k - 1) * own.col(k - 2)) / std::sqrt(k);
  }
  Matrix values(points.rows(), size());
  values.col(0).setOnes();
  for (Index k = 1; k < size(); ++k) {
    const Term& term = terms_[k];
    values.col(k) = values.col(term.parent).array() * powers[term.axis].col(term.power);
  }
  for (Index axis = 0; axis < dim; ++axis)
    values.col(1 + axis) = (points.col(axis).array() - centre_[axis]) / scale_[axis];
  return values;
}

}  // namespace pfcore
