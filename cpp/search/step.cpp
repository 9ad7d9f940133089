#include "search/step.hpp"

#include <cmath>
#include <utility>

#include "problem/tuning.hpp"
#include "search/probes.hpp"

namespace pfcore {

Vector values_of(const std::vector<SearchParticle>& population) {
  return Vector::NullaryExpr(static_cast<Index>(population.size()),
                             [&](Index i) { return population[i].point.value; });
}

int leader_of(const std::vector<SearchParticle>& population) {
  const auto lower = [](const SearchParticle& a, const SearchParticle& b) {
    return a.point.value + a.point.noise / 2 < b.point.value + b.point.noise / 2;
  };
  return static_cast<int>(std::min_element(population.begin(), population.end(), lower) -
                          population.begin());
}

Step::Step(FunctionProblem& problem, const SearchOptions& options, SearchState state, Index number)
    : problem_(problem),
      options_(options),
      state_(std::move(state)),
      number_(number),
      random_(Random(options.seed).fork(number)),
      spaces_{Space(problem, state_.scales, false), Space(problem, state_.scales, true)} {
  problem_.evaluations = state_.evaluations;
  problem_.limit = options_.budget;
  problem_.whitening = state_.whitening;
}

SearchState Step::finish() {
  state_.evaluations = problem_.evaluations;
  return std::move(state_);
}

Context Step::context_for(bool logarithmic, bool polishing) {
  return {problem_,           space(logarithmic),      state_.noise, options_.budget,
          state_.start_value, options_.damping_factor, polishing};
}

Index Step::verdict_size() const {
  using namespace tuning::answer;
  return std::clamp(options_.budget / kVerdictsInBudget, kLeastRepeats, kMostRepeats);
}

Index Step::closing_size() const {
  const Index checks =
      state_.noise.exact()
          ? AxisProbes::size(problem_.dim(), options_.budget / tuning::answer::kProbesInBudget)
          : verdict_size() / 2;
  return std::min(verdict_size() + checks, options_.budget / 2);
}

Index Step::filled(Index count) const {
  const Index batch = options_.batch_size;
  return std::max(count, std::min((count + batch - 1) / batch * batch, problem_.remaining()));
}

Vector Step::estimate_of(const SearchParticle& particle) const {
  if (!particle.stepper) return particle.point.x;
  return space(particle.logarithmic).to_x(particle.stepper->estimate());
}

double Step::gain_to(double value) const {
  const double gain = state_.start_value - value;
  return gain > 0 && gain < kInfinity ? gain : 0;
}

}  // namespace pfcore
