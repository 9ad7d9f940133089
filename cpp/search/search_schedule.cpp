// Which particles a search keeps, and what it asks of them next.
#include <algorithm>
#include <cmath>
#include <utility>

#include "search/search.hpp"

namespace pfcore {
namespace {

constexpr std::size_t kMostMinima = 12;

std::vector<int> in_stage(const Population& particles, Stage stage) {
  std::vector<int> found;
  for (const int i : ranking(values_of(particles))) {
    if (particles[i].stage == stage) found.push_back(i);
  }
  return found;
}

}  // namespace

Search::Search(std::shared_ptr<FunctionProblem> problem, std::shared_ptr<FunctionMove> local,
               Vector origin, SearchOptions options)
    : problem_(std::move(problem)),
      local_(std::move(local)),
      origin_(std::move(origin)),
      options_(options) {
  require(origin_.size() == problem_->dim(), "x0 does not match the bounds");
  problem_->limit = options_.budget;
}

Index Search::verdict_size() const { return std::clamp<Index>(options_.budget / 40, 2, 100); }

bool Search::same_minimum(const Particle& a, const Particle& b) const {
  const Vector gap = (a.point.x - b.point.x).cwiseQuotient(problem_->scale_at(a.point.x));
  return gap.cwiseAbs().maxCoeff() < (a.spread > 0 ? 0.03 : 0.005);
}

// Polishing gets most of the budget when noise, not a better basin, is what is left to beat: that
// is, when the best residuals are about as small as their noise.
Index Search::polishing_reserve(const Population& parents) const {
  const std::vector<int> order = ranking(values_of(parents));
  const Particle& best = parents[order[0]];
  const bool boxed = problem_->bounds().bounded();
  double share = 0.2;
  bool racing = best.stage == Stage::kMoving && !local_->settled(best);
  if (best.spread > 0 && !best.point.failed()) {
    const bool near_zero =
        problem_->has_residuals() && best.point.residuals.norm() < (boxed ? 2 : 8) * best.spread;
    share = near_zero ? 0.95 : !boxed ? 0.6 : problem_->has_residuals() ? 0.15 : 0.45;
    if (problem_->has_residuals())
      racing = racing && (best.age < 3 || best.gain > 3 * best.point.noise);
  }
  return static_cast<Index>((racing ? std::min(share, 0.2) : share) *
                            static_cast<double>(options_.budget));
}

Offspring Search::breed(const Population& parents, Random random) const {
  if (!in_stage(parents, Stage::kVerdict).empty()) return {};
  const std::vector<int> order = ranking(values_of(parents));
  const std::vector<int> polished = in_stage(parents, Stage::kPolishing);
  const std::vector<int> finalists = in_stage(parents, Stage::kRunoff);
  const Index spare = left() - verdict_size();
  if (!polished.empty()) {
    const Particle& winner = parents[polished[0]];
    const bool done = spare < 6 || winner.stalls >= kStuck || winner.point.failed() ||
                      (winner.spread == 0 && local_->settled(winner));
    return promote(parents, {polished[0]}, done ? Stage::kVerdict : Stage::kPolishing);
  }
  if (spare < 6)
    return promote(parents, {finalists.empty() ? order[0] : finalists[0]}, Stage::kVerdict);
  if (!finalists.empty()) return promote(parents, {finalists[0]}, Stage::kPolishing);
  const Particle& best = parents[order[0]];
  if (left() > polishing_reserve(parents) || best.point.failed()) return explore(parents, random);

  std::vector<int> contenders;
  for (const int i : order) {
    const Point& point = parents[i].point;
    if (contenders.size() < 4 && point.value <= best.point.value + 4 * best.point.noise)
      contenders.push_back(i);
  }
  return promote(parents, contenders, Stage::kRunoff);
}

Offspring Search::promote(const Population& parents, const std::vector<int>& chosen,
                          Stage stage) const {
  Offspring offspring;
  for (const int i : chosen) offspring.add(i, parents[i].damping, stage);
  for (const int i : ranking(values_of(parents))) {
    const bool rested = parents[i].stage == Stage::kResting || parents[i].stage == Stage::kRunoff ||
                        local_->settled(parents[i]);
    if (rested && !parents[i].point.failed() &&
        std::find(chosen.begin(), chosen.end(), i) == chosen.end()) {
      offspring.add(i, parents[i].damping, Stage::kResting);
    }
  }
  return offspring;
}

Offspring Search::explore(const Population& parents, Random& random) const {
  const std::vector<int> order = ranking(values_of(parents));
  const Particle& best = parents[order[0]];
  Offspring offspring;
  Index moving = 0;
  std::size_t resting = 0;
  for (const int i : order) {
    const Particle& particle = parents[i];
    const auto is_twin = [&](int kept) { return same_minimum(parents[kept], particle); };
    if (i != order[0] &&
        (particle.point.failed() ||
         std::any_of(offspring.ancestors.begin(), offspring.ancestors.end(), is_twin)))
      continue;
    if (particle.stage == Stage::kResting || local_->settled(particle) || particle.point.failed()) {
      if (++resting <= kMostMinima) offspring.add(i, particle.damping, Stage::kResting);
      continue;
    }
    const bool hopeless = i != order[0] && particle.age >= local_->probation() &&
                          particle.point.value - 4 * particle.gain > best.point.value;
    if (hopeless && options_.selection) {
      // One that had all but stopped is still worth reporting as a minimum.
      if (particle.stalls > 0 && ++resting <= kMostMinima)
        offspring.add(i, particle.damping, Stage::kResting);
      continue;
    }
    offspring.add(i, particle.damping);
    ++moving;
  }

  // While the leader is still gaining it has the budget to itself.
  const double steps = static_cast<double>(options_.budget) / (problem_->dim() + 1.0);
  const auto places =
      static_cast<Index>(std::clamp(steps / (problem_->has_residuals() ? 100 : 1000), 1.0, 32.0));
  const bool leader_gaining =
      offspring.stages[0] == Stage::kMoving && best.gain > 0.02 * std::abs(best.point.value);
  for (; moving < places && !leader_gaining; ++moving) {
    const bool recombine = options_.recombination && !best.point.failed() &&
                           random.uniform() < (problem_->has_residuals() ? 0.6 : 0.4);
    // Under the evolution strategy the damping sets a newcomer's breadth.
    const double breadth =
        recombine ? 0.25
                  : std::pow(2.0, 1 + std::floor(std::log2(1 + steps / 200) * random.uniform()));
    offspring.add(order[0], problem_->has_residuals() ? 0.1 : 1 / breadth,
                  recombine ? Stage::kRecombinedStart : Stage::kRandomStart);
  }
  return offspring;
}

}  // namespace pfcore
