#include "search/neighbours.hpp"

namespace pfcore {

void add_options(const SearchState& state, const std::vector<Point>& known,
                 std::vector<SearchParticle>& particles) {
  constexpr double kMostOptions = 10;
  constexpr Index kStepsForAnOption = 30;  // In units of n + 1 evaluations.
  const FunctionProblem& problem = state.study.problem;
  if (!state.study.scalar() || problem.whole.all() || state.options.alone) return;
  Index room = state.left() / (kStepsForAnOption * (problem.dim() + 1));
  const Vector ranges = problem.bounds.upper - problem.bounds.lower;
  for (Index k = 0; k < problem.dim(); ++k) {
    if (!problem.whole[k] || !(ranges[k] < std::min(kMostOptions, static_cast<double>(room))))
      continue;
    for (Index step = 0; step <= static_cast<Index>(ranges[k]); ++step, --room) {
      const double value = problem.bounds.lower[k] + static_cast<double>(step);
      const auto found = std::find_if(known.begin(), known.end(),
                                      [&](const Point& each) { return each.x[k] == value; });
      Vector x = (found == known.end() ? known[0] : *found).x;
      x[k] = value;
      SearchParticle start{Point::at(state.space(false).nearest(x))};
      start.held = true;
      particles.push_back(
          state.child_of(start, start.point, {state.strategy().initial_optimisers()[0]}));
      particles.back().held = particles.back().initial = true;
    }
  }
}

bool tries_neighbours(const SearchState& state) {
  const Mask& whole = state.study.problem.whole;
  return state.study.scalar() && state.noise().exact() && !state.options.alone && whole.any() &&
         !whole.all();
}

bool visit_neighbours(SearchState& state, Index moving) {
  if (!tries_neighbours(state) || !state.best().resting || state.best().point.failed())
    return false;
  const Vector x = state.best().point.x;
  if (state.study.problem.same_whole_numbers(state.visited, x)) {
    state.neighbours_settled = state.neighbours_settled || moving == 0;
    return !state.neighbours_settled;
  }
  state.neighbours_settled = true;
  const auto visit = [&](const Vector& shift) {
    const Point start = Point::at(state.space(false).nearest(x + shift));
    if (state.study.problem.same_whole_numbers(start.x, x)) return;
    state.population.push_back(
        state.child_of(state.best(), start, state.strategy().for_neighbour()));
    state.neighbours_settled = false;
  };
  for (Index k = 0; k < x.size(); ++k) {
    if (!state.study.problem.whole[k]) continue;
    for (const double sign : {1, -1}) visit(sign * Vector::Unit(x.size(), k));
  }
  // Also extrapolate the last move, which may well lead further.
  if (state.visited.size() > 0) visit(2 * (x - state.visited));
  state.visited = x;
  return !state.neighbours_settled;
}

}  // namespace pfcore
