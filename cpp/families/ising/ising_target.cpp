#include "families/ising/ising_target.hpp"

#include <algorithm>
#include <array>
#include <cmath>
#include <utility>

#include "families/ising/mean_field.hpp"
#include "families/ising/spin_measures.hpp"

namespace pfcore {

class IsingTarget::HeatBath : public Sampler, public Replica {
 public:
  explicit HeatBath(const IsingTarget& target)
      : target_(target),
        spins_(target.dim()),
        x_(kChains, spins_),
        scratch_(sizeof(float) * spins_ * kChains * kRoundsAtOnce),
        block_(spins_, 1),
        fields_(spins_, 1) {}

  int size() const override { return target_.size(); }

  void restart(const Vector& alpha, const Vector& warm_start, Random random) override {
    const Vector pairs = alpha.head(pair_count(spins_));
    by_count_ = alpha.tail(alpha.size() - pairs.size());
    Vector excess = pairs;
    excess.head(spins_) -= target_.independent_;
    excess_ = CouplingTable(excess, spins_, true);
    tempered_ = CouplingTable(pairs - (1 - beta_) * excess, spins_, false);
    for (std::uint32_t& word : bits_) word = static_cast<std::uint32_t>(random.bits() >> 32U);
    const bool warm = warm_start.size() == x_.size();
    for (Index k = 0; k < x_.size(); ++k) {
      x_(k) = (warm ? warm_start[k] : random.uniform() - 0.5) > 0 ? 1 : -1;
    }
    random_ = random;
  }

  void start(const Vector& alpha, double beta, const Replica* hotter, Random random,
             ThreadPool& pool) override {
    Vector warm_start;
    if (hotter) static_cast<const HeatBath*>(hotter)->save(warm_start);
    beta_ = beta;
    restart(alpha, warm_start, random);
    burn_in(hotter ? 24 : 1, pool);
  }

  void save(Vector& warm_start) const override { warm_start = x_.reshaped(); }

  void burn_in(int max_sweeps, ThreadPool& pool) override {
    for (int done = 0; done < std::min(max_sweeps, 200); ++done) {
      pool.poll();
      advance(1, nullptr);
    }
  }

  void advance(int rounds, double* draws) override {
    if (target_.pairs_alone() || beta_ == 0) {
      kernels_.spins.sweep(tempered_.view(), {x_.data(), bits_.data(), nullptr}, rounds, draws,
                           scratch_.data());
      return;
    }
    Vector present = log_prior();
    for (int round = 0; round < rounds; ++round) {
      for (int spin = 0; spin < spins_; ++spin) draw_with_prior(spin, present);
      if (draws) std::copy_n(x_.data(), x_.size(), draws + round * x_.size());
    }
  }

  Matrix& positions() override { return x_; }
  const Kernels& kernels() const override { return kernels_.single; }

  void excess_energy(Vector& energy) override {
    block_.values().col(0).setOnes();
    block_.values().rightCols(spins_) = x_.cast<float>();
    fields_.set_fields(kernels_.spins, excess_, block_);
    energy = fields_.dot(block_).cast<double>();
    if (!target_.pairs_alone()) energy -= log_prior();
  }

  void potentials(const double* draws, const Vector& shift, const Block& block) override {
    Eigen::ArrayXXf s = Eigen::ArrayXXf::Ones(Index{block.rounds} * kChains, spins_ + 1);
    s.rightCols(spins_) = stacked(draws, block.rounds, spins_).cast<float>();
    Eigen::Map<Eigen::ArrayXXf> table(static_cast<float*>(block.values), s.rows(), block.size);
    for (int i = 0, term = 0; i < spins_; ++i) {
      for (int j = i + 1; j <= spins_; ++j, ++term) {
        table.col(term) = s.col(i) * s.col(j) - static_cast<float>(shift[term]);
      }
    }
    for (Index up = 0, term = pair_count(spins_); term < block.size; ++up, ++term) {
      table.col(term) =
          ((s > 0).rowwise().count() == up + 1).cast<float>() - static_cast<float>(shift[term]);
    }
  }

