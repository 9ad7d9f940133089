#include "search/refine.hpp"

#include "base/linalg.hpp"
#include "search/confirm_noisy.hpp"
#include "search/race.hpp"

namespace pfcore {
namespace {

/// Fewer replicates say too little of a covariance to weigh by it.
constexpr Index kLeastForWhitening = 4;

/// Moves the incumbent to the front. Of the others, only those at minima are kept.
void make_incumbent(SearchState& state, int incumbent) {
  std::vector<SearchParticle> kept;
  const Vector values = state.values();
  kept.push_back(std::move(state.population[incumbent]));
  for (const int i : ranking(values)) {
    SearchParticle& particle = state.population[i];
    if (i != incumbent && particle.held && particle.gaining())
      state.incumbent.unbeaten.push_back(particle.point.x);
    if (i == incumbent || particle.gaining() || particle.point.failed()) continue;
    particle.resting = true;
    particle.shares = 0;
    if (static_cast<Index>(kept.size()) <= kMostMinima) kept.push_back(std::move(particle));
  }
  state.population = std::move(kept);
  state.best().resting = state.best().held = false;
  state.best().shares = 1;
  state.incumbent.choose();
}

/// Stochastic approximation takes steps along the axes, which would leave a narrow valley.
bool is_wide(const SearchState& state, const SearchParticle& particle) {
  if (state.noise().exact() || !state.strategy().regression_pays()) return false;
  const Context context = state.context_of(particle);
  const Vector scale = context.space.scale_at(particle.optimiser->estimate());
  const Matrix axes =
      scale.cwiseInverse().asDiagonal() * particle.optimiser->neighbourhood(context);
  return spectrum_of(gram(axes)).values[0] > square(kDistinct / 3);
}

Index replicates_for_whitening(const SearchState& state) {
  constexpr Index kReplicatesForAnOutput = 30;  // Each variance is then known to about 25%.
  constexpr Index kWhiteningsInBudget = 7;
  if (!state.options.whiten || state.whitened_at_minimum || state.noise().exact()) return 0;
  return std::min({state.budget().total() / kWhiteningsInBudget,
                   2 * state.left() / kWhiteningsInBudget,
                   kReplicatesForAnOutput * state.log().width()});
}

}  // namespace

std::unique_ptr<Phase> refine(SearchState& state, int incumbent) {
  make_incumbent(state, incumbent);
  SearchParticle& particle = state.best();
  const Strategy strategy = state.strategy();
  if (state.left() <= 0) return confirm(state);
  if (!particle.optimiser)
    return refine_with(state,
                       particle.point.failed() ? Choice{strategy.named} : strategy.finisher());
  if (particle.point.failed()) return std::make_unique<Refine>(state);
  if (const Index count = replicates_for_whitening(state); count >= kLeastForWhitening)
    return std::make_unique<Whiten>(state, count);
  const std::optional<Choice> successor =
      strategy.successor_of(particle.optimiser->kind(), particle.optimiser->status().progress,
                            state.left(), is_wide(state, particle));
  if (successor) return refine_with(state, *successor);
  if (state.incumbent.tested_early() ||
      !strategy.tests_early(particle.optimiser->kind(), particle.optimiser->status().progress,
                            state.left()))
    return std::make_unique<Refine>(state);
  state.incumbent.begin_early_test();
  return std::make_unique<NoisyConfirm>(state, state.estimate_of(particle), false);
}

std::unique_ptr<Phase> refine_with(SearchState& state, const Choice& choice, const Matrix& axes) {
  SearchParticle& incumbent = state.best();
  incumbent.logarithmic = incumbent.logarithmic && axes.size() == 0;
  incumbent = axes.size() > 0 ? state.child_of(incumbent, incumbent.point, choice, axes)
                              : state.successor_of(incumbent, choice);
  return std::make_unique<Refine>(state);
}

void Refine::fill(SearchState& state, Index room) {
  const SearchParticle& incumbent = state.best();
  const Context context = state.context_of(incumbent);
  const Matrix axes = incumbent.optimiser->neighbourhood(context);
  Random random = state.stream();
  for (room = std::min(room, state.budget().remaining()); room > 0; --room) {
    const Vector direction = random.normals(axes.cols());
    context.request(incumbent.optimiser->estimate() + matmul(axes, direction.normalized()),
                    random.bits());
  }
}

std::unique_ptr<Phase> Refine::advance(SearchState& state) {
  if (!step_.advance(state)) return nullptr;
  state.record(weigh(state));
  if (!step_.moved(state)) return confirm(state);
  if (std::unique_ptr<Phase> race = race_from_a_better_lead(state)) return race;
  return refine(state, 0);
}

Whiten::Whiten(SearchState& state, Index count) {
  state.whitened_at_minimum = true;
  state.budget().keep_back(state.closing_size());
  replicates_ = Replicates(state, {state.best().point.x}, count);
}

std::unique_ptr<Phase> Whiten::advance(SearchState& state) {
  if (!replicates_.finished(state.log())) return nullptr;
  const Point measured = replicates_.pooled(state, 0);
  if (measured.replicates.rows() < kLeastForWhitening) return refine(state, 0);
  state.best().point = measured;
  whiten(state, measured.replicates, true);
  return refine_with(state, {state.strategy().initial_optimisers()[0]});
}

// Whitening changes the objective, so the optimisers are discarded and only their points kept.
void whiten(SearchState& state, const Matrix& rows, bool correlated) {
  const Whitening before = state.log().whitening();
  const Whitening next = Whitening::measured(before.undo(rows.transpose()).transpose(), correlated);
  const auto convert = [&](Point& point) {
    if (point.failed()) return;
    point.residuals = next.apply(before.undo(point.residuals));
    point.jacobian = next.apply(before.undo(point.jacobian));
    point.replicates = next.apply(before.undo(point.replicates.transpose())).transpose().eval();
    point.value = state.objective().value(point.residuals);
    const auto count = static_cast<double>(std::max<Index>(point.replicates.rows(), 1));
    point.noise = state.objective().error(point.residuals,
                                          Vector::Constant(point.residuals.size(), 1 / count));
  };
  for (SearchParticle& particle : state.population) {
    particle.optimiser = {};
    convert(particle.point);
  }
  convert(state.origin);
  state.start_value = state.origin.value;
  state.incumbent.design = {};
  state.study.log.set_whitening(next, false);
}

}  // namespace pfcore
