#include "move/evolution_move.hpp"

#include <algorithm>
#include <cmath>
#include <optional>

#include "base/linalg.hpp"
#include "move/quadratic_model.hpp"

namespace pfcore {
namespace {

/// Kendall's rank correlation.
double concordance(const Vector& a, const Vector& b) {
  double sum = 0;
  for (Index i = 0; i < a.size(); ++i) {
    for (Index j = 0; j < i; ++j) sum += (a[i] < a[j]) == (b[i] < b[j]) ? 1 : -1;
  }
  return 2 * sum / static_cast<double>(a.size() * (a.size() - 1));
}

/// One particle's generation. Its `shape` holds the covariance, in units of the variables' scales,
/// then the columns below; its `memory` holds the numbers below.
class Generation {
 public:
  enum Column { kMean, kUnit, kWidthPath, kShapePath, kColumns };
  enum Number { kWidth, kSize, kNumbers };

  static bool started(const Particle& particle, Index dim) {
    return particle.shape.rows() == dim && particle.shape.cols() == dim + kColumns &&
           particle.memory.size() == kNumbers && particle.memory[kSize] >= 4 &&
           particle.memory[kSize] <= 1e5 && particle.shape.allFinite();
  }

  /// Columns that take standard normal draws to steps.
  static Matrix axes_of(const Particle& particle, Index dim) {
    const Spectrum spectrum = spectrum_of(particle.shape.leftCols(dim));
    return particle.memory[kWidth] * particle.shape.col(dim + kUnit).asDiagonal() *
           spectrum.vectors * lengths_of(spectrum).asDiagonal();
  }

  Generation(const FunctionProblem& problem, Particle& particle, Random random)
      : problem_(problem), particle_(particle), dim_(problem.dim()) {
    if (!started(particle, dim_)) begin();
    const Spectrum spectrum = spectrum_of(particle.shape.leftCols(dim_));
    turn_ = spectrum.vectors;
    lengths_ = lengths_of(spectrum);
    const auto size = static_cast<Index>(particle.memory[kSize]);
    points_.resize(size, dim_);
    values_.setConstant(size, kInfinity);
    const Matrix axes = axes_of(particle, dim_);
    for (Index i = 0; i < size; ++i) {
      const Vector draw = Vector::NullaryExpr(dim_, [&] { return random.normal(); });
      points_.row(i) = problem.bounds().clamp(column(kMean) + axes * draw);
    }
    if (const auto model = fit()) {
      points_.row(0) = problem.bounds().clamp(column(kMean) + axes * optimum_of(*model));
      points_ = points_(ranking(model->predict(whitened(points_))), Eigen::all).eval();
      prediction_ = model->predict(whitened(points_));
    }
  }

  /// The points to evaluate next: a few at first, and the rest if the model cannot rank them.
  std::vector<Vector> wanted() {
    Index end = points_.rows();
    if (evaluated_ == 0 && prediction_.size() > 0) {
      end = std::max<Index>(1, points_.rows() / 8);
    } else if (evaluated_ > 0 && evaluated_ < end && model_ranks_well()) {
      end = evaluated_;
    }
    std::vector<Vector> list;
    for (Index i = evaluated_; i < end; ++i) list.emplace_back(points_.row(i));
    return list;
  }

  void take(const std::vector<Point>& measured) {
    for (const Point& point : measured) {
      values_[evaluated_++] = point.value;
      if (point.value < best_.value) best_ = point;
    }
    const Index full = QuadraticModel::size(dim_, QuadraticModel::richest(dim_, kInfinity));
    remember(particle_.archive, measured, std::max(2 * full, 2 * points_.rows()));
  }

  const Point& best() const { return best_; }

