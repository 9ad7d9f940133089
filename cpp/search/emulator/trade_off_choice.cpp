// The knowledge gradient under limits: how much a sample is expected to
// lower the least charged mean among some candidates, by quadrature over what it may show.
#include "base/normal.hpp"
#include "base/statistics.hpp"
#include "search/emulator/trade_off.hpp"

namespace pfcore {
namespace {

using Table = Eigen::ArrayXXd;

/// About the mean of max(x, 0), for a normal x with these means and deviations.
Table mean_beyond(const Table& means, const Table& deviations) {
  const Table widths = 0.576 * deviations + 1e-300;
  return means.max(0.0) + widths * (-(means.abs() / widths).min(30.0)).exp().log1p();
}

class Chooser {
 public:
  /// The first of the `points` is the best so far.
  Chooser(const TradeOff& model, Matrix points)
      : model_(model), points_(std::move(points)), beliefs_(model.beliefs(points_)) {
    set_charges();
  }

  /// The mean with violations charged, less `errors` standard errors of each output.
  Vector merits(double errors) const {
    Eigen::ArrayXd sums = beliefs_[0].means - errors * beliefs_[0].variances.cwiseSqrt();
    for (std::size_t k = 1; k < beliefs_.size(); ++k) {
      const Eigen::ArrayXd excess = model_.outputs()[k].excess(beliefs_[k].means.array());
      const Eigen::ArrayXd deviations = beliefs_[k].variances.cwiseSqrt();
      sums += charges_[k] * (errors > 0 ? Table((excess - errors * deviations).max(0.0))
                                        : mean_beyond(excess, deviations));
    }
    return (model_.violations(points_, beliefs_, {}).array() < kInfinity).select(sums, kInfinity);
  }

  const Matrix& points() const { return points_; }

  /// Keeps these rows and the `pending` points, whose covariances are then worked out.
  void narrow(const std::vector<int>& kept, const Matrix& pending) {
    points_ = rows_of(points_, kept);
    append_rows(points_, pending, kNoLimit);
    beliefs_ = model_.beliefs(points_, true);
    for (Index i = points_.rows() - pending.rows(); i < points_.rows(); ++i) await(i);
  }

  /// For a sample at each point, where the answer is to be one of the first `contenders`.
  Vector gains(Index contenders, Random& random) const {
    constexpr Index kNodes = 12;
    Vector nodes = Vector::NullaryExpr(
        kNodes, [](Index k) { return normal_quantile((static_cast<double>(k) + 0.5) / kNodes); });
    // The tails are where the answer changes.
    nodes[0] = -(nodes[kNodes - 1] = 2.1);
    std::vector<Table> charged(kNodes, Table::Zero(contenders, points_.rows()));
    for (std::size_t k = 0; k < beliefs_.size(); ++k) {
      const Belief& belief = beliefs_[k];
      const Table shifts =
          belief.covariance.topRows(contenders) * roots(belief).cwiseInverse().asDiagonal();
      const Table left =
          ((-shifts.square()).colwise() + belief.covariance.diagonal().head(contenders).array())
              .max(0.0)
              .sqrt();
      const std::vector<int> order = ranking(random.normals(kNodes));
      for (Index node = 0; node < kNodes; ++node) {
        const Table means =
            (nodes[order[node]] * shifts).colwise() + belief.means.head(contenders).array();
        charged[node] +=
            k == 0 ? means : charges_[k] * mean_beyond(model_.outputs()[k].excess(means), left);
      }
    }
    Table mean = Table::Zero(contenders, points_.rows());
    Vector least = Vector::Zero(points_.rows());
    for (const Table& each : charged) {
      mean += each;
      least += each.colwise().minCoeff().matrix();
    }
    return mean.colwise().minCoeff().matrix().transpose() - least;
  }

  /// Conditions the covariances on a sample there, whatever it shows.
  void await(Index point) {
    for (Belief& belief : beliefs_) {
      const Vector factor = belief.covariance.col(point) / roots(belief)[point];
      belief.covariance -= factor * factor.transpose();
      belief.variances = belief.covariance.diagonal().cwiseMax(0.0);
    }
  }

 private:
  static Vector roots(const Belief& belief) {
    return (belief.variances.array() + belief.noise.array() + 1e-300).sqrt();
  }

