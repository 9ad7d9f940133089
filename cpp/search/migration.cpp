// Taking up a search that was saved in format version 1.
#include <cmath>
#include <utility>

#include "filter/first_format.hpp"
#include "filter/history.hpp"
#include "move/function/surface.hpp"
#include "problem/tuning.hpp"
#include "search/search.hpp"
#include "search/step.hpp"

namespace pfcore {
namespace {

using first_format::SavedParticle;
using first_format::Stage;

/// A point that was being polished is already close, so its steps start short.
constexpr double kDampingToFinish = 1e4;

void read_scales(const Archive& archive, Index dim, Scales& scales) {
  if (archive.count("lessons") == 0) return;
  Reader in(archive, "lessons");
  const Vector all = in.vector();
  in.expect(all.size() == 2 * dim + 3 && all.allFinite() && all.head(dim).minCoeff() > 0);
  scales = {all.head(dim), all.segment(dim, dim)};
}

/// The verdict by the rule under which it was saved, which measured no threshold.
Answer finished_answer(const SavedParticle& winner, const History& history) {
  const std::vector<Matrix>& steps = history.lineage();
  const double lowered = steps.empty() ? 0 : history.table()(0, 0) - winner.point.value;
  const bool still = winner.stalls >= 2 ||
                     (winner.spread == 0 && winner.gain > 0 && winner.gain <= 1e-12 * lowered);
  const auto value = [&](std::size_t back) { return steps[steps.size() - back](0, 1); };
  const double noise =
      winner.point.noise * std::sqrt(static_cast<double>(winner.point.replicates.rows()));
  const bool falling =
      winner.spread > 0 && steps.size() >= 6 && std::min(value(6), value(5)) - value(2) > 2 * noise;
  if (winner.point.failed()) return {winner.point, Status::kNoValue};
  if (!still || falling) return {winner.point, Status::kOutOfBudget};
  return {winner.point, Status::kConverged, std::nan("")};
}

std::shared_ptr<const Stepper> polishing_surface(const SavedParticle& saved,
                                                 const FunctionProblem& problem) {
  const Index dim = problem.dim();
  if (saved.stage != Stage::kPolishing || !(saved.spread > 0) || saved.point.failed() ||
      saved.axes.rows() != dim || saved.axes.cols() != dim) {
    return nullptr;
  }
  auto surface = std::make_shared<Surface>(saved.point, saved.point.x, saved.axes);
  if (saved.samples.cols() == dim + problem.width()) surface->adopt(saved.samples, saved.spread);
  return surface;
}

}  // namespace

// A regression under way keeps its samples. Every other move starts afresh from its point.
SearchState migrate_first_format(const Archive& archive, const FunctionProblem& problem,
                                 const SearchOptions& options, SearchState fresh) {
  const first_format::SavedRun run = first_format::read(archive, problem);
  const History history = History::restored(archive);
  SearchState state = std::move(fresh);
  read_scales(archive, problem.dim(), state.scales);
  state.evaluations = run.evaluations;
  state.weights = run.weights;
  require(state.weights.allFinite() && state.weights.minCoeff() >= 0 && state.weights.sum() > 0,
          "its weights are damaged");
  state.surveyed = history.steps() > 0;
  if (state.surveyed) state.start_value = history.table()(0, 0);
  state.population.clear();
  state.offspring.clear();
  for (const SavedParticle& saved : run.particles) {
    const auto place = static_cast<int>(state.population.size());
    SearchParticle& particle = state.population.emplace_back(
        SearchParticle{saved.point, polishing_surface(saved, problem)});
    particle.resting = saved.stage == Stage::kResting;
    if (saved.spread > 0) state.noise.note_noise();
    state.offspring.push_back({place, Child::Birth::kSame, options.move});
  }
  if (!state.surveyed) return state;

  const SavedParticle& first = run.particles[0];
  // Under noise, a move that starts afresh late would leave no budget for the regression.
  const bool late = !state.noise.exact() && 3 * run.evaluations > options.budget;
  state.polishing = first.stage >= Stage::kPolishing || late;
  const int leader = first.stage >= Stage::kPolishing ? 0 : leader_of(state.population);
  std::swap(state.offspring[0], state.offspring[leader]);
  state.offspring[0].shares = 1;
  if (!state.population[leader].stepper) {
    state.offspring[0].birth = Child::Birth::kHandedOver;
    const bool regression =
        state.polishing && !state.noise.exact() && !state.population[leader].point.failed();
    if (regression) state.offspring[0].move = StepperKind::kSurface;
    state.offspring[0].damping = regression        ? 1
                                 : state.polishing ? kDampingToFinish
                                                   : tuning::breeding::kReliefDamping;
  }
  if (run.ancestors.empty()) state.answer = finished_answer(first, history);
  return state;
}

}  // namespace pfcore
