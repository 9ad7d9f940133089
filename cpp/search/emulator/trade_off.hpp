// Emulators of an objective and of the outputs that have limits, and the best point within those.
//
// All is in the emulators' own units. An output with only a lower limit is negated, so that high
// values are the bad ones.
#pragma once

#include "search/emulator/emulator.hpp"

namespace pfcore {

/// How far a point must stay inside each limit.
struct BackOff {
  /// In standard errors of the emulator's mean.
  double errors = 0;
  /// If it is positive, this many fresh calls there should be likely to prove the limit.
  double calls = 0;
};

class TradeOff {
 public:
  /// Output 0 is the objective. One that has been constant has no emulator.
  struct Output {
    std::optional<Emulator> emulator;
    /// The fitted value at each site.
    Vector values;
    double lower = -kInfinity;
    double upper = kInfinity;
    /// Whether its replicates have always agreed; and whether it is a chance, seen as 0 or 1.
    bool exact = true;
    bool binary = false;
    /// What rare events add to the variance of a call, in its own units.
    double event_variance = 0;
    /// The size of its usual changes.
    double scale = 1;
    /// What the objective would gain for each unit that this limit gave way.
    double price = 0;

    /// Positive beyond the limits.
    template <class Values>
    auto excess(const Values& means) const {
      return (means - upper).max(lower - means);
    }
    Belief belief(const Matrix& points, bool joint) const;
  };

  /// There is a memory of the same sites for each output, and the `prices` of the last round.
  TradeOff(const Context& context, const std::vector<EmulatorMemory*>& memories, Index passes,
           const Matrix& failures, const Round& next, const Vector& prices);

  const Context& context() const { return *context_; }
  const std::vector<Output>& outputs() const { return outputs_; }
  const Matrix& sites() const { return sites_; }
  double replicates() const { return replicates_; }
  bool exact() const;
  /// Whether nothing shows which way to go: no output varies, or a limit is broken alike
  /// everywhere.
  bool is_blind() const;
  /// Whether any site is less than two standard errors beyond the limits.
  bool is_hopeful() const { return violations(sites_, beliefs(sites_), {-2}).minCoeff() == 0; }

  std::vector<Belief> beliefs(const Matrix& points, bool joint = false) const;
  /// For each row: how far it is beyond the limits, as a sum over their scales. That is infinite if
  /// the function is likely to fail there.
  Vector violations(const Matrix& points, const std::vector<Belief>& beliefs, BackOff back) const;
  /// The rows in order of merit: those within the limits by their objective, then the others.
  std::vector<int> ranked(const Matrix& points, BackOff back) const;
  /// The best point that has the whole numbers of `u`, by sequential quadratic programming.
  Vector polished(Vector u, BackOff back) const;
  /// Polished points, best first, of the `count` most promising sets of whole numbers among the
  /// sites and some random changes to them. If `axis` is given, they differ from `u` there.
  Matrix leaders(Index count, BackOff back, Random random, const Vector& u = {},
                 Index axis = -1) const;
  /// Allowed points at random distances from rows of `centres`. One in `anywhere` is drawn afresh.
  Matrix around(const Matrix& centres, Index count, double anywhere, Random& random) const;

  /// Sets the prices at the best point `u`, by moving each limit a little. Returns them.
  Vector set_prices(const Vector& u);
  /// The noise of one evaluation in the objective, and in each limited output at its price.
  Vector noise_at(const Vector& u) const;
  /// A likely upper limit on what any row of `rivals` gains over `u` while it meets the limits.
  double gain_left(const Vector& u, const Matrix& rivals, Random random) const;

 private:
  /// `limit` counts the limited outputs, and is -1 for the objective.
  static Output fit_output(const Context& context, EmulatorMemory& memory, Index limit,
                           Index passes, const Matrix& failures, const Round& next);
  /// For each limit, as a column: how far each point must stay inside it.
  Matrix margins(const std::vector<Belief>& beliefs, BackOff back) const;

  const Context* context_;
  Matrix sites_;
  double replicates_;
  std::vector<Output> outputs_;
  /// Steps are measured in these lengths.
  Vector spreads_;
};

/// Chooses `count` points by their knowledge gradient, with violations charged at their prices. The
/// rows of `pending` are being evaluated. If it `explores`, some go to other levels or basins.
Matrix choose_points(const TradeOff& model, const Matrix& leaders, const Matrix& pending,
                     Index count, bool explores, Random random);

}  // namespace pfcore
