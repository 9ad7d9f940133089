#include "search/function_filter.hpp"

namespace pfcore {

FunctionFilter::FunctionFilter(FunctionProblem problem, const RowMatrix& starts,
                               FilterOptions options, OptimiserKind kind, double damping_factor,
                               Index most_bytes)
    : AskTell(std::move(problem), most_bytes),
      filter_(static_cast<Problem&>(*this), starts, options),
      space_(problem_, Scales::guessed(problem_), false),
      kind_(kind),
      damping_factor_(damping_factor),
      seed_(options.seed),
      optimisers_(starts.rows()) {
  // Unasked evaluations come from `answer`, and calling that must not change later steps.
  study_.learns_from_unasked = false;
}

Context FunctionFilter::context() {
  // There is no budget, so samples are sized as for this many times n + 1 evaluations.
  constexpr Index kNominalSteps = 100;
  return {study_, space_, kNominalSteps * (problem_.dim() + 1), kInfinity, damping_factor_, true};
}

void FunctionFilter::begin_step() {
  ThreadPool alone;
  moved_ = filter_.population();
  const std::vector<Point*> displaced =
      started_ ? filter_.make_children(moved_, alone) : std::vector<Point*>();
  children_.assign(moved_.size(), {});
  rounds_ = 0;
  completed_ = log().completed();
  for (std::size_t i = 0; i < moved_.size(); ++i) {
    Point& point = moved_[i].point;
    if (!started_ || std::count(displaced.begin(), displaced.end(), &point) > 0)
      children_[i].measurement = study_.request({point.x, stream().bits()});
  }
}

void FunctionFilter::give_optimisers() {
  for (std::size_t i = 0; i < moved_.size(); ++i) {
    const Particle& particle = moved_[i];
    AnyOptimiser& own = children_[i].optimiser = optimisers_[filter_.offspring().ancestors[i]];
    // Recombination and jitter move a particle away from what its optimiser knows.
    if (!own || own->incumbent().x != particle.point.x) {
      own = AnyOptimiser(kind_, context(), particle.point, particle.damping);
    } else if (own->damping() != particle.damping) {
      own->set_damping(particle.damping);
    }
    children_[i].iterations = own->status().iterations;
  }
}

bool FunctionFilter::has_iterated(std::size_t child) const {
  const Child& own = children_[child];
  return !own.optimiser->waiting() &&
         (own.optimiser->status().iterations > own.iterations || rounds_ >= kMostIdleRounds);
}

bool FunctionFilter::request(Index /*room*/, bool /*insist*/) {
  if (children_.empty()) {
    begin_step();
    return true;
  }
  if (!children_[0].optimiser || log().first_unfinished() < log().end()) return false;
  for (std::size_t i = 0; i < children_.size(); ++i) {
    if (!has_iterated(i)) children_[i].optimiser->ask(context(), 0, stream());
  }
  ++rounds_;
  return true;
}

void FunctionFilter::settle() {
  if (children_.empty() || log().first_unfinished() < log().end()) return;
  study_.take_news();
  const Index evaluations = filter_.evaluations() + log().completed() - completed_;
  if (!children_[0].optimiser) {
    for (std::size_t i = 0; i < moved_.size(); ++i) {
      if (children_[i].measurement >= 0) moved_[i].point = log().point(children_[i].measurement);
    }
    if (started_) return give_optimisers();
    started_ = true;
    filter_.take_starts(moved_, evaluations);
    return children_.clear();
  }
  bool all = true;
  for (std::size_t i = 0; i < children_.size(); ++i) {
    children_[i].optimiser->collect(context());
    all = has_iterated(i) && all;
  }
  if (!all) return;
  for (std::size_t i = 0; i < moved_.size(); ++i) {
    optimisers_[i] = std::move(children_[i].optimiser);
    moved_[i] = {
        optimisers_[i]->incumbent(), std::clamp(optimisers_[i]->damping(), 1e-300, 1e300), {}};
    if (moved_[i].point.noise == 0)
      moved_[i].point.noise = context().noise_in_value(moved_[i].point);
  }
  filter_.select(moved_, evaluations);
  children_.clear();
}

void FunctionFilter::evaluate(const std::vector<Point*>& points, Random random,
                              ThreadPool& /*pool*/) {
  Ids ids;
  std::vector<Point*> allowed;
  for (Point* point : points) {
    *point = Point::at(problem_.rounded(problem_.bounds.clamp(point->x)));
    const std::uint64_t seed = random.bits();
    if (!point->x.allFinite() || !problem_.met_by(point->x.transpose())[0]) continue;
    ids.push_back(enter(point->x, {}, seed));
    allowed.push_back(point);
  }
  have_told_(ids);
  Problem::evaluations += static_cast<Index>(ids.size());
  for (std::size_t i = 0; i < ids.size(); ++i) *allowed[i] = log().point(ids[i]);
}

std::pair<Point, Index> FunctionFilter::answer(std::function<void(const Ids&)> have_told) {
  require(started_, "the starts have not been evaluated yet");
  have_told_ = std::move(have_told);
  ThreadPool alone;
  return filter_.answer(alone);
}

void FunctionFilter::transfer(const Fields& io) {
  study_.transfer_findings(io);
  filter_.transfer(io);
  started_ = filter_.evaluations() > 0;
  optimisers_.resize(filter_.population().size());
  if (!holds_work(io)) {
    study_.relearn();
    streams_ = unused_streams(filter_.evaluations());
    return;
  }
  const Fields work = io.within("work");
  study_.transfer_work(work);
  work("streams", streams_);
  work("rounds", rounds_);
  work("completed", completed_);
  for (AnyOptimiser& each : optimisers_) each.transfer(work.within("optimisers"), context());
  work.list("children", children_, [&](const Fields& item, Child& child) {
    item.id("measurement", child.measurement);
    child.optimiser.transfer(item.within("optimiser"), context());
    item("iterations", child.iterations);
    item.expect(static_cast<bool>(child.optimiser) == static_cast<bool>(children_[0].optimiser));
  });
  work.expect(children_.empty() || children_.size() == optimisers_.size());
  moved_.resize(children_.size());
  for (Particle& particle : moved_) {
    work.positive("children.damping", particle.damping);
    log().transfer(work.within("children"), particle.point);
  }
}

}  // namespace pfcore
