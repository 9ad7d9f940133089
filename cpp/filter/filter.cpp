#include "filter/filter.hpp"

#include <algorithm>
#include <cmath>
#include <numeric>
#include <utility>

#include "filter/weights.hpp"

namespace pfcore {
namespace {

Offspring one_child_each(const Population& parents) {
  Offspring offspring;
  for (std::size_t i = 0; i < parents.size(); ++i)
    offspring.add(static_cast<int>(i), parents[i].damping);
  return offspring;
}

const Point& most_credible(const std::vector<Point>& points) {
  return *std::min_element(points.begin(), points.end(), [](const Point& a, const Point& b) {
    return a.value + a.noise < b.value + b.noise;
  });
}

Vector dampings_of(const Population& population) {
  return Vector::NullaryExpr(static_cast<Index>(population.size()),
                             [&](Index i) { return population[i].damping; });
}

}  // namespace

Vector values_of(const Population& population) {
  Vector values(population.size());
  for (Index i = 0; i < values.size(); ++i) values[i] = population[i].point.value;
  return values;
}

void Offspring::add(int ancestor, double its_damping) {
  ancestors.push_back(ancestor);
  damping.push_back(its_damping);
}

void FilterOptions::validate() const {
  require(recombination >= 0 && recombination <= 1, "recombination must be from 0 to 1");
  require(jitter >= 0 && jitter < kInfinity, "jitter must be finite and not negative");
  require(gamma > 0 && gamma < kInfinity, "gamma must be positive and finite, got ", gamma);
  require(damping > 0 && damping < kInfinity, "damping must be positive and finite, got ", damping);
  require(delay >= 0, "delay must not be negative, got ", delay);
}

Filter::Filter(std::shared_ptr<Move> move, const RowMatrix& starts, FilterOptions options)
    : move_(std::move(move)), options_(options), population_(starts.rows()) {
  options_.validate();
  const Box& bounds = move_->problem().bounds();
  require(starts.rows() > 0, "x0 must hold at least one particle");
  require(starts.cols() == bounds.size(), "x0 must have ", bounds.size(), " columns");
  for (Index i = 0; i < starts.rows(); ++i) {
    population_[i].point.x = starts.row(i);
    population_[i].damping = options_.damping;
    require(starts.row(i).allFinite() && bounds.contains(population_[i].point.x), "x0[", i,
            "] is outside the bounds or sign constraints");
  }
  weights_.setConstant(starts.rows(), 1.0 / static_cast<double>(starts.rows()));
  offspring_ = one_child_each(population_);
}

Random Filter::stream(Stream purpose) const {
  return Random(options_.seed).fork(iteration()).fork(purpose);
}

void Filter::start(ThreadPool& pool) {
  if (evaluations_ > 0) return;
  moved_ = population_;
  move_->problem().evaluations = 0;
  std::vector<Point*> batch;
  for (Particle& particle : moved_) batch.push_back(&particle.point);
  move_->problem().evaluate(batch, stream(kStart), pool);
  population_.swap(moved_);
  evaluations_ = move_->problem().evaluations;
}

// The numbers are those of the paper's algorithm. Step 7 is `answer`, and step 8 the caller's.
void Filter::step(ThreadPool& pool) {
  start(pool);  // 1
  Problem& problem = move_->problem();
  problem.evaluations = evaluations_;

  copy_offspring(pool);
  vary_offspring(pool);
  move_->advance(moved_, stream(kMove), pool);   // 2, 3
  Vector weights = weigh(moved_);                // 4, 5, 6
  Offspring offspring = breed(moved_, weights);  // 9

  history_.record(offspring_.ancestors, values_of(moved_), weights, dampings_of(moved_),
                  problem.evaluations);  // 10
  population_.swap(moved_);
  weights_ = std::move(weights);
  offspring_ = std::move(offspring);
  evaluations_ = problem.evaluations;
}

void Filter::copy_offspring(ThreadPool& pool) {
  moved_.resize(offspring_.ancestors.size());
  pool.for_each(static_cast<int>(moved_.size()), [&](int i, int /*worker*/) {
    moved_[i] = population_[offspring_.ancestors[i]];
    moved_[i].damping = offspring_.damping[i];
  });
}

void Filter::vary_offspring(ThreadPool& pool) {
  if (options_.recombination == 0 && options_.jitter == 0) return;
  Problem& problem = move_->problem();
  Random random = stream(kVary);
  std::vector<Point*> displaced;
  for (Particle& child : moved_) {
    Vector x = child.point.x;
    if (iteration() > options_.delay && random.uniform() < options_.recombination) {
      const int mate = offspring_.ancestors[random.below(static_cast<int>(moved_.size()))];
      for (Index k = 0; k < x.size(); ++k) {
        if (random.uniform() < 0.5) x[k] = population_[mate].point.x[k];
      }
    }
    for (double& coordinate : x) coordinate += options_.jitter * random.normal();
    x = problem.bounds().clamp(x);
    if (x == child.point.x || !problem.admits(x)) continue;
    child.point.x = x;
    displaced.push_back(&child.point);
  }
  problem.evaluate(displaced, random.fork(0), pool);
}

Vector Filter::weigh(const Population& particles) const {
  const Vector values = values_of(particles);
  if (options_.ranking) return ranking_weights(values);
  const Point& best = particles[ranking(values)[0]].point;
  return gaussian_weights(values, move_->problem().observation_noise(best));
}

Offspring Filter::breed(const Population& parents, const Vector& weights) const {
  if (options_.method == Method::kNaive || iteration() < options_.delay) {
    return one_child_each(parents);
  }
  Offspring offspring;
  const int count = static_cast<int>(parents.size());
  for (const int ancestor : resample(options_.resampling, weights, count, stream(kResample))) {
    const bool on_ladder = options_.method == Method::kModified && !offspring.ancestors.empty() &&
                           offspring.ancestors.back() == ancestor;
    offspring.add(ancestor,
                  on_ladder ? std::clamp(offspring.damping.back() / options_.gamma, 1e-300, 1e300)
                            : parents[ancestor].damping);
  }
  return offspring;
}

std::pair<Point, Index> Filter::answer(ThreadPool& pool) {
  constexpr std::size_t kShortlistSize = 3;
  constexpr int kRepeats = 8;
  start(pool);
  Problem& problem = move_->problem();
  problem.evaluations = evaluations_;
  std::vector<Point> shortlist;
  for (const int i : ranking(values_of(population_))) {
    if (shortlist.size() < kShortlistSize) shortlist.push_back(population_[i].point);
  }
  // Where the particles surround one minimum, their mean is nearer to it than any of them.
  Point mean;
  mean.x.setZero(problem.bounds().size());
  for (Index i = 0; i < weights_.size(); ++i) mean.x += weights_[i] * population_[i].point.x;
  mean.x = problem.bounds().clamp(mean.x);
  shortlist.push_back(mean);
  shortlist = remeasure(problem, shortlist, kRepeats, stream(kShortlist), pool);

  // Selection keeps the particles whose residuals happened to look small, which then hardly move.
  // A step from pooled measurements removes the error that this leaves.
  std::vector<Point> finalists;
  for (const Vector& x : move_->refinements(most_credible(shortlist)))
    finalists.emplace_back().x = x;
  finalists = remeasure(problem, finalists, kRepeats, stream(kFinalists), pool);
  finalists.push_back(most_credible(shortlist));
  Point verdict =
      remeasure(problem, {most_credible(finalists)}, kRepeats, stream(kVerdict), pool).front();
  return {std::move(verdict), problem.evaluations};
}

}  // namespace pfcore
