#include "families/ising/sparse_spins.hpp"

#include "families/ising/ising.hpp"

namespace pfcore {

std::optional<SparseSpins> SparseSpins::of(const Matrix& rows) {
  // A pair in a list costs about as much as this many pairs in a vectorised pass.
  constexpr double kCostOfPair = 16;
  const Index spins = rows.cols();
  SparseSpins sparse;
  sparse.usual_.setOnes(spins + 1);
  Eigen::ArrayXd turned = Eigen::ArrayXd::Zero(rows.rows());
  for (Index i = 0; i < spins; ++i) {
    if (rows.col(i).sum() < 0) sparse.usual_[i + 1] = -1;
    turned += (1 - sparse.usual_[i + 1] * rows.col(i).array()) / 2;
  }
  // Flipping every spin, spin 0 included, changes no potential. So the shorter list will do.
  const auto all = static_cast<double>(spins + 1);
  if (kCostOfPair * turned.min(all - turned).square().mean() > square(all)) return std::nullopt;
  for (Index row = 0; row < rows.rows(); ++row) {
    const double side = 2 * turned[row] > all ? -1 : 1;
    for (Index i = 0; i <= spins; ++i) {
      if (side * sparse.usual_[i] * (i > 0 ? rows(row, i - 1) : 1) < 0)
        sparse.flipped_.push_back(static_cast<std::uint16_t>(i));
    }
    sparse.starts_.push_back(sparse.flipped_.size());
  }
  return sparse;
}

// This and `sums` use s = usual * (1 - 2 b), where b is 1 for a listed spin and 0 for any other.
Vector SparseSpins::energies(const Vector& alpha, ThreadPool& pool) const {
  const Matrix couplings = usual_.asDiagonal() *
                           pair_matrix(alpha, static_cast<int>(usual_.size()) - 1) *
                           usual_.asDiagonal();
  const Vector fields = couplings.rowwise().sum();
  Vector all = Vector::Constant(size(), fields.sum() / 2);
  pool.for_each(kSlabs, [&](int slab, int /*worker*/) {
    for (Index row = slab * size() / kSlabs; row < (slab + 1) * size() / kSlabs; ++row) {
      for (std::size_t a = starts_[row]; a < starts_[row + 1]; ++a) {
        double pairs = 0;
        for (std::size_t b = starts_[row]; b < a; ++b) pairs += couplings(flipped_[b], flipped_[a]);
        all[row] += 4 * pairs - 2 * fields[flipped_[a]];
      }
    }
  });
  return all;
}

Vector SparseSpins::sums(const Vector& weights, ThreadPool& pool) const {
  std::vector<Matrix> parts(kSlabs, Matrix::Zero(usual_.size(), usual_.size()));
  pool.for_each(kSlabs, [&](int slab, int /*worker*/) {
    Matrix& both = parts[slab];
    for (Index row = slab * size() / kSlabs; row < (slab + 1) * size() / kSlabs; ++row) {
      const double weight = weights[row];
      for (std::size_t a = starts_[row]; a < starts_[row + 1]; ++a) {
        for (std::size_t b = a; b < starts_[row + 1]; ++b) both(flipped_[b], flipped_[a]) += weight;
      }
    }
  });
  for (int slab = 1; slab < kSlabs; ++slab) parts[0] += parts[slab];
  const Vector each = parts[0].diagonal();
  const Matrix products = ((4 * parts[0]).colwise() - 2 * each).rowwise() - 2 * each.transpose();
  return pair_vector(usual_.asDiagonal() * Matrix(products.array() + weights.sum()) *
                     usual_.asDiagonal());
}

}  // namespace pfcore