  void add_potentials(const double* draws, int rounds, Matrix& sums) override {
    kernels_.spins.add_sums(spins_, draws, rounds, sums.data(), scratch_.data());
    if (!target_.counts_) return;
    const Eigen::VectorXi up = counts_up(stacked(draws, rounds, spins_));
    for (Index row = 0; row < up.size(); ++row) ++sums(row % kChains, pair_count(spins_) + up[row]);
  }

 private:
  /// With the counts' part. Clamped to stay finite where the prior is zero, so that chains can
  /// always be compared.
  Vector log_prior() const {
    Vector logs = Vector::Zero(kChains);
    if (target_.log_prior_) logs = checked_call(target_.log_prior_, x_, 1).cwiseMax(-1e100);
    if (target_.counts_)
      logs -= by_count_(((x_.rowwise().sum().array() + spins_) / 2).cast<int>().eval());
    return logs;
  }

  void draw_with_prior(int spin, Vector& present) {
    const Vector couplings = tempered_.column(spin + 1).cast<double>();
    const Vector field = matmul(x_, couplings.tail(spins_)).array() + couplings[0];
    x_.col(spin) *= -1;
    const Vector flipped = log_prior();
    for (int lane = 0; lane < kChains; ++lane) {
      const double rise =
          2 * x_(lane, spin) * field[lane] - beta_ * (flipped[lane] - present[lane]);
      if (random_.uniform() * (1 + std::exp(rise)) < 1) {
        present[lane] = flipped[lane];
      } else {
        x_(lane, spin) *= -1;
      }
    }
  }

  const IsingTarget& target_;
  const KernelSet& kernels_ = kernels_for();
  int spins_;
  double beta_ = 1;
  CouplingTable tempered_{Vector::Zero(pair_count(spins_)), spins_, false};
  CouplingTable excess_ = tempered_;
  Vector by_count_;
  Matrix x_;
  AlignedBuffer scratch_;
  SpinBlock block_;
  SpinBlock fields_;
  Random random_{0};
  std::array<std::uint32_t, 4 * kChains> bits_{};
};

IsingTarget::IsingTarget(Vector independent, BatchFunction log_prior, bool counts)
    : independent_(std::move(independent)), log_prior_(std::move(log_prior)), counts_(counts) {
  require(dim() > 0 && independent_.allFinite(), "each spin needs a finite multiplier");
}

int IsingTarget::size() const { return pair_count(dim()) + (counts_ ? dim() + 1 : 0); }

std::unique_ptr<Sampler> IsingTarget::make_sampler() const {
  return std::make_unique<HeatBath>(*this);
}

std::unique_ptr<Replica> IsingTarget::make_replica() const {
  return std::make_unique<HeatBath>(*this);
}

double IsingTarget::reference_log_z() const {
  const Eigen::ArrayXd size = independent_.array().abs();
  return (size + (1 + (-2 * size).exp()).log()).sum();
}

double IsingTarget::cost_per_sweep() const {
  return dim() * (log_prior_ ? 200.0 + 2 * dim()
                  : counts_  ? 20 + 0.5 * dim()
                             : 2.0) +
         0.06 * size();
}

Vector IsingTarget::log_reference(const Matrix& points) const {
  return matmul(-points, independent_);
}

Index IsingTarget::most_pooled() const { return kMostKeptEntries / dim(); }

// The pool must hold two rounds, each with its draws from hotter chains and its rare states.
Index IsingTarget::draws_to_keep() const {
  return std::min(std::max<Index>(Index{20} * size(), 8192), most_pooled() * 2 / 5);
}

std::unique_ptr<PointMeasure> IsingTarget::measure_on(const Matrix& points) const {
  const Matrix log_base =
      log_prior_ ? checked_call(log_prior_, points, 1) : Matrix::Zero(points.rows(), 1);
  return std::make_unique<SpinDraws>(points, log_base, counts_);
}

std::optional<Draws> IsingTarget::rare_draws(const Vector& alpha, const Vector& moments,
                                             Random random) const {
  constexpr Index kDrawsForARareOne = 8;
  return rare_states(alpha.head(pair_count(dim())), moments.head(dim()),
                     draws_to_keep() / kDrawsForARareOne, random);
}

}  // namespace pfcore
