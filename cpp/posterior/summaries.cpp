#include "posterior/summaries.hpp"

#include <tuple>

#include "base/linalg.hpp"
#include "base/statistics.hpp"
#include "posterior/hermite_terms.hpp"
#include "posterior/learnt_summaries.hpp"
#include "posterior/reduction.hpp"

namespace pfcore {
namespace {

/// More outputs than this are reduced.
constexpr Index kMostSummaries = 30;
/// Errors add up over outputs that are modelled one by one, so more than these are only summarised.
constexpr Index kMostPooled = 60;
constexpr Index kMostApart = 200;

/// The residual standard deviation of values about a low-degree polynomial in the parameters.
class Scatter {
 public:
  explicit Scatter(const Matrix& parameters)
      : basis_(orthonormal_basis(
            HermiteTerms(parameters, std::min<Index>(parameters.rows() / 6, 40), 4)
                .at(parameters))) {}

  Index count() const { return basis_.rows(); }
  double operator()(const Vector& values) const {
    const auto freedom = static_cast<double>(std::max<Index>(count() - basis_.cols(), 1));
    return (values - matmul(basis_, matmul(basis_.transpose(), values))).norm() /
           std::sqrt(freedom);
  }

  /// The geometric mean of a deviation that varies with the parameters too.
  double uneven(const Vector& values) const {
    const auto fitted = [&](const Vector& y) {
      return matmul(basis_, matmul(basis_.transpose(), y));
    };
    const Eigen::ArrayXd squares = (values - fitted(values)).array().square() + 1e-300;
    const Eigen::ArrayXd logs = fitted((squares + 1e-3 * median(squares)).log());
    return std::sqrt((squares * (logs.mean() - logs).exp()).mean());
  }

