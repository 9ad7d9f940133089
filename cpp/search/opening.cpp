#include "search/opening.hpp"

#include "base/linalg.hpp"
#include "search/confirm.hpp"
#include "search/local/response_surface.hpp"
#include "search/neighbours.hpp"
#include "search/race.hpp"
#include "search/refine.hpp"

namespace pfcore {
namespace {

/// One in this many of the earlier evaluations counts as among the best, or the nearest.
constexpr Index kEarlierOverChosen = 8;

Ids least_of(const Ids& ids, Index count, const std::function<double(Id)>& function) {
  Ids least;
  for (const int k : ranking(vector_of(ids, function))) {
    if (static_cast<Index>(least.size()) < count) least.push_back(ids[k]);
  }
  return least;
}

/// The best, or under noise the most central of the best, since one low value may be luck.
Point best_of(const SearchState& state, const Ids& earlier) {
  constexpr Index kMostCompared = 50;
  const Log& log = state.log();
  const Index count =
      std::clamp<Index>(static_cast<Index>(earlier.size()) / kEarlierOverChosen, 1, kMostCompared);
  const Ids best = least_of(earlier, count, [&](Id id) { return log.value(id); });
  const Point lowest = log.point(best[0]);
  const double reach = lowest.value + 2 * kClear * state.context_of({}).noise_in_value(lowest);
  const Space& space = state.space(true);
  return log.point(least_of(best, 1, [&](Id id) {
    if (log.value(id) > reach && !state.noise().heavy_tailed()) return kInfinity;
    return vector_of(best,
                     [&](Id other) {
                       return space.distance(space.from_x(log[id].x), space.from_x(log[other].x));
                     })
        .sum();
  })[0]);
}

/// Columns that span at least the `wanted` earlier evaluations nearest to `x`; empty if too few.
Matrix region_around(const Context& context, const Vector& x, const Ids& earlier, Index wanted) {
  const Index dim = x.size();
  const Vector u = context.space.from_x(x);
  const Vector scale = context.space.scale_at(u);
  Ids elsewhere;
  std::copy_if(earlier.begin(), earlier.end(), std::back_inserter(elsewhere),
               [&](Id id) { return context.log()[id].x != x; });
  const auto count = static_cast<Index>(elsewhere.size());
  if (count < 2 * (dim + 2)) return {};
  const Ids near =
      least_of(elsewhere, std::max<Index>(count / kEarlierOverChosen, wanted),
               [&](Id id) { return (context.place(id) - u).cwiseQuotient(scale).norm(); });
  Matrix steps(near.size(), dim);
  for (Index k = 0; k < steps.rows(); ++k)
    steps.row(k) = (context.place(near[k]) - u).cwiseQuotient(scale);
  // A ridge keeps the region from collapsing along directions with few points.
  Matrix root = gram(steps) * static_cast<double>(dim) / static_cast<double>(steps.rows());
  root.diagonal().array() += root.trace() / square(static_cast<double>(steps.rows()));
  if (!cholesky_in_place(root)) return {};
  return scale.asDiagonal() * Matrix(root.triangularView<Eigen::Lower>());
}

/// A response surface that starts from a fit to the earlier evaluations around the `start`.
SearchParticle surface_among(const SearchState& state, SearchParticle start, const Ids& earlier) {
  start.logarithmic = false;
  const Context context = state.context_of(start);
  const Index wanted =
      kEarlierOverChosen / 2 * QuadraticTerms::richest(start.point.x.size()).size();
  auto surface = std::make_unique<ResponseSurface>(
      context, start.point, start.point.x, region_around(context, start.point.x, earlier, wanted));
  surface->refit(context);
  start.optimiser = AnyOptimiser(std::move(surface));
  return start;
}

/// The particles that race from one start.
void add_initial_particles(const SearchState& state, SearchParticle start, bool best,
                           const Ids& earlier, std::vector<SearchParticle>& particles) {
  const Strategy strategy = state.strategy();
  const std::vector<OptimiserKind> kinds = strategy.initial_optimisers();
  const Box& bounds = state.study.problem.bounds;
  // Where comparisons are costly, linear coordinates are left to the restarts.
  const bool has_logarithms = state.space(true).has_logarithms();
  const bool only_logarithms = has_logarithms && strategy.comparisons_are_costly();
  for (const bool logarithmic : {false, true}) {
    if (logarithmic ? !has_logarithms || !(best || only_logarithms) : only_logarithms) continue;
    start.logarithmic = logarithmic;
    const Context context = state.context_of(start);
    Point from = start.point;
    // A start at the middle of the box means that none was given, so use the middle in logarithms.
    if (logarithmic && from.x == bounds.lower / 2 + bounds.upper / 2) {
      const Box& box = context.space.bounds();
      from = Point::at(context.space.to_x(context.space.nearest(box.lower / 2 + box.upper / 2)));
    }
    Matrix region = region_around(context, from.x, earlier, 2 * (from.x.size() + 2));
    for (std::size_t k = 0; k < (best ? kinds.size() : 1); ++k) {
      // As an initial optimiser, a response surface has far to go and needs a wide region. Its
      // points move every variable by about a fifth of its scale, as those of CMA-ES do.
      if (kinds[k] == OptimiserKind::kResponseSurface && region.size() == 0 && !strategy.alone) {
        const double radius = std::sqrt(static_cast<double>(from.x.size())) / 5;
        region = (radius * context.space.scale_at(context.space.from_x(from.x))).asDiagonal();
      }
      particles.push_back(state.child_of(start, from, {kinds[k], state.options.damping}, region));
      particles.back().point = start.point;
      particles.back().initial = true;
    }
  }
}

}  // namespace

std::unique_ptr<Phase> open_race(SearchState& state, const Vector& shift) {
  const Log& log = state.log();
  const int leader = state.leader();
  Ids earlier;
  for (const Id id : log.successes(state.leads)) {
    if (log[id].given.size() > 0) earlier.push_back(id);
  }
  state.leads.erase(std::remove_if(state.leads.begin(), state.leads.end(),
                                   [&](Id id) { return log[id].given.size() > 0; }),
                    state.leads.end());
  SearchParticle best = state.population[leader];
  std::vector<SearchParticle> particles;
  if (const Point warm = earlier.empty() ? Point() : best_of(state, earlier);
      warm.value < best.point.value) {
    if (state.population.size() > 1) add_initial_particles(state, best, false, {}, particles);
    best.point = warm;
  } else if (shift.size() > 0 && !shift.isZero(0)) {
    SearchParticle shifted = best;
    shifted.point = Point::at(state.space(false).nearest(best.point.x + shift));
    add_initial_particles(state, shifted, true, {}, particles);
  }
  add_initial_particles(state, best, true, earlier, particles);
  add_options(state, {best.point}, particles);
  for (int i = 0; i < static_cast<int>(state.population.size()); ++i) {
    if (i != leader) add_initial_particles(state, state.population[i], false, {}, particles);
  }
  state.population = std::move(particles);
  return std::make_unique<Race>(state);
}

// Where an emulator does poorly, its best point may be no better a start than the user's.
std::unique_ptr<Phase> race_after_emulator(SearchState& state) {
  std::vector<SearchParticle> particles;
  const Point& best = state.best().point;
  const bool gained =
      state.origin.failed() ||
      best.value + kClear * error_between(state, best, state.origin, false) < state.origin.value;
  add_initial_particles(state, gained ? state.best() : SearchParticle{state.origin}, true, {},
                        particles);
  std::vector<Point> known;
  known.reserve(state.population.size());
  for (const SearchParticle& each : state.population) known.push_back(each.point);
  add_options(state, known, particles);
  state.population = std::move(particles);
  state.study.emulated = 0;
  return std::make_unique<Race>(state);
}

std::unique_ptr<Phase> reopen(SearchState& state) {
  const Log& log = state.log();
  const Ids earlier = log.successes(log.ids());
  const int leader =
      state.incumbent.chosen() || state.study.emulated == log.end() ? 0 : state.leader();
  SearchParticle best = state.population[leader];
  // A race that starts late would leave no budget for refining. Without noise it is still
  // worthwhile, unless an emulator has already searched, which is not enough with integers.
  const bool searched = state.study.emulated > 0 && !state.space(false).has_integers();
  const bool late =
      (!state.noise().exact() || searched) &&
      (3 * log.completed() > state.budget().total() || (searched && state.study.rough()));
  if ((!state.incumbent.chosen() && !late) || best.point.failed()) {
    std::vector<SearchParticle> particles;
    // Within an emulator's small region, CMA-ES would close in on the noise.
    const bool emulated = state.study.emulated > 0 && !state.noise().exact();
    add_initial_particles(state, best, true, emulated ? Ids() : earlier, particles);
    for (SearchParticle& other : state.population) {
      if (other.resting) particles.push_back(std::move(other));
    }
    state.population = std::move(particles);
    return std::make_unique<Race>(state);
  }
  const Strategy strategy = state.strategy();
  // A regression on so few new points would only spoil an emulator's answer.
  if (!state.noise().exact() &&
      ((strategy.rough && strategy.residuals) || 4 * state.left() < log.completed()) &&
      state.study.emulated == log.end()) {
    state.incumbent.choose();
    const Index wanted = QuadraticTerms::richest(best.point.x.size()).size();
    const Context context = state.context_of({});
    state.incumbent.design =
        Design(context, best.point.x, region_around(context, best.point.x, earlier, 2 * wanted));
    return confirm(state);
  }
  best = state.noise().exact() || !strategy.regression_pays()
             ? state.child_of(best, best.point,
                              {strategy.initial_optimisers().back(), strategy.finisher().damping})
             : surface_among(state, best, earlier);
  state.population[leader] = std::move(best);
  return refine(state, leader);
}

}  // namespace pfcore
