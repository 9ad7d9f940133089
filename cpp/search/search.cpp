#include "search/search.hpp"

#include "search/emulation.hpp"
#include "search/opening.hpp"
#include "search/probe.hpp"
#include "search/race.hpp"
#include "search/selection.hpp"

namespace pfcore {

Search::Search(FunctionProblem problem, const RowMatrix& starts, SearchOptions options,
               Index most_bytes)
    : AskTell(std::move(problem), most_bytes),
      state_(study_, options),
      phase_(std::make_unique<Probe>()) {
  options.validate();
  study_.budget.set_total(options.budget);
  require(starts.rows() > 0 && starts.cols() == problem_.dim(), "x0 does not match the bounds");
  for (int i = 0; i < starts.rows(); ++i) {
    require(starts.row(i).allFinite() && problem_.bounds.contains(starts.row(i)), "x0[", i,
            "] is outside the bounds");
    state_.population.push_back({Point::at(starts.row(i))});
  }
  state_.origin = state_.best().point;
  state_.show(Vector::Ones(starts.rows()) / static_cast<double>(starts.rows()));
}

bool Search::request(Index room, bool insist) {
  if (phase_->ask(state_, room)) return true;
  const Index charged = log().charged();
  if (insist) phase_->fill(state_, room);
  return log().charged() > charged;
}

void Search::settle() {
  for (const Id id : study_.take_news()) {
    if (log()[id].given.size() > 0) state_.leads.push_back(id);
  }
  for (;;) {
    for (SearchParticle& particle : state_.population) {
      if (particle.optimiser) particle.optimiser->collect(state_.context_of(particle));
    }
    std::unique_ptr<Phase> next = phase_->advance(state_);
    if (!next) return;
    phase_ = std::move(next);
  }
}

bool Search::has_measured_starts() const {
  return phase_->kind() != Phase::Kind::kProbe || study_.rough() ||
         static_cast<const Probe&>(*phase_).has_measured_starts();
}

void Search::raise_budget(Index budget) {
  const Index added = budget - study_.budget.total();
  require(added >= 0, "max_nfev may only be raised");
  study_.budget.set_total(budget);
  const Phase::Kind kind = phase_->kind();
  if (added == 0 || kind <= Phase::Kind::kRace || kind == Phase::Kind::kEmulation ||
      kind == Phase::Kind::kRoughness)
    return;
  state_.answer.reset();
  if (problem_.needs_selection()) {
    phase_ = std::make_unique<Selection>(state_);
  } else if (Emulation::suits(state_)) {
    phase_ = std::make_unique<Emulation>(state_);
  } else {
    phase_ = study_.emulated == log().end() ? reopen(state_) : Race::resampled(state_);
  }
}

void Search::set_batch_size(Index size) {
  require(size > 0, "batch_size must be positive, got ", size);
  state_.options.batch_size = size;
}

const Point& Search::best() const {
  if (state_.answer) return state_.answer->point;
  return state_.population[state_.incumbent.chosen() ? 0 : state_.leader()].point;
}

Answer Search::answer() const {
  if (state_.answer) return *state_.answer;
  Answer answer{best()};
  if (answer.point.failed() && has_measured_starts()) answer.status = Status::kNoValue;
  // An unfinished search has no fresh replicates, so its error bars use earlier ones nearby.
  constexpr Index kPairs = 10;
  if (!answer.point.failed() && !study_.scalar()) {
    const Space& space = state_.space(false);
    answer.deviations = state_.noise().deviations_near(log(), answer.point.x,
                                                       space.scale_at(answer.point.x), kPairs);
  }
  return answer;
}

std::vector<Point> Search::minima() const {
  std::vector<Point> found{best()};
  for (const int i : ranking(state_.values())) {
    const SearchParticle& particle = state_.population[i];
    const auto near = [&](const Point& other) {
      return state_.space(false).distance(other.x, particle.point.x) < kDistinct;
    };
    if (particle.resting && !particle.point.failed() &&
        std::none_of(found.begin(), found.end(), near))
      found.push_back(particle.point);
  }
  found.erase(found.begin());
  return found;
}

}  // namespace pfcore
