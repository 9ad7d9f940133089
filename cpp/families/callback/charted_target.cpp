#include "families/callback/charted_target.hpp"

#include <cmath>
#include <utility>

#include "families/callback/peak_search.hpp"
#include "maxent/chains/tuned_chains.hpp"
#include "maxent/table_measure.hpp"

namespace pfcore {
namespace {

constexpr double kChartSpread = 1.3;

Vector reference_energy(const Matrix& t) {
  return t.rowwise().squaredNorm() / (2 * square(kChartSpread));
}

/// The polynomial kernel's Metropolis moves. One call of the family serves a move of all chains.
class ChartedChains : public TunedChains, public Replica {
 public:
  explicit ChartedChains(const ChartedFamily& family)
      : TunedChains(family.dim()), family_(family) {}

  int size() const override { return family_.size(); }

  void restart(const Vector& alpha, const Vector& warm_start, Random random) override {
    alpha_ = alpha;
    place(warm_start, random);
    random_ = random;
    evaluated_at_.resize(0, 0);
  }

  void start(const Vector& alpha, double beta, const Replica* hotter, Random random,
             ThreadPool& pool) override {
    Vector warm_start;
    if (hotter) static_cast<const ChartedChains*>(hotter)->save(warm_start);
    beta_ = beta;
    restart(alpha, warm_start, random);
    if (hotter) burn_in(beta < 1 ? 16 : 200, pool);
  }

  void advance(int rounds, double* draws) override { TunedChains::advance(rounds, draws); }
  Matrix& positions() override { return x_; }
  const Kernels& kernels() const override { return kernels_; }

  void excess_energy(Vector& energy) override {
    refresh();
    energy = excess_;
  }

  void potentials(const double* draws, const Vector& shift, const Block& block) override {
    as_table(block) = table_of(draws, block.rounds).rowwise() - shift.transpose();
  }

  void add_potentials(const double* draws, int rounds, Matrix& sums) override {
    add_by_chain(table_of(draws, rounds), sums);
  }

 private:
  Matrix table_of(const double* draws, int rounds) const {
    return family_.table(stacked(draws, rounds, family_.dim())).potentials;
  }

  /// Clamped to stay finite where the density is zero, so that chains can always be compared.
  Vector excess_at(const Matrix& t, const Chart::Image& image) const {
    return (-family_.log_density_of(t, image, alpha_) - reference_energy(t))
        .cwiseMin(1e100)
        .cwiseMax(-1e100);
  }

  /// Recomputes the energies if parallel tempering has swapped the positions.
  void refresh() {
    if (evaluated_at_.size() == 0 || evaluated_at_ != x_) excess_ = excess_at(x_, chart_.image(x_));
    evaluated_at_ = x_;
  }

  void scatter(Random& random) override {
    for (double& t : x_.reshaped()) t = kChartSpread * random.normal();
    tuner_.reset(x_, Vector::Constant(x_.cols(), 2 * kChartSpread));
  }

  void sweep(int rounds, double* draws, double* accepted) override {
    const Proposal proposal = tuner_.view();
    const Index dim = x_.cols();
    const auto tally = [&](Index move, int count) {
      if (accepted) accepted[move] += count;
    };
    // At beta = 0 the reference is sampled exactly, and no energies are needed.
    if (beta_ > 0) refresh();
    for (int round = 0; round < rounds; ++round) {
      if (!mixes_ && beta_ > 0) image_ = chart_.image(x_);
      for (Index axis = 0; axis < dim && beta_ > 0; ++axis) {
        tally(2 * dim + axis, jump(axis, proposal.centre[axis], proposal.spread[axis]));
        if (accepted || (rounds > 1 && round == 0) || proposal.needs_steps[axis]) {
          tally(axis, step(proposal.step[axis] * Vector::Unit(dim, axis), axis));
        }
      }
      for (Index index = 0; index < proposal.direction_count && beta_ > 0; ++index) {
        tally(dim + index,
              step(Eigen::Map<const Vector>(proposal.directions + index * dim, dim), {}));
      }
      if (beta_ == 0) scatter(random_);
      if (draws) Eigen::Map<Matrix>(draws + round * x_.size(), kChains, dim) = x_;
    }
    if (beta_ > 0) evaluated_at_ = x_;
  }

  double exponential() { return -std::log(1 - random_.uniform()); }
  double signed_at_random(double value) { return random_.uniform() < 0.5 ? value : -value; }

