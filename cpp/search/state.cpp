#include "search/state.hpp"

#include "search/local/response_surface.hpp"

namespace pfcore {

void SearchOptions::validate() const {
  require(budget > 0, "max_nfev must be positive, got ", budget);
  require(batch_size > 0, "batch_size must be positive, got ", batch_size);
  require(gamma > 0 && gamma < kInfinity, "gamma must be positive and finite, got ", gamma);
  require(damping > 0 && damping < kInfinity, "damping must be positive and finite, got ", damping);
}

SearchState::SearchState(Study& its_study, SearchOptions its_options)
    : study(its_study),
      options(its_options),
      scales_(Scales::guessed(study.problem)),
      spaces_{Space(study.problem, scales_, false), Space(study.problem, scales_, true)} {}

void SearchState::set_scales(Scales scales) {
  scales_ = std::move(scales);
  spaces_ = {Space(study.problem, scales_, false), Space(study.problem, scales_, true)};
}

Strategy SearchState::strategy() const {
  return {options.move,
          options.alone,
          study.problem.dim(),
          budget().total(),
          !study.scalar(),
          study.problem.bounds.bounded(),
          space(false).restricted(),
          noise().exact(),
          noise().pairing_helps(),
          noise().additive,
          noise().jumps(),
          noise().heavy_tailed(),
          study.problem.traits.has_derivative,
          log().brought(),
          study.rough()};
}

Context SearchState::context_of(const SearchParticle& particle) const {
  const Vector centre = particle.optimiser     ? particle.optimiser->estimate()
                        : particle.logarithmic ? Vector()
                                               : incumbent.design.centre;
  const Space own = space(particle.logarithmic).linearised_at(centre);
  return {study,
          particle.held ? own.holding(own.from_x(particle.point.x)) : own,
          budget().total(),
          start_value,
          options.damping_factor,
          incumbent.chosen() && &particle == population.data()};
}

Vector SearchState::estimate_of(const SearchParticle& particle) const {
  if (!particle.optimiser) return particle.point.x;
  return space(particle.logarithmic).to_x(particle.optimiser->estimate());
}

Index SearchState::closing_size() const {
  const bool proven = incumbent.tested_early() && !incumbent.unproven();
  return std::min(2 * verdict_size() + (proven ? 0 : design_size()), budget().total() / 2);
}

double SearchState::gain_to(double value) const {
  const double gain = start_value - value;
  return gain > 0 && gain < kInfinity ? gain : 0;
}

int SearchState::leader() const {
  const auto lower = [](const SearchParticle& a, const SearchParticle& b) {
    return a.point.value + a.point.noise / 2 < b.point.value + b.point.noise / 2;
  };
  return static_cast<int>(std::min_element(population.begin(), population.end(), lower) -
                          population.begin());
}

Vector SearchState::values() const {
  return vector_of(population, [&](const auto& each) { return each.point.value; });
}

SearchParticle SearchState::child_of(const SearchParticle& parent, const Point& start,
                                     const Choice& choice, const Matrix& axes) const {
  SearchParticle child{start, {}, parent.logarithmic};
  child.shares = 1;
  child.place = parent.place;
  const Context context = context_of(parent);
  child.optimiser = AnyOptimiser(choice.kind, context, in_coordinates(context.space, start),
                                 choice.damping, axes);
  return child;
}

SearchParticle SearchState::successor_of(const SearchParticle& parent, const Choice& choice) const {
  SearchParticle child = child_of(parent, parent.point, choice);
  if (choice.kind != OptimiserKind::kResponseSurface || !parent.optimiser) return child;
  // Logarithms flatten the region near a bound of zero, where runs that saw no jumps often end.
  if (study.scalar() && noise().jumps() && study.problem.bounds.lower.maxCoeff() <= 0)
    child.logarithmic = false;
  const Context context = context_of(child);
  child.optimiser = AnyOptimiser(
      std::make_unique<ResponseSurface>(context, in_coordinates(context.space, parent.point),
                                        context.space.from_x(estimate_of(parent)),
                                        parent.optimiser->neighbourhood(context_of(parent))));
  return child;
}

void SearchState::show(const Vector& weights) {
  weighed = {Matrix(population.size(), study.problem.dim()), values(), weights};
  for (Index i = 0; i < weighed.x.rows(); ++i) {
    weighed.x.row(i) = population[i].point.x;
    population[i].place = i;
  }
}

void SearchState::record(const Vector& weights) {
  if (log().completed() == history.evaluations()) return;
  std::vector<int> parents;
  Vector dampings(population.size());
  for (const SearchParticle& particle : population) {
    dampings[static_cast<Index>(parents.size())] =
        particle.optimiser ? particle.optimiser->damping() : options.damping;
    parents.push_back(static_cast<int>(particle.place));
  }
  history.record(parents, values(), weights, dampings, log().completed());
  show(weights);
}

}  // namespace pfcore
