#include "families/potts/potts_model.hpp"

#include "kernels/dispatch.hpp"

namespace pfcore {

/// The rows that the kernels take at once, in their layout.
class PottsModel::Batch {
 public:
  Batch(const PottsModel& model, const Codes& codes, int index)
      : first(index * kPottsChains),
        count(std::min<Index>(kPottsChains, codes.rows() - first)),
        tables{model.padded_.data(), model.fields.data(), model.levels_.firsts(),
               model.levels_.columns(), static_cast<int>(model.padded_.rows())},
        states(part_of(codes)),
        sums(FloatMatrix::Zero(tables.stride, kPottsChains)) {
    sums.topRows(model.offsets.size()).colwise() = model.offsets;
    kernels.add_potts_sums(tables, states.data(), sums.data());
  }

  Codes part_of(const Codes& codes) const {
    Codes part = Codes::Zero(codes.cols(), kPottsChains);
    part.leftCols(count) = codes.middleRows(first, count).transpose();
    return part;
  }

  const KernelSet& kernels = kernels_for();
  Index first;
  Index count;
  PottsTables tables;
  /// Each has a column for each chain.
  Codes states;
  FloatMatrix sums;
};

static int batches_of(const Codes& codes) {
  return static_cast<int>((codes.rows() + kPottsChains - 1) / kPottsChains);
}

PottsModel::PottsModel(Levels levels, const FloatVector& shares)
    : offsets(FloatVector::Zero(shares.size())),
      fields(shares.array().log()),
      levels_(std::move(levels)),
      shares_(shares) {
  require(shares.size() == levels_.size(), "there must be a share for each level");
  const Index stride = (shares.size() + kLevelMultiple - 1) / kLevelMultiple * kLevelMultiple;
  padded_.setZero(stride, shares.size() + 1);
}

FloatMatrix PottsModel::local_fields(const Codes& codes, ThreadPool& pool) const {
  levels_.check(codes, true);
  FloatMatrix all(levels_.size(), codes.rows());
  pool.for_each(batches_of(codes), [&](int index, int /*worker*/) {
    const Batch batch(*this, codes, index);
    all.middleCols(batch.first, batch.count) =
        batch.sums.topLeftCorner(all.rows(), batch.count).colwise() + fields;
  });
  return all;
}

Vector PottsModel::sweep(Codes& codes, const Codes& free, const Vector& powers, Random random,
                         ThreadPool& pool) const {
  levels_.check(codes, false);
  require(free.size() == 0 || (free.rows() == codes.rows() && free.cols() == codes.cols()),
          "free must have the codes' shape");
  Vector logs = Vector::Zero(codes.rows());
  pool.for_each(batches_of(codes), [&](int index, int /*worker*/) {
    Batch batch(*this, codes, index);
    Codes movable = Codes::Zero(codes.cols(), kPottsChains);
    movable.leftCols(batch.count).setOnes();
    if (free.size() > 0) movable = batch.part_of(free);
    Random own = random.fork(index);
    std::array<std::uint32_t, 4 * kChains> bits{};
    for (std::uint32_t& word : bits) word = static_cast<std::uint32_t>(own.bits());
    for (Index k = 0; k < powers.size(); ++k) {
      pool.poll();
      for (Index n = 0; k > 0 && powers[k] != powers[k - 1] && n < batch.count; ++n) {
        double twice = 0;
        for (int i = 0; i < levels_.columns(); ++i) {
          const int level = levels_.first(i) + batch.states(i, n);
          twice += batch.sums(level, n) + offsets[level];
        }
        logs[batch.first + n] += (powers[k] - powers[k - 1]) * twice / 2;
      }
      batch.kernels.sweep_potts(
          batch.tables, static_cast<float>(powers[k]),
          {batch.states.data(), movable.data(), batch.sums.data(), bits.data()});
    }
    codes.middleRows(batch.first, batch.count) = batch.states.leftCols(batch.count).transpose();
  });
  return logs;
}

}  // namespace pfcore
