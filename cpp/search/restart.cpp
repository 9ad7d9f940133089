#include "search/restart.hpp"

namespace pfcore {
namespace {

/// A random point; or, if `kept` is given, that point with a few coordinates redrawn.
Vector candidate(const SearchState& state, const Space& space, const Vector* kept, Random& random) {
  // A coordinate moves by a log-uniform multiple of its scale, between these limits.
  constexpr double kLeastReach = 0.1;
  constexpr double kMostReach = 4;
  // Neighbouring variables often belong together, as a peak's height, place and width do.
  constexpr int kLongestRun = 3;
  const Box& bounds = space.bounds();
  const Vector origin = space.from_x(state.origin.x);
  const Vector scale = space.scale_at(origin);
  const double reach = kLeastReach * std::pow(kMostReach / kLeastReach, random.uniform());
  const int dim = static_cast<int>(space.dim());
  const int first = random.below(dim);
  const int run = 1 + random.below(std::clamp(dim - 1, 1, kLongestRun));
  Vector u = kept ? space.from_x(*kept) : origin;
  for (int k = 0; k < dim; ++k) {
    if (kept && (k - first + dim) % dim >= run && random.uniform() >= 0.5 / dim) continue;
    const double width = bounds.upper[k] - bounds.lower[k];
    const bool anywhere = bounds.bounded(k) && (width <= 2 * scale[k] || random.uniform() < 0.5);
    u[k] = anywhere ? bounds.lower[k] + random.uniform() * width
                    : u[k] + reach * scale[k] * random.normal();
  }
  return space.to_x(space.nearest(u));
}

}  // namespace

// In more variables a wholly random point is seldom good, so more restarts derive from the parent.
// Each of a parent's restarts has less damping than the last.
Restart::Restart(SearchState& state, SearchParticle& parent, Index candidates)
    : parent_(parent.point.x), place_(parent.place) {
  constexpr Index kLadderLength = 8;  // Then the dampings begin again.
  const auto dim = static_cast<double>(parent_.size());
  Random random = state.stream();
  const bool inherits = !state.options.naive && !parent.point.failed();
  const bool recombined = inherits && random.uniform() < std::clamp(1 - 1.5 / dim, 0.5, 0.85);
  logarithmic_ = inherits && random.uniform() < 0.5
                     ? parent.logarithmic
                     : state.space(true).has_logarithms() && random.uniform() < 0.5;
  choice_ = state.strategy().for_restart(recombined, random);
  if (inherits) {
    const double ladder = std::pow(state.options.gamma, parent.restarts++ % kLadderLength);
    choice_.damping = std::clamp(choice_.damping / ladder, 1e-6, 1e6);
  }
  const std::uint64_t seed = random.bits();
  for (Index k = 0; k < candidates; ++k) {
    const Vector x =
        candidate(state, state.space(logarithmic_), recombined ? &parent_ : nullptr, random);
    candidates_.push_back(state.study.request({x, seed}));
  }
}

SearchParticle Restart::begin(SearchState& state) const {
  const Log& log = state.log();
  Ids all = candidates_;
  for (const Id id : std::exchange(state.leads, {}))
    (log[id].finished() ? all : state.leads).push_back(id);
  // The lowest candidate is often one that barely differs from its parent.
  const Space& space = state.space(logarithmic_);
  const auto merit = [&](Id id) {
    const bool same = space.distance(space.from_x(parent_), space.from_x(log[id].x)) < kDistinct;
    return same ? kInfinity : log.value(id);
  };
  const Id best =
      *std::min_element(all.begin(), all.end(), [&](Id a, Id b) { return merit(a) < merit(b); });
  SearchParticle parent{{}, {}, logarithmic_};
  parent.place = place_;
  return state.child_of(parent, log.point(best), choice_);
}

void Restart::transfer(const Fields& io, Index dim) {
  io.whole("kind", choice_.kind, OptimiserKind::kLast);
  io.positive("damping", choice_.damping);
  io("logarithmic", logarithmic_);
  io("parent", parent_, dim);
  io("place", place_);
  io("candidates", candidates_);
  io.expect(!candidates_.empty());
}

void request_leads(SearchState& state, Index count) {
  Random random = state.stream();
  for (count = std::min(count, state.budget().remaining()); count > 0; --count) {
    const Space& space = state.space(random.uniform() < 0.5);
    state.leads.push_back(
        state.study.request({candidate(state, space, nullptr, random), random.bits()}));
  }
}

std::optional<Point> take_better_lead(SearchState& state) {
  const Log& log = state.log();
  const auto best = std::min_element(state.leads.begin(), state.leads.end(),
                                     [&](Id a, Id b) { return log.value(a) < log.value(b); });
  if (best == state.leads.end()) return {};
  const SearchParticle& leader = state.population[state.leader()];
  Point lead = log.point(*best);
  lead.noise = state.context_of(SearchParticle{}).noise_in_value(lead);
  if (!(lead.value + kClear * std::hypot(lead.noise, leader.point.noise) < leader.point.value))
    return {};
  state.leads.erase(best);
  return lead;
}

}  // namespace pfcore
