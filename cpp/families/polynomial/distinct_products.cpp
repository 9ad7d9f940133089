#include "families/polynomial/distinct_products.hpp"

#include <algorithm>
#include <numeric>

namespace pfcore {
namespace {

/// The number of sorted lists (multisets) of `length` entries, each below `limit`.
double list_count(int limit, int length) {
  double count = 1;
  for (int k = 0; k < length; ++k) count = count * (limit + k) / (k + 1);
  return count;
}

/// Ranks sorted lists. In `by_end`, lists with a lower last entry come first.
class ListRanks {
 public:
  ListRanks(int dim, int length) : dim_(dim), counts_(dim + 1, length) {
    for (int entry = 0; entry <= dim; ++entry) {
      for (int k = 0; k < length; ++k)
        counts_(entry, k) = static_cast<int>(list_count(entry, k + 1));
    }
  }

  int by_end(const int* list) const {
    int rank = 0;
    for (Index k = 0; k < counts_.cols(); ++k) rank += counts_(list[k], k);
    return rank;
  }

  /// Lists with a higher first entry come first.
  int by_start(const int* list) const {
    int rank = 0;
    for (Index k = 0; k < counts_.cols(); ++k)
      rank += counts_(dim_ - list[counts_.cols() - 1 - k], k);
    return rank;
  }

 private:
  int dim_;
  IntMatrix counts_;
};

}  // namespace

bool DistinctProducts::suit(const Polynomial& family) {
  return family.size() + 1 == list_count(family.dim() + 1, family.degree());
}

DistinctProducts::DistinctProducts(const Polynomial& family) : dim_(family.dim()) {
  const int size = family.size() + 1;
  const int degree = family.degree();
  const ListRanks ranks(dim_, degree);
  std::vector<std::vector<int>> lists(size);
  earlier_ = axis_ = widths_ = std::vector<int>(size);
  right_rows_.resize(size + kBlockRowMultiple);
  for (int term = 0; term < size; ++term) {
    std::vector<int>& list = lists[term];
    for (int axis = 0; term < family.size() && axis < dim_; ++axis)
      list.insert(list.end(), family.exponents()(term, axis), axis + 1);
    list.insert(list.begin(), degree - list.size(), 0);
    const int row = ranks.by_end(list.data());
    right_rows_[ranks.by_start(list.data())] = row;
    widths_[row] = static_cast<int>(list_count(dim_ + 1 - list.back(), degree));
    axis_[row] = list.back() - 1;
    std::vector<int> shorter = list;
    shorter.insert(shorter.begin(), 0);
    earlier_[row] = ranks.by_end(shorter.data());
  }
  places_.resize(size, size);
  std::vector<int> both(2 * static_cast<std::size_t>(degree));
  for (int i = 0; i < size; ++i) {
    for (int j = 0; j <= i; ++j) {
      std::merge(lists[i].begin(), lists[i].end(), lists[j].begin(), lists[j].end(), both.begin());
      places_(i, j) = places_(j, i) =
          ranks.by_end(both.data()) * size + ranks.by_start(&both[degree]);
    }
  }
}

Matrix DistinctProducts::sum(const Matrix& rounds, const Vector& weights, const Vector& centre,
                             ThreadPool& pool) const {
  // The slabs are fixed, so that rounding does not depend on the number of threads.
  constexpr int kSlabs = 4;
  constexpr Index kBlocksAtOnce = 64;
  const auto size = static_cast<int>(places_.rows());
  const Staircase stairs{dim_,          size, earlier_.data(), axis_.data(), right_rows_.data(),
                         widths_.data()};
  const std::size_t registers = std::accumulate(widths_.begin(), widths_.end(), 0) + 8 * size +
                                (size + 4) * kStairRounds * kChains / 8;
  const Vector roots = weights.cwiseSqrt();
  const Index blocks = rounds.cols() / kStairRounds;
  Matrix parts = Matrix::Zero(Index{size} * size, kSlabs);
  pool.for_each(kSlabs, [&](int slab, int /*worker*/) {
    AlignedBuffer scratch(64 * (registers + 4 * size));
    const Index end = blocks * (slab + 1) / kSlabs;
    for (Index first = blocks * slab / kSlabs; first < end; first += kBlocksAtOnce) {
      pool.poll();
      kernels_for().add_staircase(stairs, rounds.col(first * kStairRounds).data(),
                                  &roots[first * kStairRounds * kChains],
                                  static_cast<int>(std::min(kBlocksAtOnce, end - first)),
                                  parts.col(slab).data(), scratch.data());
    }
  });
  const Index last = size - 1;
  const auto total = [&](Index i, Index j) { return parts.row(places_(i, j)).sum(); };
  const Vector offsets = Vector::NullaryExpr(
      last, [&](Index i) { return total(i, last) - total(last, last) * centre[i] / 2; });
  return Matrix::NullaryExpr(last, last, [&](Index i, Index j) {
    return total(i, j) - (offsets[i] * centre[j] + offsets[j] * centre[i]);
  });
}

}  // namespace pfcore
