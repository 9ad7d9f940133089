#include "search/race.hpp"

#include "search/neighbours.hpp"
#include "search/refine.hpp"
#include "search/roughness.hpp"

namespace pfcore {
namespace {

/// The leader's signal-to-noise ratio for one evaluation; see Strategy::reserve.
double signal_of(const SearchState& state, const Point& point) {
  const auto count = static_cast<double>(std::max<Index>(point.replicates.rows(), 1));
  if (state.study.scalar()) {
    const double noise =
        point.noise * std::sqrt(count * std::min(state.noise().unpaired_share, 1.0));
    return noise > 0 ? state.gain_to(point.value) / noise : kInfinity;
  }
  // The inverse of Objective::error, for residuals of equal noise.
  const auto width = static_cast<double>(point.residuals.size());
  const double noise =
      std::hypot(2 * point.value, std::sqrt(2 * width) * point.noise) - 2 * point.value;
  return std::sqrt(2 * point.value / (count * noise));
}

Index reserve_of(const SearchState& state, const SearchParticle& leader, bool gaining) {
  if (leader.point.failed()) return 0;
  return state.strategy().reserve(signal_of(state, leader.point), gaining);
}

/// Whether one of `kept` is at the same place. If `own` is still gaining, only a particle with the
/// same kind of optimiser counts, since another kind may yet do better there.
bool has_better_twin(const SearchState& state, const SearchParticle& own,
                     const std::vector<SearchParticle>& kept) {
  if (own.gaining() && !(own.optimiser->status().optimistic_gain < kInfinity)) return false;
  // Without noise, minima can be told apart much more finely.
  const double near = state.noise().exact() ? std::pow(kDistinct, 1.5) : kDistinct;
  const Space& space = state.space(own.logarithmic);
  return std::any_of(kept.begin(), kept.end(), [&](const SearchParticle& other) {
    return (!own.gaining() ||
            (other.optimiser && other.optimiser->kind() == own.optimiser->kind() &&
             (other.held || !own.held))) &&
           (!tries_neighbours(state) ||
            state.study.problem.same_whole_numbers(other.point.x, own.point.x)) &&
           space.distance(space.from_x(other.point.x), space.from_x(own.point.x)) < near;
  });
}

/// Keeps the leader, which comes first, the minima, and the gaining particles that have a chance.
/// Returns their weights.
Vector select(SearchState& state, const Vector& weights) {
  constexpr double kHopeless = 0.05;  // Of the largest weight.
  const int leader = state.leader();
  std::vector<int> order = ranking(state.values());
  std::stable_partition(order.begin(), order.end(), [&](int i) { return i == leader; });
  std::vector<SearchParticle> kept;
  std::vector<int> chosen;
  Index resting = 0;
  for (const int i : order) {
    SearchParticle& particle = state.population[i];
    if (has_better_twin(state, particle, kept)) continue;
    particle.resting = !particle.gaining();
    const bool stays = particle.resting
                           ? !particle.point.failed() && resting++ < kMostMinima
                           : state.options.naive || weights[i] >= kHopeless * weights.maxCoeff();
    if (!stays && i != leader) continue;
    kept.push_back(std::move(particle));
    chosen.push_back(i);
  }
  state.population = std::move(kept);
  return weights(chosen) / weights(chosen).sum();
}

/// Returns the number of particles that are gaining.
Index hand_out_shares(SearchState& state, const Vector& weights) {
  std::vector<int> drawn_for;
  Index gaining = 0;
  for (int i = 0; i < weights.size(); ++i) {
    SearchParticle& particle = state.population[i];
    particle.shares = 0;
    if (particle.resting) continue;
    ++gaining;
    // As in the paper's delay, there is no resampling until it is clear where a particle is going.
    if (state.options.naive || !(particle.optimiser->status().optimistic_gain < kInfinity)) {
      particle.shares = 1;
    } else {
      drawn_for.push_back(i);
    }
  }
  if (drawn_for.empty()) return gaining;
  const Vector own = weights(drawn_for) / weights(drawn_for).sum();
  for (const int k :
       resample(state.options.resampling, own, static_cast<int>(own.size()), state.stream()))
    ++state.population[drawn_for[k]].shares;
  return gaining;
}

/// Lets another optimiser try from where the leader's has stopped, if that may help.
bool relieve_leader(SearchState& state) {
  SearchParticle& leader = state.best();
  if (!leader.resting || leader.relieved || !leader.optimiser || leader.point.failed())
    return false;
  const std::optional<Choice> relief = state.strategy().fallback_for(leader.optimiser->kind());
  if (!relief) return false;
  leader.relieved = true;
  const double in_sight = leader.optimiser->gain_in_sight(state.context_of(leader));
  if (!(in_sight > kNegligible * std::abs(leader.point.value))) return false;
  state.population.push_back(state.successor_of(leader, *relief));
  return true;
}

Index restarts_due(const SearchState& state, Index moving) {
  const Strategy strategy = state.strategy();
  const SearchParticle& leader = state.best();
  // While a scalar's leader is gaining, restarts wait: it and its rivals get all the budget.
  const bool leader_gaining = leader.gaining() && state.study.scalar();
  const bool open =
      moving == 0 || (!leader_gaining && state.left() > reserve_of(state, leader, false));
  const Index in_a_batch =
      strategy.places_in_a_batch(std::min(state.batch_size(), state.left()), state.capacity > 1);
  return std::max({open ? strategy.places() : 0, in_a_batch, state.options.least_places}) - moving;
}

}  // namespace

Race::Race(SearchState& state, Index restarts, const Vector& weights) {
  state.incumbent.give_up();
  step_ = FilterStep(state);
  if (restarts <= 0) return;
  const Vector chances =
      state.options.naive ? Vector::Ones(weights.size()) / weights.size() : weights;
  const bool alone = std::none_of(state.population.begin(), state.population.end(),
                                  [](const SearchParticle& each) { return each.gaining(); });
  // A restart screens as many points as one to three iterations would cost, since good points are
  // rarer among more variables; or else enough to fill the batch.
  const Index dim = state.study.problem.dim();
  const Index candidates = std::max<Index>((dim + 4) * std::clamp<Index>(dim / 2, 1, 3),
                                           alone ? state.batch_size() / restarts : 0);
  for (const int parent :
       resample(state.options.resampling, chances, static_cast<int>(restarts), state.stream()))
    restarts_.emplace_back(state, state.population[parent], candidates);
}

std::unique_ptr<Phase> Race::resampled(SearchState& state) {
  const Vector weights = select(state, weigh(state));
  const Index moving = hand_out_shares(state, weights);
  if (visit_neighbours(state, moving) || relieve_leader(state))
    return std::make_unique<Race>(state);
  return std::make_unique<Race>(state, restarts_due(state, moving), weights);
}

std::unique_ptr<Phase> Race::advance(SearchState& state) {
  for (Restart& restart : std::exchange(restarts_, {})) {
    if (restart.screened(state.log())) {
      state.population.push_back(restart.begin(state));
      step_.admit(state);
    } else {
      restarts_.push_back(std::move(restart));
    }
  }
  if (!restarts_.empty() || !step_.advance(state)) return nullptr;
  state.record(weigh(state));
  if (!step_.moved(state)) return refine(state, state.leader());
  if (std::unique_ptr<Phase> race = race_from_a_better_lead(state)) return race;
  const SearchParticle& leader = state.population[state.leader()];
  const bool gaining =
      leader.gaining() ||
      std::any_of(state.population.begin(), state.population.end(),
                  [](const SearchParticle& each) { return each.initial && each.gaining(); });
  // Optimisers that take differences stop at once on a rough function.
  constexpr Index kSpareForATest = 10;
  if (!leader.gaining() && !leader.point.failed() && state.tested_for_roughness.size() == 0 &&
      Roughness::is_due(state, leader.point.x, state.left() / kSpareForATest))
    return std::make_unique<Roughness>(state, state.leader());
  if (state.left() <= reserve_of(state, leader, gaining)) return refine(state, state.leader());
  return resampled(state);
}

void Race::transfer(const Fields& io, SearchState& state) {
  step_.transfer(io.within("step"), state);
  io.list("restarts", restarts_, [&](const Fields& item, Restart& each) {
    each.transfer(item, state.study.problem.dim());
  });
}

std::unique_ptr<Phase> race_from_a_better_lead(SearchState& state) {
  const std::optional<Point> lead = take_better_lead(state);
  if (!lead) return nullptr;
  state.incumbent.give_up();
  state.population.push_back(state.child_of(state.population[state.leader()], *lead,
                                            {state.strategy().initial_optimisers()[0]}));
  return std::make_unique<Race>(state);
}

}  // namespace pfcore
