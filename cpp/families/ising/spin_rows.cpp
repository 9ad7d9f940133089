#include "families/ising/spin_rows.hpp"

#include <algorithm>

namespace pfcore {

SpinRows::SpinRows(const Eigen::Ref<const Matrix>& rows) : spins_(static_cast<int>(rows.cols())) {
  require(rows.size() > 0, "there must be at least one row of spins");
  for (Index first = 0; first < rows.rows(); first += kBlockRows) {
    const Index count = std::min(kBlockRows, rows.rows() - first);
    blocks_.emplace_back().setOnes(kBlockRows, spins_ + 1).topRightCorner(count, spins_) =
        rows.middleRows(first, count).array().unaryExpr([](double value) {
          return static_cast<std::int8_t>(value > 0 ? 1 : -1);
        });
  }
}

SpinRows SpinRows::resampled(const Vector& shares, Index count) const {
  Matrix rows(count, spins_);
  Index row = 0;
  double passed = shares[0];
  for (Index k = 0; k < count; ++k) {
    const double place = (static_cast<double>(k) + 0.5) / static_cast<double>(count);
    while (passed < place && row + 1 < shares.size()) passed += shares[++row];
    rows.row(k) = blocks_[row / kBlockRows].row(row % kBlockRows).tail(spins_).cast<double>();
  }
  return SpinRows(rows);
}

SpinRows::Work::Work(int spin_count)
    : spins(spin_count, kRounds), fields(spin_count, kRounds), accumulator_(spin_count + 1) {}

void SpinRows::Work::find_fields(const CouplingTable& couplings) {
  fields.set_fields(kernels_.spins, couplings, spins);
}

void SpinRows::Work::add_products(SpinBlock& left, SpinBlock& right) {
  accumulator_.add_cross_products(kernels_.spins, left.block(), right.block().values);
}

void SpinRows::Work::add_weighted(const Eigen::ArrayXf& weights) {
  fields.values() = spins.values().colwise() * weights;
  add_products(fields, spins);
}

Matrix SpinRows::pass(ThreadPool& pool, const std::function<void(Work&)>& visit) {
  // The slabs depend on the rows alone, so rounding does not depend on the number of threads.
  const std::size_t slabs = std::clamp<std::size_t>(blocks_.size() / 16, 1, 16);
  std::vector<Matrix> sums(slabs);
  work_.resize(pool.size());
  pool.for_each(static_cast<int>(slabs), [&](int slab, int worker) {
    if (!work_[worker]) work_[worker] = std::make_unique<Work>(spins_);
    Work& work = *work_[worker];
    work.accumulator_.reset(work.kernels_.single, Vector::Zero(spins_ + 1));
    for (std::size_t block = slab; block < blocks_.size(); block += slabs) {
      work.first = static_cast<Index>(block) * kBlockRows;
      std::copy_n(blocks_[block].data(), blocks_[block].size(), work.spins.values().data());
      visit(work);
    }
    sums[slab] = work.accumulator_.products();
  });
  for (std::size_t slab = 1; slab < slabs; ++slab) sums[0] += sums[slab];
  return sums[0];
}

// Equal weights are summed as ones, which floats add exactly.
Matrix SpinRows::mean_products(const Vector& weights, ThreadPool& pool) {
  const double unit = weights.cwiseAbs().maxCoeff() + 1e-300;
  return unit * pass(pool, [&](Work& work) {
           work.add_weighted((work.part(weights) / unit).cast<float>());
         });
}

}  // namespace pfcore