  /// Moves the mean towards the better half, and adapts the covariance and the width.
  void adapt() {
    const Vector& scores = evaluated_ < points_.rows() ? prediction_ : values_;
    const std::vector<int> order = ranking(scores);
    if (!(scores[order[0]] < kInfinity)) return;
    note_progress(scores, order);
    const Index parents = points_.rows() / 2;
    const auto n = static_cast<double>(dim_);
    Vector weights = std::log(parents + 0.5) -
                     Eigen::ArrayXd::LinSpaced(parents, 1, static_cast<double>(parents)).log();
    weights /= weights.sum();
    const double mass = 1 / weights.squaredNorm();
    const std::vector<int> chosen(order.begin(), order.begin() + parents);
    const Matrix normal = whitened(points_(chosen, Eigen::all));
    const Matrix steps = normal * lengths_.asDiagonal() * turn_.transpose();
    const Vector shift = steps.transpose() * weights;

    double& width = particle_.memory[kWidth];
    column(kMean) =
        problem_.bounds().clamp(column(kMean) + width * column(kUnit).cwiseProduct(shift));
    const double width_rate = (mass + 2) / (n + mass + 5);
    const double shape_rate = (4 + mass / n) / (n + 4 + 2 * mass / n);
    column(kWidthPath) =
        (1 - width_rate) * column(kWidthPath) +
        std::sqrt(width_rate * (2 - width_rate) * mass) * turn_ * (normal.transpose() * weights);
    const double drift =
        column(kWidthPath).norm() / (std::sqrt(n) * (1 - 1 / (4 * n) + 1 / (21 * n * n)));
    column(kShapePath) *= 1 - shape_rate;
    if (drift < 1.4 + 2 / (n + 1))
      column(kShapePath) += std::sqrt(shape_rate * (2 - shape_rate) * mass) * shift;
    const double path_share = 2 / (square(n + 1.3) + mass);
    const double parents_share =
        std::min(1 - path_share, 2 * (mass - 1.75 + 1 / mass) / (square(n + 2) + mass));
    particle_.shape.leftCols(dim_) =
        (1 - path_share - parents_share) * particle_.shape.leftCols(dim_) +
        path_share * column(kShapePath) * column(kShapePath).transpose() +
        parents_share * gram(weights.cwiseSqrt().asDiagonal() * steps);
    width = std::clamp(width * std::exp(std::min(1.0, width_rate / (1 + width_rate) * (drift - 1))),
                       1e-150, 1e30);
  }

 private:
  static Vector lengths_of(const Spectrum& spectrum) {
    return spectrum.values.cwiseMax(1e-15 * spectrum.values.maxCoeff() + 1e-280).cwiseSqrt();
  }

  Eigen::Ref<Vector> column(Column which) const { return particle_.shape.col(dim_ + which); }

  // A wide start also gets a larger generation, which sees through ripples.
  void begin() {
    const double width = std::clamp(0.2 / particle_.damping, 1e-3, 0.35);
    const double size = (4 + 3 * std::log(static_cast<double>(dim_))) *
                        std::clamp(1 / particle_.damping, 1.0, 64.0);
    particle_.shape.setIdentity(dim_, dim_ + kColumns);
    particle_.memory = Eigen::Vector2d(width, std::max(6.0, std::floor(size)));
    particle_.archive.resize(0, 0);
    column(kMean) = particle_.point.x;
    column(kUnit) = problem_.scale_at(particle_.point.x);
  }

  Matrix whitened(const Matrix& x) const {
    const Vector unit = particle_.memory[kWidth] * column(kUnit);
    return (x.rowwise() - column(kMean).transpose()) * unit.cwiseInverse().asDiagonal() * turn_ *
           lengths_.cwiseInverse().asDiagonal();
  }

  /// Better points weigh more.
  std::optional<QuadraticModel> fit() const {
    const Matrix& archive = particle_.archive;
    if (archive.cols() != dim_ + 1 || archive.rows() < dim_ + 4) return std::nullopt;
    Vector weights(archive.rows());
    weights(ranking(archive.col(dim_))) = Vector::LinSpaced(archive.rows(), 20, 1).cwiseAbs2();
    QuadraticModel model(whitened(archive.leftCols(dim_)), archive.col(dim_), weights,
                         QuadraticModel::richest(dim_, static_cast<double>(archive.rows())), 0);
    if (!model.predict(whitened(points_)).allFinite()) return std::nullopt;
    return model;
  }

