#include "families/potts/potts_sums.hpp"

namespace pfcore {
namespace {

/// Walks the tree of the fillings of some columns, whose levels are numbered in one run. Work at a
/// node is only on the later columns, so a filling costs a few operations however many there are.
class Fillings {
 public:
  Fillings(Levels levels, const Vector& fields, Matrix couplings, ThreadPool& pool)
      : levels_(std::move(levels)),
        couplings_(std::move(couplings)),
        pool_(pool),
        sums_(fields.replicate(1, levels_.columns())),
        masses_(fields.size(), levels_.columns()) {}

  double log_mass() { return log_mass(0); }

  /// In the lower triangle.
  Matrix pairs(double log_mass) {
    Matrix pairs = Matrix::Zero(levels_.size(), levels_.size());
    add_pairs(0, -log_mass, pairs);
    pairs.diagonal() = masses_.col(0);
    return pairs;
  }

 private:
  /// Chooses a level, and returns the number of later ones.
  Index choose(int column, int level) {
    const Index later = levels_.size() - levels_.first(column + 1);
    sums_.col(column + 1).tail(later) =
        sums_.col(column).tail(later) + couplings_.col(level).tail(later);
    return later;
  }

  double log_mass(int column) {
    if (column + 4 == levels_.columns()) pool_.poll();
    auto logs = masses_.col(column).segment(levels_.first(column), levels_.count(column));
    for (int a = 0; a < logs.size(); ++a) {
      logs[a] = sums_(levels_.first(column) + a, column);
      if (column + 1 == levels_.columns()) continue;
      choose(column, levels_.first(column) + a);
      logs[a] += log_mass(column + 1);
    }
    const double most = logs.maxCoeff();
    return most + std::log((logs.array() - most).exp().sum());
  }

  /// Leaves the subtree's mass at each of its levels in its column of `masses_`.
  double add_pairs(int column, double log_height, Matrix& pairs) {
    const int first = levels_.first(column);
    masses_.col(column).tail(levels_.size() - first).setZero();
    for (int level = first; level < levels_.first(column + 1); ++level) {
      const double own = log_height + sums_(level, column);
      if (column + 1 == levels_.columns()) {
        masses_(level, column) = std::exp(own);
        continue;
      }
      const Index later = choose(column, level);
      masses_(level, column) = add_pairs(column + 1, own, pairs);
      masses_.col(column).tail(later) += masses_.col(column + 1).tail(later);
      pairs.col(level).tail(later) += masses_.col(column + 1).tail(later);
    }
    return masses_.col(column).segment(first, levels_.count(column)).sum();
  }

  Levels levels_;
  Matrix couplings_;
  ThreadPool& pool_;
  /// A column for each depth.
  Matrix sums_;
  Matrix masses_;
};

}  // namespace

PottsSums sum_over_gaps(const Levels& levels, const Vector& fields, const Matrix& couplings,
                        const Codes& codes, const Vector& weights, ThreadPool& pool) {
  levels.check(codes, true);
  const Index size = weights.size() > 0 ? levels.size() : 0;
  PottsSums sums{Vector(codes.rows()), Matrix::Zero(size, size)};
  for (Index n = 0; n < codes.rows(); ++n) {
    pool.poll();
    std::vector<int> held;
    std::vector<int> open;
    std::vector<int> counts;
    for (int i = 0; i < levels.columns(); ++i) {
      (codes(n, i) < 0 ? counts : held)
          .push_back(codes(n, i) < 0 ? levels.count(i) : levels.first(i) + codes(n, i));
      for (int a = 0; codes(n, i) < 0 && a < levels.count(i); ++a)
        open.push_back(levels.first(i) + a);
    }
    sums.log_masses[n] = fields(held).sum() + couplings(held, held).sum() / 2;
    if (size > 0) sums.pairs(held, held).array() += weights[n];
    if (open.empty()) continue;
    Fillings fillings(Levels(counts), fields(open) + Matrix(couplings(open, held)).rowwise().sum(),
                      couplings(open, open), pool);
    const double log_mass = fillings.log_mass();
    sums.log_masses[n] += log_mass;
    if (size == 0) continue;
    const Matrix pairs =
        (weights[n] * fillings.pairs(log_mass)).eval().selfadjointView<Eigen::Lower>();
    const Matrix across = pairs.diagonal().replicate(1, held.size());
    sums.pairs(open, open) += pairs;
    sums.pairs(open, held) += across;
    sums.pairs(held, open) += across.transpose();
  }
  return sums;
}

}  // namespace pfcore
