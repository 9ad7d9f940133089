#include "search/filter_step.hpp"

#include "base/weights.hpp"

namespace pfcore {

static Index count_gaining(const SearchState& state) {
  return std::count_if(state.population.begin(), state.population.end(),
                       [](const SearchParticle& each) { return each.gaining(); });
}

FilterStep::FilterStep(SearchState& state)
    : charged_(state.log().charged()), gaining_(count_gaining(state)) {
  state.budget().keep_back(state.closing_size());
  while (credits_.size() < static_cast<Index>(state.population.size())) admit(state);
}

void FilterStep::admit(const SearchState& state) {
  const Index place = credits_.size();
  const SearchParticle& particle = state.population[place];
  const Index shares = particle.optimiser ? particle.shares : 0;
  credits_.conservativeResize(place + 1);
  credits_[place] = static_cast<double>(shares * state.strategy().share_size());
  if (shares > 0) movers_.push_back(place);
  end_ = state.log().end();
}

std::vector<int> FilterStep::askers(const SearchState& state, bool within_credit) const {
  std::vector<int> found;
  // This ends a step whose optimisers ask for no evaluations.
  if (rounds_ > kMostIdleRounds * (1 + state.log().charged() - charged_)) return found;
  Index total = 0;
  for (int i = 0; i < credits_.size(); ++i) {
    const SearchParticle& particle = state.population[i];
    if (!particle.optimiser || particle.resting || !particle.optimiser->ready() ||
        (within_credit && credits_[i] <= 0))
      continue;
    const Context context = state.context_of(particle);
    const Index wanted = particle.optimiser->waiting() ? 0 : particle.optimiser->wanted(context);
    if (particle.optimiser->status().progress >
            (context.refining ? Progress::kSlow : Progress::kGaining) ||
        total + std::max<Index>(wanted, 1) > state.budget().remaining())
      continue;
    total += wanted;
    found.push_back(i);
  }
  return found;
}

bool FilterStep::ask(SearchState& state, Index room) {
  std::vector<int> asking = measuring_ ? std::vector<int>() : askers(state, true);
  const bool within_credit = !asking.empty();
  if (!within_credit && room > 0) asking = askers(state, false);
  Index total = 0;
  Index idle = 0;
  for (const int i : asking) {
    const SearchParticle& particle = state.population[i];
    if (particle.optimiser->waiting()) continue;
    total += particle.optimiser->wanted(state.context_of(particle));
    ++idle;
  }
  if (asking.empty() || (idle == 0 && room == 0)) return false;
  // With no evaluation out, round the requests up to whole batches.
  const Index batch = state.batch_size();
  const Index size = state.log().out().empty()
                         ? total + (batch - (state.log().queued_values() + total) % batch) % batch
                         : 0;
  Index spare = std::min(std::max({size, room, total}), state.budget().remaining()) - total;
  // The particles with the most credit left get the remainder of the spare evaluations.
  std::stable_sort(asking.begin(), asking.end(),
                   [&](int a, int b) { return credits_[a] > credits_[b]; });
  auto others = static_cast<Index>(asking.size());
  for (const int i : asking) {
    SearchParticle& particle = state.population[i];
    const Context context = state.context_of(particle);
    const Index offered = (spare + others - 1) / others;
    --others;
    const Index wanted = particle.optimiser->waiting() ? 0 : particle.optimiser->wanted(context);
    if (particle.optimiser->waiting() && offered == 0) continue;
    const Index cost = particle.optimiser->ask(context, offered, state.stream());
    spare = std::clamp<Index>(spare + wanted - cost, 0, spare);
    credits_[i] -= static_cast<double>(cost);
  }
  ++rounds_;
  if (within_credit) end_ = state.log().end();
  return true;
}

bool FilterStep::advance(SearchState& state) {
  if (!measuring_) {
    if (state.log().first_unfinished() < end_ || !askers(state, true).empty()) return false;
    // A particle still waiting for a round of the previous step can go on once that finishes.
    for (const Index i : movers_) {
      if (credits_[i] > 0 && state.population[i].optimiser->waiting()) return false;
    }
    measure(state);
  }
  if (!replicates_.finished(state.log())) return false;
  for (std::size_t k = 0; k < measured_.size(); ++k) {
    Point point = replicates_.pooled(state, static_cast<Index>(k));
    if (point.failed()) continue;
    state.population[measured_[k]].point = std::move(point);
    state.population[measured_[k]].replicated_in = 1 + replicates_.of(0)[0];
  }
  return true;
}

// One evaluation of many residuals, or a regression, is precise enough. A noisy scalar's is not.
void FilterStep::measure(SearchState& state) {
  // A particle's replicates take a tenth of a share, and give a variance.
  constexpr Index kShareOverReplicates = 10;
  constexpr Index kLeastReplicates = 3;
  measuring_ = true;
  for (const Index i : movers_) {
    SearchParticle& particle = state.population[i];
    const Point& incumbent = particle.optimiser->incumbent();
    const bool sure = !state.strategy().comparisons_are_costly() ||
                      particle.optimiser->kind() == OptimiserKind::kResponseSurface;
    if (!sure) measured_.push_back(i);
    if (!incumbent.failed() && (sure || particle.point.failed()))
      particle.point = in_variables(state.space(particle.logarithmic), incumbent);
    if (!(state.start_value < kInfinity)) state.start_value = particle.point.value;
  }
  if (measured_.empty()) return;
  const bool unrivalled =
      state.incumbent.chosen() || (state.population.size() == 1 && state.best().gaining());
  for (Index i = 0; i < static_cast<Index>(state.population.size()) && !unrivalled; ++i) {
    const SearchParticle& particle = state.population[i];
    // Values from before noise was detected are biased low by selection.
    const bool stale = particle.resting && particle.replicated_in == 0 && particle.point.noise == 0;
    const bool to_pair = state.noise().pairing_helps() && i == state.leader();
    if ((stale || to_pair) && std::count(measured_.begin(), measured_.end(), i) == 0)
      measured_.push_back(i);
  }
  std::vector<Vector> places;
  places.reserve(measured_.size());
  for (const Index i : measured_) places.push_back(state.estimate_of(state.population[i]));
  const Index count = std::clamp(state.strategy().share_size() / kShareOverReplicates,
                                 kLeastReplicates, kLeastReplicates * kShareOverReplicates);
  replicates_ = Replicates(state, places, unrivalled ? 1 : count);
}

bool FilterStep::moved(const SearchState& state) const {
  const Index measuring = static_cast<Index>(measured_.size() * replicates_.of(0).size());
  return state.log().charged() > charged_ + measuring ||
         (!state.incumbent.chosen() && count_gaining(state) < gaining_);
}

void FilterStep::transfer(const Fields& io, const SearchState& state) {
  const auto count = static_cast<Index>(state.population.size());
  io("credits", credits_, count);
  io("movers", movers_);
  io("charged", charged_);
  io("gaining", gaining_);
  io("rounds", rounds_);
  io("end", end_);
  io("measuring", measuring_);
  io("measured", measured_);
  replicates_.transfer(io.within("replicates"));
  for (const Index i : movers_) io.expect(i < count && state.population[i].optimiser);
  for (const Index i : measured_) io.expect(i < count);
}

// The gap to the leader, less the particle's optimistic gain, in standard errors.
Vector weigh(const SearchState& state) {
  const SearchParticle& leader = state.population[state.leader()];
  const Vector scores = vector_of(state.population, [&](const SearchParticle& particle) {
    if (&particle == &leader) return 0.0;
    const double optimistic = particle.gaining() ? particle.optimiser->status().optimistic_gain : 0;
    if (!(optimistic < kInfinity)) return 0.0;
    if (particle.point.failed()) return kInfinity;
    const double gap = particle.point.value - optimistic - leader.point.value;
    const bool paired = particle.replicated_in == leader.replicated_in;
    return gap > 0 ? gap / error_between(state, particle.point, leader.point, paired) : 0;
  });
  return gaussian_weights(scores.array().isNaN().select(kInfinity, scores), 1);
}

}  // namespace pfcore
