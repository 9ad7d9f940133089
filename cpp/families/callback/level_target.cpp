#include "families/callback/level_target.hpp"

#include <algorithm>
#include <cmath>
#include <utility>

#include "maxent/table_measure.hpp"

namespace pfcore {

/// Each move proposes another level of one variable, in all the chains with one call.
class LevelTarget::Chains : public Sampler, public Replica {
 public:
  explicit Chains(const LevelTarget& target) : target_(target), x_(kChains, target.dim()) {}

  int size() const override { return target_.size(); }

  void restart(const Vector& alpha, const Vector& warm_start, Random random) override {
    alpha_ = alpha;
    random_ = random;
    if (warm_start.size() == x_.size()) {
      x_.reshaped() = warm_start;
    } else {
      scatter();
    }
  }

  void start(const Vector& alpha, double beta, const Replica* hotter, Random random,
             ThreadPool& pool) override {
    Vector warm_start;
    if (hotter) static_cast<const Chains*>(hotter)->save(warm_start);
    beta_ = beta;
    restart(alpha, warm_start, random);
    if (hotter) burn_in(beta < 1 ? 3 : 10, pool);
  }

  void save(Vector& warm_start) const override { warm_start = x_.reshaped(); }

  void burn_in(int max_sweeps, ThreadPool& pool) override {
    for (int done = 0; done < std::min(max_sweeps, 40); ++done) {
      pool.poll();
      advance(1, nullptr);
    }
  }

  void advance(int rounds, double* draws) override {
    Vector energies = beta_ > 0 ? energies_now() : Vector();
    for (int round = 0; round < rounds; ++round) {
      for (Index k = 0; k < x_.cols() && beta_ > 0; ++k) move(k, energies);
      if (beta_ == 0) scatter();
      if (draws) std::copy_n(x_.data(), x_.size(), draws + round * x_.size());
    }
  }

  Matrix& positions() override { return x_; }
  const Kernels& kernels() const override { return kernels_; }

  void excess_energy(Vector& energy) override {
    energy = energies_now() + target_.log_reference(x_);
  }

  void potentials(const double* draws, const Vector& shift, const Block& block) override {
    as_table(block) = table_of(draws, block.rounds).rowwise() - shift.transpose();
  }

  void add_potentials(const double* draws, int rounds, Matrix& sums) override {
    add_by_chain(table_of(draws, rounds), sums);
  }

 private:
  Matrix table_of(const double* draws, int rounds) const {
    return target_.table(stacked(draws, rounds, x_.cols())).leftCols(size());
  }

  /// Clamped to stay finite where the prior is zero, so that chains can always be compared.
  Vector energies_now() const {
    const Matrix table = target_.table(x_);
    return (matmul(table.leftCols(size()), alpha_) - table.col(size())).cwiseMin(1e100);
  }

  void scatter() {
    for (Index k = 0; k < x_.cols(); ++k) {
      const Vector& chances = target_.chances_[k];
      for (double& level : x_.col(k)) {
        Index drawn = 0;
        for (double left = random_.uniform();
             drawn + 1 < chances.size() && (left -= chances[drawn]) > 0;)
          ++drawn;
        level = static_cast<double>(drawn);
      }
    }
  }

  // With two levels, Metropolis's rule would flip a nearly free variable back and forth.
  void move(Index k, Vector& energies) {
    const auto count = static_cast<int>(target_.counts_[k]);
    if (count == 1) return;
    const Vector before = x_.col(k);
    for (double& level : x_.col(k))
      level = (static_cast<int>(level) + 1 + random_.below(count - 1)) % count;
    const Vector after = energies_now();
    const Vector& logs = target_.log_chances_[k];
    for (int lane = 0; lane < kChains; ++lane) {
      const double fall =
          logs[static_cast<Index>(before[lane])] - logs[static_cast<Index>(x_(lane, k))];
      const double odds = std::exp(beta_ * (after[lane] - energies[lane]) + (1 - beta_) * fall);
      if (random_.uniform() * (odds + (count == 2 ? 1 : 0)) < 1) {
        energies[lane] = after[lane];
      } else {
        x_(lane, k) = before[lane];
      }
    }
  }

  const LevelTarget& target_;
  const Kernels& kernels_ = kernels_for().full;
  Vector alpha_;
  double beta_ = 1;
  Random random_{0};
  Matrix x_;
};

LevelTarget::LevelTarget(std::vector<Index> counts, int size, BatchFunction table,
                         const Matrix& typical)
    : counts_(std::move(counts)), size_(size), table_(std::move(table)) {
  require(!counts_.empty() && size > 0, "there must be a variable and a potential");
  for (Index k = 0; k < dim(); ++k) {
    require(counts_[k] > 0, "each variable needs a level");
    // A part of the uniform keeps the reference broad.
    Vector seen = Vector::Constant(counts_[k], 8 / static_cast<double>(counts_[k]));
    for (Index row = 0; row < typical.rows(); ++row) ++seen[static_cast<Index>(typical(row, k))];
    log_chances_.emplace_back(chances_.emplace_back(seen / seen.sum()).array().log());
  }
}

Vector LevelTarget::log_reference(const Matrix& points) const {
  Vector logs = Vector::Zero(points.rows());
  for (Index k = 0; k < dim(); ++k)
    logs += points.col(k).unaryExpr(
        [&](double level) { return log_chances_[k][static_cast<Index>(level)]; });
  return logs;
}

std::unique_ptr<Sampler> LevelTarget::make_sampler() const {
  return std::make_unique<Chains>(*this);
}

std::unique_ptr<Replica> LevelTarget::make_replica() const {
  return std::make_unique<Chains>(*this);
}

std::unique_ptr<PointMeasure> LevelTarget::measure_on(const Matrix& points) const {
  const Matrix all = table(points);
  return std::make_unique<TableMeasure>(all.leftCols(size_), all.col(size_));
}

}  // namespace pfcore