 private:
  Matrix basis_;
};

/// Leaves out constant columns and, if there are few, those that are linear in earlier ones.
std::vector<Index> informative_columns(const Matrix& rows) {
  const bool few = rows.cols() <= kMostSummaries && rows.rows() > 2 * rows.cols();
  std::vector<Index> kept;
  Matrix basis = Matrix::Constant(rows.rows(), 1, 1 / std::sqrt(static_cast<double>(rows.rows())));
  for (Index k = 0; k < rows.cols(); ++k) {
    if (rows.col(k).minCoeff() == rows.col(k).maxCoeff()) continue;
    if (few) {
      Vector rest = rows.col(k).array() - median(rows.col(k));
      const double usual = median(rest.cwiseAbs());
      for (int pass = 0; pass < 2; ++pass) rest -= matmul(basis, matmul(basis.transpose(), rest));
      if (rest.stableNorm() <= 1e-6 * usual) continue;
      basis.conservativeResize(Eigen::NoChange, basis.cols() + 1);
      basis.rightCols(1) = rest.stableNormalized();
    }
    kept.push_back(k);
  }
  return kept;
}

/// Dequantisation: spreads tied values over an interval, since a density cannot describe them.
/// Counts fill the gaps between them, and a point mass among continuous values pushes the others
/// aside. The observed value goes to the middle of its interval, as all do without `jitter`.
void dequantise(Eigen::Ref<Vector> values, Index near, bool jitter, Random random) {
  Vector sorted = values.segment(1, near);
  std::sort(sorted.begin(), sorted.end());
  std::vector<double> gaps;
  double commonest = sorted[0];
  Index most = 0;
  for (Index i = 1, run = 1; i < near; ++i) {
    run = sorted[i] == sorted[i - 1] ? run + 1 : 1;
    if (run == 1) gaps.push_back(sorted[i] - sorted[i - 1]);
    if (run > most) commonest = sorted[i];
    most = std::max(most, run);
  }
  if (most < 3) return;
  const double gap = *std::min_element(gaps.begin(), gaps.end());
  // A point mass gets the width that it would have at the other values' typical density.
  const double usual = median(vector_of(gaps));
  const bool atom =
      static_cast<Index>(gaps.size()) > 0.8 * static_cast<double>(near - most) && usual > gap;
  const double width = atom ? usual * static_cast<double>(std::min(most, near - most)) : gap;
  for (Index i = 0; i < values.size(); ++i) {
    const double share = i == 0 || !jitter ? 0.5 : random.uniform();
    values[i] += width * (!atom || values[i] == commonest ? share + 0.25
                          : values[i] > commonest         ? 1.25
                                                          : 0.25);
  }
}

/// Where values pile up against a limit, an observed one that is among the last few moves a little
/// way in. The likelihood is nearly the same there, and a fitted density is poor at its very edge.
void leave_the_edge(Eigen::Ref<Vector> values, Index near) {
  constexpr double kLastFew = 0.07;
  constexpr double kMostMove = 0.2;  // In robust deviations.
  const Vector own = values.segment(1, near);
  const double most = kMostMove * robust_deviation(own.array() - median(own));
  const double low = std::min(quantile(own, kLastFew), own.minCoeff() + most);
  const double high = std::max(quantile(own, 1 - kLastFew), own.maxCoeff() - most);
  if (values[0] > own.minCoeff() - most && values[0] < own.maxCoeff() + most)
    values[0] = std::clamp(values[0], low, high);
}

/// Applies the identity, square root, logarithm or asinh: whichever makes the values likeliest
/// under a regression (Box and Cox, 1964).
void warp(Eigen::Ref<Vector> values, const Scatter& scatter) {
  // In nats. The identity is preferred, as the likeliest to suit further simulations.
  constexpr double kLeastGain = 3;
  // In nats a value. asinh would bend a linear relation whose noise has heavy tails.
  constexpr double kLeastGainForTails = 0.15;
  constexpr double kFarthest = 1e3;  // In robust deviations.
  const Index count = scatter.count();
  const double middle = median(values.segment(1, count));
  const Vector sizes = (values.segment(1, count).array() - middle).abs();
  const double spread = (median(sizes) > 0 ? robust_deviation(sizes) : sizes.mean()) + 1e-150;
  values = values.cwiseMax(middle - kFarthest * spread).cwiseMin(middle + kFarthest * spread);
  const Eigen::ArrayXd near = values.segment(1, count);
  const double least = near.minCoeff();
  const auto warped = [&](const Eigen::ArrayXd& x, int kind) -> Eigen::ArrayXd {
    if (kind == 1) return x.sign() * x.abs().sqrt();
    if (kind == 2) return x.max(least / kFarthest).log();
    const Eigen::ArrayXd scores = (x - middle).abs() / spread;
    return (x - middle).sign() * (scores + (scores.square() + 1).sqrt()).log();
  };
  const auto cost = [&](const Vector& x) {
    return static_cast<double>(count) * std::log(scatter(x) + 1e-300);
  };
  Vector costs = Vector::Constant(4, kInfinity);
  costs[0] = cost(near - middle) - kLeastGain;
  if (least > 0) {
    const Eigen::ArrayXd logs = warped(near, 2);
    costs[1] = cost(2 * warped(near, 1)) + logs.sum() / 2;
    costs[2] = cost(logs) + logs.sum();
  }
  const Vector shortened = spread * warped(near, 3);
  const double extra = ((near - middle) / spread).square().log1p().mean() / 2 + kLeastGainForTails;
  costs[3] = cost(shortened) + extra * static_cast<double>(count);
  // Tails may seem heavy only because the noise varies with the parameters, which the models
  // follow.
  if (ranking(costs)[0] == 3 &&
      std::log(scatter.uneven(near - middle) / scatter.uneven(shortened)) < extra)
    costs[3] = kInfinity;
  if (const int best = ranking(costs)[0]; best > 0) values = warped(values, best);
}

void standardise(Eigen::Ref<Vector> values, const Scatter& scatter) {
  const Vector near = values.segment(1, scatter.count());
  const double unit = std::max(scatter(near), 1e-9 * near.cwiseAbs().maxCoeff()) + 1e-300;
  values = (values.array() - near.mean()) / unit;
}

/// Whether the columns' means and spreads differ only by chance.
bool alike(const Matrix& outputs) {
  const double middle = median(outputs.col(0));
  const Eigen::ArrayXXd offsets = outputs.array() - middle;
  const Eigen::ArrayXXd bounded = offsets / (offsets.abs() + offsets.col(0).abs().mean() + 1e-300);
  const auto agree = [](const Matrix& values) {
    const Matrix own = values.colwise() - values.rowwise().mean();
    return own.colwise().sum().squaredNorm() <=
           (1 + 5 * std::sqrt(2 / static_cast<double>(own.cols()))) * own.squaredNorm();
  };
  return agree(bounded) && agree(bounded.abs());
}

/// The logit of each value's rank among all those of the near rows. Empty if many of them tie.
Matrix pooled_ranks(const Matrix& outputs, Index near) {
  constexpr Index kKnots = 200;
  Vector sorted = outputs.middleRows(1, near).reshaped();
  std::sort(sorted.begin(), sorted.end());
  const Index size = sorted.size();
  if ((sorted.head(size - 1).array() == sorted.tail(size - 1).array()).count() > size / 20)
    return {};
  const Vector logits = Vector::LinSpaced(kKnots, -1, 1) * std::log(static_cast<double>(size) / 4);
  const Vector knots = logits.unaryExpr([&](double logit) {
    return sorted[static_cast<Index>(static_cast<double>(size) / (1 + std::exp(-logit)))];
  });
  return outputs.unaryExpr([&](double value) {
    const Index above = std::clamp<Index>(
        std::upper_bound(knots.begin(), knots.end(), value) - knots.begin(), 1, kKnots - 1);
    const double share = (value - knots[above - 1]) / (knots[above] - knots[above - 1] + 1e-300);
    return logits[above - 1] + (logits[1] - logits[0]) * std::clamp(share, 0.0, 1.0);
  });
}

}  // namespace

std::vector<Summaries> summaries_of(const Matrix& parameters, Matrix outputs, Index near,
                                    Random random, ThreadPool& pool) {
  constexpr Index kMostSamples = 1000;
  // In units of the noise. It costs a thousandth of the information, and keeps the density from
  // being singular where outputs are functions of each other.
  constexpr double kAddedNoise = 0.03;
  const Scatter scatter(parameters.topRows(std::min(near, kMostSamples)));
  const Matrix raw = outputs.topRows(1 + parameters.rows());
  outputs = outputs(Eigen::all, informative_columns(outputs.middleRows(1, scatter.count()))).eval();
  // Each summary needs about eight simulations.
  const Index most = std::min(kMostSummaries, std::max(near / 8, parameters.cols() + 2));
  // No density describes a yes-or-no output well, but their sums are nearly Gaussian.
  Index coarse = 0;
  for (const auto column : outputs.middleRows(1, scatter.count()).colwise())
    coarse += 5 * (column.array() == median(column)).count() > 2 * column.size() ? 1 : 0;
  const bool mostly_coarse = 2 * coarse > outputs.cols();
  const bool many = outputs.cols() > most || (mostly_coarse && coarse > 2 * parameters.cols() + 2);
  for (Index k = 0; k < outputs.cols(); ++k) {
    pool.poll();
    // Sums of many counts are nearly continuous, so outputs that will be reduced need no jitter.
    dequantise(outputs.col(k), scatter.count(), !many, random.fork(k));
    if (!many) leave_the_edge(outputs.col(k), scatter.count());
    warp(outputs.col(k), scatter);
    standardise(outputs.col(k), scatter);
  }
  if (outputs.cols() == 0) return {};
  const auto ties_of = [&](const Matrix& rows, double tolerance) -> Vector {
    const Eigen::ArrayXXd offsets = rows.bottomRows(parameters.rows()).rowwise() - rows.row(0);
    return (offsets.abs().rowwise().maxCoeff() <= tolerance).cast<double>();
  };
  const Matrix unreduced = outputs.topRows(many && outputs.cols() <= kMostApart ? raw.rows() : 0);
  double lost = 0;
  if (many) {
    std::tie(outputs, lost) = reduced_outputs(parameters, outputs, near, most);
    for (Index k = 0; k < outputs.cols(); ++k) standardise(outputs.col(k), scatter);
  }
  std::vector<Summaries> ways{{outputs.topRows(1 + parameters.rows()), ties_of(raw, 0), lost}};
  Matrix learnt;
  if (raw.cols() > 2 * parameters.cols() && near >= 40)
    learnt = learnt_summaries(parameters.topRows(std::min(near, 2 * kMostSamples)), raw,
                              ways[0].rows, pool);
  if (learnt.cols() > 0) ways.push_back({learnt, ties_of(learnt, 1e-9), lost});
  for (Index k = 0; k < learnt.cols(); ++k) {
    dequantise(ways[1].rows.col(k), scatter.count(), true, random.fork(raw.cols() + k));
    standardise(ways[1].rows.col(k), scatter);
  }
  // Sums of coarse outputs still tie where all of them are at one extreme, so add more noise.
  constexpr double kAddedToCounts = 0.35;
  const double added = many && mostly_coarse ? kAddedToCounts : kAddedNoise;
  for (Summaries& each : ways) {
    for (double& value : each.rows.bottomRows(parameters.rows()).reshaped())
      value += added * std::sqrt(12.0) * (random.uniform() - 0.5);
  }
  if (raw.cols() <= 2 * parameters.cols() || near < 40) return ways;
  if (!alike(raw.middleRows(1, scatter.count()))) {
    if (unreduced.size() > 0) ways.push_back({unreduced, ways[0].ties, 0, fit_tree_model});
  } else if (raw.cols() <= kMostPooled) {
    if (const Matrix scores = pooled_ranks(raw, scatter.count()); scores.size() > 0)
      ways.push_back({scores, ways[0].ties, 0, fit_pooled_model});
  }
  return ways;
}

}  // namespace pfcore
