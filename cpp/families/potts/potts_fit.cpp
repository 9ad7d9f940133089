#include "families/potts/potts_fit.hpp"

#include "base/float_product.hpp"
#include "base/linalg.hpp"

namespace pfcore {

/// Added to each level's variance.
constexpr float kDamping = 0.2F;
/// The fields take one factor of the inverse where the couplings take two, so their step is longer.
constexpr double kFieldsPace = 4;

PottsFit::PottsFit(const Levels& levels, FloatMatrix target, const FloatVector& shares, Codes edges,
                   ThreadPool& pool)
    : model_(levels, shares),
      average_(model_),
      edges_(std::move(edges)),
      slope_(levels.size(), levels.size()),
      units_((shares.array() + kDamping).rsqrt()) {
  require(edges_.rows() == levels.columns() && edges_.cols() == levels.columns(),
          "edges must have an entry for each pair of columns");
  edges_.diagonal().setZero();
  set_target(std::move(target));
  find_axes(pool);
}

void PottsFit::set_target(FloatMatrix target) {
  require(target.rows() == slope_.rows() && target.cols() == slope_.cols(),
          "the target must have an entry for each pair of levels");
  target_ = std::move(target);
}

void PottsFit::for_each_panel(ThreadPool& pool, const std::function<void(int, int)>& task) const {
  constexpr int kLevelsInPanel = 64;
  const Levels& levels = model_.levels();
  const int width = std::max(kLevelsInPanel * levels.columns() / levels.size(), 1);
  pool.for_each((levels.columns() + width - 1) / width, [&](int panel, int /*worker*/) {
    task(panel * width, std::min((panel + 1) * width, levels.columns()));
  });
}

// By subspace iteration.
void PottsFit::find_axes(ThreadPool& pool) {
  constexpr Index kMostAxes = 24;
  // Of the inverse along the axes. The whole of it would leave them the slowest to converge.
  constexpr double kPower = 0.7;
  const Levels& levels = model_.levels();
  const FloatVector means = units_.cwiseProduct(target_.diagonal());
  slope_ = units_.asDiagonal() * target_ * units_.asDiagonal();
  slope_.noalias() -= means * means.transpose();
  Random random(0);
  Matrix images = Matrix::NullaryExpr(levels.size(), std::min<Index>(kMostAxes, levels.size()),
                                      [&] { return random.normal(); });
  for (int pass = 0; pass < 6; ++pass) {
    // A little of the axes keeps the images independent where the covariance is singular.
    axes_ = orthonormal_basis(images).cast<float>();
    FloatMatrix rows = 1e-3F * axes_.transpose();
    for_each_panel(pool, [&](int first, int end) {
      const int begin = levels.first(first);
      add_float_product(axes_.transpose(), slope_.middleCols(begin, levels.first(end) - begin),
                        rows.col(begin).data());
    });
    images = rows.transpose().cast<double>();
  }
  const Matrix basis = axes_.cast<double>();
  const Spectrum spectrum = spectrum_of(matmul(basis.transpose(), images));
  axes_ = matmul(basis, spectrum.vectors).cast<float>();
  cuts_ = (1 - spectrum.values.array().max(1.0).pow(-kPower)).cast<float>();
}

FloatVector PottsFit::miss_of(const Codes& draws) const {
  const Levels& levels = model_.levels();
  FloatVector counts = FloatVector::Zero(levels.size());
  for (const auto row : draws.rowwise()) {
    for (int i = 0; i < levels.columns(); ++i) ++counts[levels.first(i) + row[i]];
  }
  return target_.diagonal() - counts / static_cast<float>(draws.rows());
}

void PottsFit::clear_uncoupled(int column) {
  const Levels& levels = model_.levels();
  for (int other = 0; other < levels.columns(); ++other) {
    if (edges_(column, other) == 0)
      slope_
          .block(levels.first(other), levels.first(column), levels.count(other),
                 levels.count(column))
          .setZero();
  }
}

void PottsFit::fill_slope(const PottsModel& model, const Codes& draws, const FloatVector& miss,
                          double ridge, int column) {
  const Levels& levels = model.levels();
  const FloatVector& shares = model.shares();
  for (int k = levels.first(column); k < levels.first(column + 1); ++k) {
    slope_.col(k) = target_.col(k) - static_cast<float>(ridge) * model.couplings().col(k) -
                    miss[k] * shares - shares[k] * miss;
  }
  levels.add_pairs(draws,
                   FloatVector::Constant(draws.rows(), -1 / static_cast<float>(draws.rows())),
                   column, slope_);
  clear_uncoupled(column);
}

double PottsFit::squared_covariances() {
  const FloatVector means = target_.diagonal();
  for (Index k = 0; k < means.size(); ++k) slope_.col(k) = target_.col(k) - means[k] * means;
  for (int i = 0; i < model_.levels().columns(); ++i) clear_uncoupled(i);
  return slope_.colwise().squaredNorm().cast<double>().sum();
}

const FloatMatrix& PottsFit::slope(const Codes& draws, PottsPenalty penalty, ThreadPool& pool) {
  model_.levels().check(draws, false);
  const FloatVector miss = miss_of(draws);
  pool.for_each(model_.levels().columns(), [&](int i, int /*worker*/) {
    fill_slope(average_, draws, miss, penalty.ridge, i);
  });
  const auto lasso = static_cast<float>(penalty.lasso);
  if (lasso > 0) slope_ -= (slope_ + average_.couplings()).cwiseMax(-lasso).cwiseMin(lasso);
  slope_.diagonal() = miss;
  return slope_;
}

// Thresholding would spoil a step that mixes the couplings. So one number moves in place of each:
// near zero it changes the subgradient, and once that has reached the lasso, the coupling.
void PottsFit::move_with_lasso(int level, float length, const PottsSteps& steps) {
  constexpr float kStiffness = 0.2F;
  constexpr float kNegligible = 1e-3F;
  const auto lasso = static_cast<float>(steps.penalty.lasso);
  auto own = model_.couplings().col(level);
  auto mean = average_.couplings().col(level);
  const FloatVector both =
      kStiffness * own + pulls_.col(level) +
      (kStiffness * length * units_[level]) * units_.cwiseProduct(slope_.col(level));
  pulls_.col(level) = both.cwiseMax(-lasso).cwiseMin(lasso);
  own = (both - pulls_.col(level)) / kStiffness;
  mean += static_cast<float>(steps.averaging) * (own - mean);
  mean = (own.array() == 0 && mean.array().abs() < kNegligible).select(0, mean);
}

void PottsFit::move_couplings(int column, float length, const PottsSteps& steps) {
  clear_uncoupled(column);
  const Levels& levels = model_.levels();
  for (int k = levels.first(column); k < levels.first(column + 1); ++k) {
    auto own = model_.couplings().col(k);
    auto mean = average_.couplings().col(k);
    if (pulls_.size() > 0) {
      move_with_lasso(k, length, steps);
    } else {
      own += (length * units_[k]) * units_.cwiseProduct(slope_.col(k));
      mean += static_cast<float>(steps.averaging) * (own - mean);
    }
    model_.offsets[k] = -own.dot(model_.shares());
    average_.offsets[k] = -mean.dot(model_.shares());
  }
}

void PottsFit::step(const PottsSteps& steps, Codes& chains, Random random, ThreadPool& pool) {
  const Levels& levels = model_.levels();
  const Index rank = axes_.cols();
  const auto averaging = static_cast<float>(steps.averaging);
  if (steps.penalty.lasso > 0 && pulls_.size() == 0) pulls_.setZero(levels.size(), levels.size());
  for (Index step = 0; step < steps.count; ++step) {
    model_.sweep(chains, {}, Vector::Ones(steps.sweeps), random.fork(step), pool);
    const FloatVector miss = miss_of(chains);
    FloatMatrix along = FloatMatrix::Zero(rank, levels.size());
    for_each_panel(pool, [&](int first, int end) {
      for (int i = first; i < end; ++i) fill_slope(model_, chains, miss, steps.penalty.ridge, i);
      const int begin = levels.first(first);
      for (int k = begin; k < levels.first(end); ++k) {
        if (pulls_.size() > 0) slope_.col(k) -= pulls_.col(k);
        slope_.col(k).array() *= units_[k] * units_.array();
      }
      add_float_product(axes_.transpose(), slope_.middleCols(begin, levels.first(end) - begin),
                        along.col(begin).data());
    });
    // With V for the axes, (1 - V cuts V') slope (1 - V cuts V') = slope + V B + B' V'.
    const Matrix axes = axes_.cast<double>();
    const Matrix cut = (cuts_.asDiagonal() * along).cast<double>();
    const Matrix inner = matmul(cut, axes) * cuts_.cast<double>().asDiagonal();
    const FloatMatrix b = (matmul(inner, axes.transpose()) / 2 - cut).cast<float>();
    FloatMatrix left(levels.size(), 2 * rank);
    FloatMatrix right(2 * rank, levels.size());
    left << axes_, b.transpose();
    right << b, axes_.transpose();
    const auto length = static_cast<float>(
        steps.first_length + (steps.last_length - steps.first_length) * static_cast<double>(step) /
                                 static_cast<double>(steps.count));
    for_each_panel(pool, [&](int first, int end) {
      const int begin = levels.first(first);
      add_float_product(left, right.middleCols(begin, levels.first(end) - begin),
                        slope_.col(begin).data());
      for (int i = first; i < end; ++i) move_couplings(i, length, steps);
    });
    const Vector units = units_.cast<double>();
    const Vector scaled = units.cwiseProduct(miss.cast<double>());
    const Vector damped =
        scaled - matmul(axes, cuts_.cast<double>().cwiseProduct(matmul(axes.transpose(), scaled)));
    model_.fields += (kFieldsPace * length * units.cwiseProduct(damped)).cast<float>();
    average_.fields += averaging * (model_.fields - average_.fields);
  }
}

}  // namespace pfcore
