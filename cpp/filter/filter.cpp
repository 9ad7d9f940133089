#include "filter/filter.hpp"

#include <algorithm>
#include <cmath>
#include <utility>

#include "base/weights.hpp"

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
  return vector_of(population, [&](const auto& each) { return each.damping; });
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

Filter::Filter(const std::shared_ptr<Move>& move, const RowMatrix& starts, FilterOptions options)
    : Filter(move->problem(), starts, options) {
  move_ = move;
}

Filter::Filter(Problem& problem, const RowMatrix& starts, FilterOptions options)
    : problem_(&problem), options_(options), population_(starts.rows()) {
  options_.validate();
  const Box& bounds = problem_->bounds();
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
  problem_->evaluations = 0;
  std::vector<Point*> batch;
  for (Particle& particle : moved_) batch.push_back(&particle.point);
  problem_->evaluate(batch, stream(kStart), pool);
  take_starts(std::move(moved_), problem_->evaluations);
}

void Filter::take_starts(Population measured, Index evaluations) {
  population_ = std::move(measured);
  evaluations_ = evaluations;
}

// The numbers are those of the paper's algorithm. Step 7 is `answer`, and step 8 the caller's.
void Filter::step(ThreadPool& pool) {
  start(pool);  // 1
  problem_->evaluations = evaluations_;
  const std::vector<Point*> displaced = make_children(moved_, pool);
  if (!displaced.empty()) problem_->evaluate(displaced, stream(kVary).fork(0), pool);
  move_->advance(moved_, stream(kMove), pool);  // 2, 3
  select(moved_, problem_->evaluations);
}

void Filter::select(Population& children, Index evaluations) {
  Vector weights = weigh(children);                             // 4, 5, 6
  Offspring offspring = resample_offspring(children, weights);  // 9
  history_.record(offspring_.ancestors, values_of(children), weights, dampings_of(children),
                  evaluations);  // 10
  population_.swap(children);
  weights_ = std::move(weights);
  offspring_ = std::move(offspring);
  evaluations_ = evaluations;
}

std::vector<Point*> Filter::make_children(Population& children, ThreadPool& pool) const {
  children.resize(offspring_.ancestors.size());
  pool.for_each(static_cast<int>(children.size()), [&](int i, int /*worker*/) {
    children[i] = population_[offspring_.ancestors[i]];
    children[i].damping = offspring_.damping[i];
  });
  std::vector<Point*> displaced;
  if (options_.recombination == 0 && options_.jitter == 0) return displaced;
  Random random = stream(kVary);
  for (Particle& child : children) {
    Vector x = child.point.x;
    if (iteration() > options_.delay && random.uniform() < options_.recombination) {
      const int mate = offspring_.ancestors[random.below(static_cast<int>(children.size()))];
      for (Index k = 0; k < x.size(); ++k) {
        if (random.uniform() < 0.5) x[k] = population_[mate].point.x[k];
      }
    }
    for (double& coordinate : x) coordinate += options_.jitter * random.normal();
    x = problem_->bounds().clamp(x);
    if (x == child.point.x || !problem_->admits(x)) continue;
    child.point.x = x;
    displaced.push_back(&child.point);
  }
  return displaced;
}

Vector Filter::weigh(const Population& particles) const {
  const Vector values = values_of(particles);
  if (options_.ranking) return ranking_weights(values);
  const Point& best = particles[ranking(values)[0]].point;
  return gaussian_weights(values, problem_->observation_noise(best));
}

Offspring Filter::resample_offspring(const Population& parents, const Vector& weights) const {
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
  Problem& problem = *problem_;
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
  if (move_) {
    for (const Vector& x : move_->refinements(most_credible(shortlist)))
      finalists.push_back(Point::at(x));
  }
  finalists = remeasure(problem, finalists, kRepeats, stream(kFinalists), pool);
  finalists.push_back(most_credible(shortlist));
  Point verdict =
      remeasure(problem, {most_credible(finalists)}, kRepeats, stream(kVerdict), pool).front();
  return {std::move(verdict), problem.evaluations};
}

void Filter::transfer(const Fields& io) {
  io("evaluations", evaluations_);
  io.list("particles", population_, [&](const Fields& item, Particle& particle) {
    item.positive("damping", particle.damping);
    particle.point.transfer(item, problem_->bounds().size());
    item.expect(problem_->bounds().contains(particle.point.x));
    item.expect(particle.point.failed() || problem_->recognises(particle.point));
  });
  const auto count = static_cast<int>(population_.size());
  io("weights", weights_, count);
  io.list("ancestors", offspring_.ancestors,
          [&](const Fields& item, int& ancestor) { item.whole("each", ancestor, count - 1); });
  io.list("dampings", offspring_.damping,
          [](const Fields& item, double& damping) { item.positive("each", damping); });
  io.expect(count > 0 && offspring_.ancestors.size() == population_.size() &&
            offspring_.damping.size() == population_.size());
  history_.transfer(io.within("history"));
}

}  // namespace pfcore
