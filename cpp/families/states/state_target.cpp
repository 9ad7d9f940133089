#include "families/states/state_target.hpp"

#include <algorithm>
#include <numeric>
#include <utility>

#include "maxent/table_measure.hpp"

namespace pfcore {

class StateTarget::Picker : public Sampler, public Replica {
 public:
  explicit Picker(const StateTarget& target) : target_(target) {}

  int size() const override { return target_.size(); }

  void restart(const Vector& alpha, const Vector& /*warm_start*/, Random random) override {
    random_ = random;
    energies_ = matmul(target_.potentials_, alpha);
    cumulative_ = target_.log_weights_ - beta_ * energies_;
    normalise_masses(cumulative_, kernels_);
    std::partial_sum(cumulative_.begin(), cumulative_.end(), cumulative_.begin());
    advance(1, nullptr);
  }

  void start(const Vector& alpha, double beta, const Replica* /*hotter*/, Random random,
             ThreadPool& /*pool*/) override {
    beta_ = beta;
    restart(alpha, {}, random);
  }

  void save(Vector& warm_start) const override { warm_start.resize(0); }
  void burn_in(int /*max_sweeps*/, ThreadPool& /*pool*/) override {}

  void advance(int rounds, double* draws) override {
    const double* first = cumulative_.data();
    const double* last = first + cumulative_.size() - 1;
    for (Index round = 0; round < rounds; ++round) {
      for (double& index : x_.reshaped()) {
        index =
            static_cast<double>(std::upper_bound(first, last, *last * random_.uniform()) - first);
      }
      if (draws) std::copy_n(x_.data(), kChains, draws + round * kChains);
    }
  }

  Matrix& positions() override { return x_; }
  const Kernels& kernels() const override { return kernels_.full; }

  void excess_energy(Vector& energy) override {
    for (int lane = 0; lane < kChains; ++lane)
      energy[lane] = energies_[static_cast<Index>(x_(lane))];
  }

  void potentials(const double* draws, const Vector& shift, const Block& block) override {
    as_table(block) =
        target_.potentials_of(stacked(draws, block.rounds, 1)).rowwise() - shift.transpose();
  }

  void add_potentials(const double* draws, int rounds, Matrix& sums) override {
    add_by_chain(target_.potentials_of(stacked(draws, rounds, 1)), sums);
  }

 private:
  const StateTarget& target_;
  const KernelSet& kernels_ = kernels_for();
  double beta_ = 1;
  Random random_{0};
  Vector energies_;
  Vector cumulative_;
  Matrix x_ = Matrix::Zero(kChains, 1);
};

StateTarget::StateTarget(Matrix potentials, Vector log_weights)
    : potentials_(std::move(potentials)), log_weights_(std::move(log_weights)) {
  require(potentials_.size() > 0 && potentials_.rows() == log_weights_.size(),
          "there must be one weight for each state");
  Vector masses = log_weights_;
  reference_log_z_ = normalise_masses(masses, kernels_for());
}

Matrix StateTarget::potentials_of(const Matrix& indices) const {
  return Matrix::NullaryExpr(indices.rows(), size(), [&](Index row, Index term) {
    return potentials_(static_cast<Index>(indices(row)), term);
  });
}

std::unique_ptr<Sampler> StateTarget::make_sampler() const {
  return std::make_unique<Picker>(*this);
}

std::unique_ptr<Replica> StateTarget::make_replica() const {
  return std::make_unique<Picker>(*this);
}

Vector StateTarget::log_reference(const Matrix& points) const {
  return points.unaryExpr([&](double index) { return log_weights_[static_cast<Index>(index)]; });
}

std::unique_ptr<PointMeasure> StateTarget::measure_on(const Matrix& points) const {
  return std::make_unique<TableMeasure>(potentials_of(points), log_reference(points));
}

}  // namespace pfcore