  // A charge above the price keeps the answer within a limit. Among whole numbers there is no
  // price, and the charge must outweigh what the points that are clearly outside gain.
  void set_charges() {
    constexpr double kChargeOverPrice = 3;
    const std::vector<TradeOff::Output>& outputs = model_.outputs();
    Eigen::ArrayXd sure = Eigen::ArrayXd::Zero(points_.rows());
    Eigen::ArrayXd charged = sure;
    charges_.assign(outputs.size(), 0);
    for (std::size_t k = 1; k < outputs.size(); ++k) {
      const double usual = outputs[0].scale / outputs[k].scale;
      charges_[k] = kChargeOverPrice * std::clamp(outputs[k].price, usual / 3, 30 * usual);
      const Eigen::ArrayXd excess = outputs[k].excess(beliefs_[k].means.array());
      sure += (excess > 2 * beliefs_[k].variances.array().sqrt()).cast<double>();
      charged += charges_[k] * excess.max(0.0);
    }
    const Eigen::ArrayXd gains = beliefs_[0].means[0] - beliefs_[0].means.array();
    const double lacking =
        sure[0] > 0 ? kInfinity : (sure > 0).select(gains / charged, 0).maxCoeff();
    for (double& charge : charges_) charge *= std::clamp(1.5 * lacking, 1.0, 100.0);
  }

  const TradeOff& model_;
  Matrix points_;
  std::vector<Belief> beliefs_;
  std::vector<double> charges_;
};

}  // namespace

Matrix choose_points(const TradeOff& model, const Matrix& leaders, const Matrix& pending,
                     Index count, bool explores, Random random) {
  constexpr Index kCandidates = 160;
  constexpr Index kBest = 15;
  constexpr Index kPointsForAnExplorer = 4;
  constexpr Index kMostRankings = 8;
  Matrix all = leaders;
  append_rows(all, model.around(leaders, kCandidates + 4 * count, 0.3, random), kNoLimit);
  Chooser chooser(model, all);
  const Space& space = model.context().space;
  const auto distant = [&](const Vector& u) {
    return space.distance(all.row(0), u) > 0.2 ||
           (model.context().study.problem.unordered && u.array() != all.row(0).transpose().array())
               .any();
  };
  const auto hopes = [&] {
    const Vector merits = chooser.merits(kClear);
    return Vector(Vector::NullaryExpr(merits.size(), [&](Index i) {
      return distant(chooser.points().row(i)) ? merits[i] : kInfinity;
    }));
  };
  std::vector<int> kept{0};
  const auto keep = [&](const Vector& merits, Index most) {
    for (const int i : ranking(merits)) {
      if (most-- <= 0 || !(merits[i] < kInfinity)) break;
      if (std::count(kept.begin(), kept.end(), i) == 0) kept.push_back(i);
    }
  };
  keep(chooser.merits(0), kBest);
  keep(chooser.merits(2), 3 * kBest / 2);
  const auto contenders = static_cast<Index>(kept.size());
  keep(hopes(), 4 + count / kPointsForAnExplorer);
  keep((chooser.merits(0).array() < kInfinity).select(random.normals(all.rows()), kInfinity),
       3 * kBest / 2 + count);
  chooser.narrow(kept, pending);

  Matrix chosen(count, all.cols());
  Vector gains;
  Vector taken = Vector::Zero(chooser.points().rows());
  taken.tail(pending.rows()).setConstant(kInfinity);
  const Index turn = random.below(static_cast<int>(kPointsForAnExplorer));
  for (Index k = 0; k < count; ++k) {
    if (k % (1 + count / kMostRankings) == 0) gains = chooser.gains(contenders, random);
    Index best = ranking(taken - gains)[0];
    if (explores && k % kPointsForAnExplorer == turn) {
      const Vector merits = hopes() + taken;
      if (merits.minCoeff() < chooser.merits(0)[0]) best = ranking(merits)[0];
    }
    // Without noise, the best point itself has the most to show.
    if (model.exact() && k == 0 &&
        (model.sites().rowwise() - all.row(0)).rowwise().norm().minCoeff() > 0)
      best = 0;
    chosen.row(k) = chooser.points().row(best);
    chooser.await(best);
    gains[best] = 0;
    if (model.exact()) taken[best] = kInfinity;
  }
  return chosen;
}

}  // namespace pfcore