  /// No further from the mean than a draw might be.
  Vector optimum_of(const QuadraticModel& model) const {
    const Spectrum spectrum = spectrum_of(model.hessian(0));
    const Vector slopes =
        spectrum.vectors.transpose() * model.jacobian(Vector::Zero(dim_)).transpose();
    const double longest = std::sqrt(static_cast<double>(dim_)) + 2.0 * dim_ / (dim_ + 2.0);
    const Vector curvatures =
        spectrum.values.cwiseMax(slopes.cwiseAbs() / longest).cwiseMax(1e-300);
    const Vector step = -spectrum.vectors * slopes.cwiseQuotient(curvatures);
    return step.allFinite() ? Vector(step * std::min(1.0, longest / step.norm()))
                            : Vector::Zero(dim_);
  }

  bool model_ranks_well() {
    const auto model = fit();
    if (!model || !values_.head(evaluated_).allFinite()) return false;
    const Matrix recent = particle_.archive.bottomRows(
        std::min<Index>(particle_.archive.rows(), std::max<Index>(15, points_.rows())));
    prediction_ = model->predict(whitened(points_));
    return concordance(model->predict(whitened(recent.leftCols(dim_))), recent.col(dim_)) >= 0.85;
  }

  /// The generation's spread of values bounds what is left to gain here.
  void note_progress(const Vector& scores, const std::vector<int>& order) {
    const double median = scores[order[order.size() / 2]];
    const double spread = median < kInfinity ? median - scores[order[0]] : particle_.gain;
    particle_.gain = particle_.age == 0 ? spread : (particle_.gain + spread) / 2;
    const double precision = particle_.stage == Stage::kPolishing ? 1e-15 : 1e-5;
    const double width = particle_.memory[kWidth] * lengths_.maxCoeff();
    const bool flat =
        particle_.gain <= std::max(1.2 * particle_.spread, precision * std::abs(best_.value)) ||
        width < precision;
    particle_.stalls = flat ? particle_.stalls + 1 : 0;
  }

  const FunctionProblem& problem_;
  Particle& particle_;
  Index dim_;
  Matrix turn_;
  Vector lengths_;
  Matrix points_;
  Vector values_;
  Vector prediction_;
  Index evaluated_ = 0;
  Point best_;
};

}  // namespace

void EvolutionMove::advance(Population& particles, Random random, ThreadPool& /*pool*/) {
  const auto repeats = [](const Particle& each) {
    return each.age % 3 == 0 && (each.spread > 0 || each.age < 6);
  };
  std::vector<Generation> generations;
  generations.reserve(particles.size());
  for (Particle& particle : particles)
    generations.emplace_back(*problem_, particle, random.fork(generations.size()));

  for (const bool first : {true, false}) {
    Batch batch;
    std::vector<Index> counts;
    for (std::size_t i = 0; i < particles.size(); ++i) {
      if (first && repeats(particles[i])) batch.add(particles[i].point.x, random.bits());
      const std::vector<Vector> wanted = generations[i].wanted();
      for (const Vector& x : wanted) batch.add(x, random.bits());
      counts.push_back(static_cast<Index>(wanted.size()));
    }
    const std::vector<Point> measured = problem_->measure(std::move(batch));
    auto next = measured.begin();
    for (std::size_t i = 0; i < particles.size(); next += counts[i++]) {
      if (first && repeats(particles[i])) absorb_replicate(particles[i], *next++);
      generations[i].take({next, next + counts[i]});
    }
  }

  for (std::size_t i = 0; i < particles.size(); ++i) {
    Particle& particle = particles[i];
    const Point& best = generations[i].best();
    generations[i].adapt();
    if (best.value < particle.point.value + 3 * particle.spread) accept(particle, best);
    particle.stalls += best.failed() ? 1 : 0;
    ++particle.age;
  }
}

bool EvolutionMove::settled(const Particle& particle) const { return particle.stalls >= 4; }

Matrix EvolutionMove::neighbourhood(const Particle& particle) const {
  const Index dim = problem_->dim();
  if (!Generation::started(particle, dim)) return FunctionMove::neighbourhood(particle);
  return 1.5 * std::sqrt(static_cast<double>(dim)) * Generation::axes_of(particle, dim);
}

}  // namespace pfcore
