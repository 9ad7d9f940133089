#include "families/potts/levels.hpp"

#include "kernels/kernels.hpp"

namespace pfcore {

Levels::Levels(const std::vector<int>& counts) {
  for (const int count : counts) {
    require(count >= 1 && count <= kMostLevels, "a column has ", count, " levels");
    first_.push_back(first_.back() + count);
  }
}

void Levels::check(const Codes& codes, bool gaps) const {
  require(codes.cols() == columns(), "the rows have ", codes.cols(), " columns, not ", columns());
  for (int i = 0; i < columns() && codes.rows() > 0; ++i) {
    require(codes.col(i).minCoeff() >= (gaps ? -1 : 0) && codes.col(i).maxCoeff() < count(i),
            "column ", i, " has a code that is not one of its levels");
  }
}

void Levels::add_pairs(const Codes& codes, const FloatVector& weights, int column,
                       FloatMatrix& pairs) const {
  // Row by row, so that one sum never waits for the one before it.
  for (Index n = 0; n < codes.rows(); ++n) {
    float* own = pairs.col(first_[column] + codes(n, column)).data();
    const float weight = weights[n];
    const std::int8_t* row = &codes(n, 0);
    for (int j = 0, end = columns(); j < end; ++j) own[first_[j] + row[j]] += weight;
  }
}

FloatMatrix pair_sums(const Levels& levels, const Codes& codes, const FloatVector& weights,
                      ThreadPool& pool) {
  // A longer sum would lose digits in single precision.
  constexpr Index kRowsAtOnce = 4096;
  levels.check(codes, false);
  FloatMatrix pairs = FloatMatrix::Zero(levels.size(), levels.size());
  for (Index first = 0; first < codes.rows(); first += kRowsAtOnce) {
    const Index count = std::min(kRowsAtOnce, codes.rows() - first);
    const Codes block = codes.middleRows(first, count);
    const FloatVector own = weights.segment(first, count);
    pool.for_each(levels.columns(), [&](int i, int /*worker*/) {
      auto part = pairs.middleCols(levels.first(i), levels.count(i));
      const FloatMatrix before = part;
      part.setZero();
      levels.add_pairs(block, own, i, pairs);
      part += before;
    });
  }
  return pairs;
}

Vector weight_of_similar_rows(const Codes& codes, const Vector& weights, Index least,
                              ThreadPool& pool) {
  // A byte counts the matches in this many columns, for a run of other rows at once.
  constexpr Index kColumnsAtOnce = 255;
  constexpr Index kRun = 64;
  using Run = Eigen::Array<std::uint8_t, kRun, 1>;
  const Index runs = (codes.rows() + kRun - 1) / kRun;
  std::vector<Run> table(runs * codes.cols(), Run::Zero());
  for (Index n = 0; n < codes.rows(); ++n) {
    for (Index j = 0; j < codes.cols(); ++j)
      table[n / kRun * codes.cols() + j][n % kRun] = codes(n, j);
  }
  const Vector padded = zero_padded(weights, runs * kRun);
  Vector totals = Vector::Zero(runs * kRun);
  pool.for_each(static_cast<int>(runs), [&](int run, int /*worker*/) {
    for (Index other = 0; other < runs; ++other) {
      pool.poll();
      for (Index n = 0; n < kRun; ++n) {
        Eigen::Array<int, kRun, 1> matches = Eigen::Array<int, kRun, 1>::Zero();
        for (Index first = 0; first < codes.cols(); first += kColumnsAtOnce) {
          Run some = Run::Zero();
          for (Index j = first; j < std::min(first + kColumnsAtOnce, codes.cols()); ++j) {
            const std::uint8_t own = table[run * codes.cols() + j][n];
            const Run& theirs = table[other * codes.cols() + j];
            for (Index k = 0; k < kRun; ++k) some[k] += theirs[k] == own ? 1 : 0;
          }
          matches += some.cast<int>();
        }
        if (matches.maxCoeff() >= least)
          totals[run * kRun + n] += (matches >= static_cast<int>(least))
                                        .select(padded.segment<kRun>(other * kRun).array(), 0)
                                        .sum();
      }
    }
  });
  return totals.head(codes.rows());
}

}  // namespace pfcore
