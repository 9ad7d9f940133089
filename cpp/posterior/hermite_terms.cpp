#include "posterior/hermite_terms.hpp"

#include "base/statistics.hpp"

namespace pfcore {

HermiteTerms::HermiteTerms(const Matrix& points, Index most, int most_degree)
    : most_(most),
      most_degree_(most_degree),
      centre_(column_means(points)),
      scale_(column_variances(points).cwiseSqrt().cwiseMax(1e-300)),
      range_{points.colwise().minCoeff(), points.colwise().maxCoeff()} {
  list_terms();
}

HermiteTerms::HermiteTerms(Reader& reader)
    : most_(reader.count(1e6)),
      most_degree_(reader.count(100)),
      centre_(reader.vector()),
      scale_(reader.vector()),
      range_{reader.vector(), reader.vector()} {
  list_terms();
}

void HermiteTerms::write(Writer& writer) const {
  writer.number(static_cast<double>(most_));
  writer.number(static_cast<double>(most_degree_));
  for (const Vector& each : {centre_, scale_, range_.lower, range_.upper}) writer.matrix(each);
}

void HermiteTerms::list_terms() {
  const Index dim = centre_.size();
  int degree = 1;
  Index count = dim + 1;
  while (degree < most_degree_ && count * (dim + degree + 1) / (degree + 1) <= most_) {
    ++degree;
    count = count * (dim + degree) / degree;
  }
  highest_ = degree + static_cast<int>(std::clamp<Index>((most_ - count) / dim, 0, 2));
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
