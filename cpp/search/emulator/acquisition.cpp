#include "search/emulator/acquisition.hpp"

#include "base/linalg.hpp"
#include "base/normal.hpp"
#include "base/statistics.hpp"

namespace pfcore {

Acquisition::Acquisition(const Emulator& emulator, const Vector& least, const Matrix& pending,
                         Index count, bool explores, Random random)
    : emulator_(emulator) {
  constexpr Index kCandidates = 150;
  constexpr Index kMoreForEachPoint = 8;
  // The leading principal components hold nearly all the uncertainty.
  constexpr Index kMostOutputs = 10;
  // One noisy evaluation alone can change little, which would make the search too timid. So each is
  // valued as if it were this many.
  constexpr double kLookahead = 3;
  constexpr double kStiffness = 10;
  const GaussianProcess& process = emulator.process();
  const Kernel& kernel = process.kernel();
  const auto units = emulator.spreads().asDiagonal();
  // A slope that remains at the minimum presses on a bound, so small changes in it move nothing.
  Matrix hessian = units * emulator.hessian(least) * units;
  hessian.diagonal() += kStiffness * (units * emulator.gradient(least)).cwiseAbs();
  const Spectrum spectrum = spectrum_of(hessian);
  curvatures_ = spectrum.values.cwiseMax(1e-300);
  directions_ = units * spectrum.vectors;

  points_ = candidates(least, kCandidates + kMoreForEachPoint * count, explores, random);
  append_rows(points_, pending, kNoLimit);
  mapped_ = kernel.mapped(points_);
  queries_ = process.values_at(points_);
  const Matrix means = process.means(queries_);
  const Matrix variances = process.variances(points_, queries_);
  values_ = emulator.objective().values(means);
  pulls_ = emulator.objective().gradient(means);
  noise_shape_ = emulator.noise_shape_at(values_) / kLookahead;
  // A failed call teaches almost nothing, so a point that may fail must promise far more.
  chances_ = emulator.chances(points_).array().pow(4);

  const Matrix jacobian = matmul(process.jacobian(least), directions_);
  const GaussianProcess::Queries slopes{
      matmul(directions_.transpose(), process.slopes_at(least).rotated)};
  const Matrix prior_slopes =
      matmul(kernel.slopes(mapped_.row(0), mapped_), directions_).transpose();
  const Vector prior = process.prior(mapped_, mapped_.topRows(1));
  for (Index k = 0; k < std::min(means.cols(), kMostOutputs); ++k) {
    Output& output = outputs_.emplace_back();
    output.variances = variances.col(k) / process.scales()[k];
    output.with_minimum =
        prior - process.explained({queries_.rotated.topRows(1)}, queries_, k).transpose();
    output.slopes = pulls_(0, k) * (prior_slopes - process.explained(slopes, queries_, k));
    if (!emulator.objective().scalar())
      output.slopes += jacobian.row(k).transpose() * output.with_minimum.transpose();
    output.factors.resize(points_.rows(), 0);
  }
  for (Index i = points_.rows() - pending.rows(); i < points_.rows(); ++i) await(i);
}

// Some candidates are the minimum with a few coordinates redrawn, or all. As many may
// lie around its rivals. The rest lie on
// ellipsoidal contours around it, at random heights.
Matrix Acquisition::candidates(const Vector& least, Index count, bool explores,
                               Random& random) const {
  constexpr double kShareRedrawn = 0.2;
  // In units of `usual_height`, drawn log-uniformly.
  constexpr double kLeastRise = 0.003;
  constexpr double kMostRise = 1.5;
  const Space& space = emulator_.context().space;
  const Box& bounds = space.bounds();
  const Vector scale = space.scale_at(least);
  const Index dim = least.size();
  const auto n = static_cast<double>(dim);
  const auto anywhere = [&](Index k) {
    const double width = bounds.upper[k] - bounds.lower[k];
    return width <= 2 * scale[k] ? bounds.lower[k] + random.uniform() * width
                                 : least[k] + emulator_.spreads()[k] * random.normal();
  };
  const double most_rise = kMostRise * emulator_.usual_height();
  const std::vector<Index> rivals = explores ? emulator_.rivals(kMostRivals) : std::vector<Index>();
  Matrix points(count, dim);
  for (Index i = 0; i < count; ++i) {
    Vector u = least;
    if (i > 0 && random.uniform() < kShareRedrawn) {
      const double share = std::pow(n, -random.uniform());
      const Index one = random.below(static_cast<int>(dim));
      for (Index k = 0; k < dim; ++k) {
        if (k == one || random.uniform() < 2 * share - 1 / n) u[k] = anywhere(k);
      }
    } else if (i > 0 && !rivals.empty() && random.uniform() < kShareRedrawn) {
      u = emulator_.points().row(rivals[random.below(static_cast<int>(rivals.size()))]);
      const double length = std::pow(kLeastRise, random.uniform() / 2);
      for (Index k = 0; k < dim; ++k)
        u[k] += space.whole()[k] ? 0 : length * emulator_.spreads()[k] * random.normal();
    } else if (i > 0) {
      const double rise = most_rise * std::pow(kLeastRise / kMostRise, random.uniform());
      const Vector lengths =
          (2 * rise / curvatures_.array()).sqrt().min(2 * std::sqrt(n) * random.uniform());
      const Vector direction = random.normals(dim);
      u += matmul(directions_, lengths.cwiseProduct(direction.normalized()));
    }
    points.row(i) = emulator_.context().study.problem.rounded(bounds.clamp(u));
  }
  return points;
}

Vector Acquisition::gains() const {
  // Taking the outputs as independent and the model as right overrates both parts of the gain.
  constexpr double kShareOfLead = 0.7;
  constexpr double kShareOfSlopes = 0.5;
  const GaussianProcess& process = emulator_.process();
  const Vector noise = process.noise();
  // Variances of an evaluation's effect on the slopes, and on its point's lead over the minimum.
  Eigen::ArrayXXd in_slopes = Eigen::ArrayXXd::Zero(curvatures_.size(), points_.rows());
  Eigen::ArrayXd in_lead = Eigen::ArrayXd::Zero(points_.rows());
  Eigen::ArrayXd doubt = in_lead;
  for (Index k = 0; k < static_cast<Index>(outputs_.size()); ++k) {
    const Output& output = outputs_[k];
    const double scale = process.scales()[k];
    const Eigen::ArrayXd share =
        scale / (output.variances + noise[k] / scale * noise_shape_).array();
    in_slopes += output.slopes.array().square().rowwise() * share.transpose();
    in_lead +=
        share * (pulls_.col(k).cwiseProduct(output.variances) - pulls_(0, k) * output.with_minimum)
                    .array()
                    .square();
    // Uncertain residuals have a larger expected sum of squares than their means do.
    doubt += emulator_.objective().bias(Vector::Constant(1, scale)) * output.variances.array();
  }
  // Where there is little curvature, the minimum is taken to move by about a spread.
  const Eigen::ArrayXd by_slopes =
      (in_slopes / ((in_slopes.sqrt()).colwise() + curvatures_.array())).colwise().sum() / 2;
  return Vector::NullaryExpr(points_.rows(), [&](Index i) {
    const double deviation = kShareOfLead * std::sqrt(in_lead[i]) + 1e-300;
    const double score =
        std::clamp((values_[0] - values_[i] + doubt[0] - doubt[i]) / deviation, -30.0, 1e100);
    const double by_lead =
        deviation * (std::exp(normal_log_density(score)) + score * normal_cdf(score));
    const double gain = chances_[i] * (by_lead + kShareOfSlopes * by_slopes[i]);
    return chances_[i] > 0 && gain >= 0 ? gain : -1;
  });
}

// Conditions on a pending evaluation: the posterior covariances do not depend on its outputs.
void Acquisition::await(Index candidate) {
  const GaussianProcess& process = emulator_.process();
  const Vector prior = process.prior(mapped_, mapped_.row(candidate));
  const Vector ratios = process.noise().cwiseQuotient(process.scales());
  for (Index k = 0; k < static_cast<Index>(outputs_.size()); ++k) {
    Output& output = outputs_[k];
    const double root =
        std::sqrt(output.variances[candidate] + ratios[k] * noise_shape_[candidate]);
    const Vector factor =
        (prior - process.explained({queries_.rotated.row(candidate)}, queries_, k).transpose() -
         matmul(output.factors, output.factors.row(candidate).transpose())) /
        root;
    output.variances = (output.variances - factor.cwiseAbs2()).cwiseMax(0.0);
    output.slopes -= (output.slopes.col(candidate) / root).eval() * factor.transpose();
    output.with_minimum -= factor[0] * factor;
    output.factors.conservativeResize(Eigen::NoChange, output.factors.cols() + 1);
    output.factors.rightCols(1) = factor;
  }
  // Later candidates must also beat this one.
  values_[0] = std::min(values_[0], values_[candidate]);
  chances_[candidate] = 0;
}

Vector Acquisition::take() { return take_best(gains()); }

// The knowledge gradient looks one evaluation ahead, and a rival basin takes many to explore.
Vector Acquisition::take_distant() {
  Eigen::ArrayXd variances = Eigen::ArrayXd::Zero(points_.rows());
  for (Index k = 0; k < static_cast<Index>(outputs_.size()); ++k) {
    const Vector& own = outputs_[k].variances;
    variances += emulator_.process().scales()[k] * pulls_.col(k).array().square() * own.array();
  }
  const Vector hopes = Vector::NullaryExpr(points_.rows(), [&](Index i) {
    const bool open = chances_[i] > 0.5 && emulator_.distant(points_.row(i), points_.row(0));
    return open ? values_[0] - values_[i] + kClear * std::sqrt(variances[i]) : -kInfinity;
  });
  return hopes.maxCoeff() > 0 ? take_best(hopes) : take();
}

Vector Acquisition::take_best(const Vector& merits) {
  const std::vector<int> order = ranking(-merits);
  Index chosen = order[0];
  for (const int i : order) {
    if (chances_[i] == 0) break;
    if (emulator_.context().space.allows(points_.row(i))[0]) {
      chosen = i;
      break;
    }
    chances_[i] = 0;
  }
  await(chosen);
  return points_.row(chosen);
}

Vector Acquisition::take_minimum() {
  await(0);
  return points_.row(0);
}

}  // namespace pfcore