  /// An independence proposal from a Laplace density that halves over each `spread`.
  int jump(Index axis, double centre, double spread) {
    const double scale = spread / std::log(2.0);
    Matrix trial = x_;
    for (double& t : trial.col(axis)) t = centre + scale * signed_at_random(exponential());
    return accept_or_reject(
        trial,
        ((trial.col(axis).array() - centre).abs() - (x_.col(axis).array() - centre).abs()) / scale,
        axis);
  }

  int step(const Vector& direction, std::optional<Index> axis) {
    Vector lengths(kChains);
    for (double& length : lengths) length = signed_at_random(0.5 + random_.uniform());
    return accept_or_reject(x_ + lengths * direction.transpose(), Vector::Zero(kChains), axis);
  }

  /// With an `axis`, the trial differs only there.
  int accept_or_reject(const Matrix& trial, const Vector& log_hastings, std::optional<Index> axis) {
    const bool alone = axis && !mixes_;
    if (alone) {
      chart_.move(image_, *axis, x_.col(*axis), trial.col(*axis));
    } else {
      image_ = chart_.image(trial);
    }
    const Vector excess = excess_at(trial, image_);
    const Vector rise =
        beta_ * (excess - excess_) + reference_energy(trial) - reference_energy(x_) - log_hastings;
    int count = 0;
    for (int lane = 0; lane < kChains; ++lane) {
      if (!(rise[lane] < exponential())) continue;
      if (axis) {
        x_(lane, *axis) = trial(lane, *axis);
      } else {
        x_.row(lane) = trial.row(lane);
      }
      excess_[lane] = excess[lane];
      ++count;
    }
    if (alone) chart_.move(image_, *axis, trial.col(*axis), x_.col(*axis));
    return count;
  }

  const ChartedFamily& family_;
  const Chart& chart_ = family_.chart();
  bool mixes_ = chart_.mixes();
  Chart::Image image_;
  const Kernels& kernels_ = kernels_for().full;
  Vector alpha_;
  double beta_ = 1;
  Random random_{0};
  Matrix evaluated_at_;
  Vector excess_;
};

}  // namespace

ChartedTarget::ChartedTarget(ChartedFamily family) : family_(std::move(family)), probes_(family_) {}

std::unique_ptr<Sampler> ChartedTarget::make_sampler() const {
  return std::make_unique<ChartedChains>(family_);
}

std::unique_ptr<Replica> ChartedTarget::make_replica() const {
  return std::make_unique<ChartedChains>(family_);
}

double ChartedTarget::reference_log_z() const {
  return dim() * std::log(kChartSpread * std::sqrt(2 * kPi));
}

Vector ChartedTarget::log_reference(const Matrix& points) const {
  return -reference_energy(points);
}

std::unique_ptr<PointMeasure> ChartedTarget::measure_on(const Matrix& points) const {
  ChartedFamily::Table table = family_.table(points);
  return std::make_unique<TableMeasure>(std::move(table.potentials), std::move(table.log_base));
}

Basins ChartedTarget::basins(const Vector& alpha, const Basins& known, int effort, Random random,
                             ThreadPool& /*pool*/, double& cost) const {
  // Hill climbing takes many calls, so a low-effort search only re-evaluates the known modes.
  constexpr int kLeastEffortToClimb = 8;
  constexpr double kWidestStart = 3;
  const bool climbs = effort >= kLeastEffortToClimb;
  std::vector<Vector> starts = probes_.peaks(alpha);
  // A climb's work grows as the square of the variables, so in many of them there are few.
  const int most = std::max(effort * 8000 / (dim() * dim()), 4);
  int guesses = 0;
  for (const Basin& each : known) {
    if (each.root.size() > 0 || (climbs && guesses++ < most)) starts.push_back(each.x);
  }
  for (int k = 0; climbs && k < std::min(2 * effort * (dim() + 4), most); ++k) {
    const double spread = kWidestStart * std::sqrt(random.uniform());
    starts.emplace_back(spread * random.normals(dim()));
  }
  if (starts.empty()) return {};
  Matrix t(starts.size(), dim());
  for (Index k = 0; k < t.rows(); ++k) t.row(k) = starts[k];
  if (climbs) climb_from_each(family_, alpha, t, random);
  cost += static_cast<double>(t.rows()) * (climbs ? 60 + 40 * dim() : 8 * dim()) * cost_per_point();
  return modes_at(family_, alpha, t);
}

}  // namespace pfcore
