// CMA-ES as a local optimiser. It uses only ranks, so it resists outliers, but under skewed noise
// it finds the least median rather than the least mean.
//
// Replicates show how much noise disturbs the ranks, and the generation grows with that. While a
// surrogate ranks new points correctly, only the most promising are evaluated. An infeasible draw
// is evaluated at the nearest feasible point, and ranked with a penalty for the distance. The noise
// measure and the penalty follow Hansen, Niederberger, Guzzella and Koumoutsakos (2009).
#pragma once

#include "search/local/surrogate.hpp"
#include "search/local/trend.hpp"

namespace pfcore {

class EvolutionStrategy : public LocalOptimiser {
 public:
  /// The damping divides the first sigma. With `one_seed` all evaluations share a seed, which
  /// removes any noise that merely adds to the value.
  EvolutionStrategy(const Context& context, const Point& start, double damping, const Matrix& axes,
                    bool one_seed);

  OptimiserKind kind() const override {
    return one_seed_ ? OptimiserKind::kOneSeedCmaEs : OptimiserKind::kCmaEs;
  }
  std::unique_ptr<LocalOptimiser> clone() const override {
    return std::make_unique<EvolutionStrategy>(*this);
  }
  Index wanted(const Context& context) const override;
  double damping() const override;
  void set_damping(double damping) override;
  Vector estimate() const override { return estimate_; }
  Matrix neighbourhood(const Context& context) const override;
  void transfer(const Fields& io, const Context& context) override;

 private:
  struct Draw {
    Vector u;
    /// The nearest feasible point, with integer variables left unrounded.
    Vector allowed;
    /// -1 until it is asked for.
    Id id = -1;
    bool told = false;
    /// Its evaluation was still running when its generation ended.
    bool late = false;
  };
  struct Replicate {
    Id first;
    Id second = -1;
    /// For a suspected outlier, how far it is from the usual values; else zero.
    double excess = 0;
  };

  bool overlaps() const override { return true; }
  void request_round(const Context& context, Index count, Random& random) override;
  void tell(const Context& context, const Ids& round) override;

  bool sees_noise(const Context& context) const { return !one_seed_ && !context.noise().exact(); }
  Index asked() const;
  Index told() const;
  Index lambda(const Context& context) const;
  Index next_count(const Context& context) const;
  Index replicates_due(const Context& context) const;
  void draw(const Context& context, Index count, Random& random);
  Vector predictions(const Context& context, const std::vector<Draw>& draws) const;
  void take_replicate(const Context& context, const Replicate& replicate);
  void look_for_outlier(const Context& context, const Ids& fresh);
  Vector penalised(const std::vector<Draw>& draws, const Vector& values) const;
  void finish_generation(const Context& context, bool by_surrogate);
  double relative_width(const Context& context) const;
  bool ranks_beat_means(const Context& context) const;
  void judge_progress(const Context& context);

  bool one_seed_;
  std::uint64_t seed_ = 0;
  CmaEs distribution_;
  Surrogate surrogate_;
  Trend trend_;
  /// The size of a generation without noise.
  Index least_lambda_;
  /// The allowed point nearest to the mean; or without noise, the best so far.
  Vector estimate_;

  /// The generation under way, in the order in which it is asked for.
  std::vector<Draw> draws_;
  bool drawn_ = false;
  bool mirrored_ = false;
  /// The draws that have come back since the surrogate was last tried.
  Index arrivals_ = 0;

  /// From 0 where replicates keep their rank, to 1 where ranks are pure noise.
  double rank_noise_ = 0;
  std::vector<Replicate> replicates_;
  Index replicates_seen_ = 0;
  Index suspects_ = 0;
  Index spent_ = 0;

  /// Twice the gap between the lower quartile and the median of a generation's values.
  double spread_ = kInfinity;
  Index flat_generations_ = 0;
};

}  // namespace pfcore
