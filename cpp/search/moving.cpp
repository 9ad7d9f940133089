// How a search's offspring come to be, and how they spend their shares of the budget.
#include <cmath>
#include <utility>

#include "move/function/round.hpp"
#include "move/function/surface.hpp"
#include "problem/tuning.hpp"
#include "search/step.hpp"

namespace pfcore {
namespace {

namespace newcomers = tuning::newcomers;

bool is_newcomer(const Child& child) {
  return child.birth == Child::Birth::kRecombined || child.birth == Child::Birth::kRandom;
}

Point unmeasured(const Vector& x) {
  Point point;
  point.x = x;
  return point;
}

}  // namespace

Vector Step::candidate(const Child& child, Random& random) const {
  const Space& own = space(child.logarithmic);
  const Box& bounds = own.bounds();
  const Vector origin = own.from_x(state_.origin.x);
  const Vector scale = own.scale_at(origin);
  const double reach = newcomers::kLeastReach *
                       std::pow(newcomers::kMostReach / newcomers::kLeastReach, random.uniform());
  const int dim = static_cast<int>(own.dim());
  const int first = random.below(dim);
  const int run = 1 + random.below(std::min(newcomers::kLongestRun, std::max(dim - 1, 1)));
  const bool afresh = child.birth == Child::Birth::kRandom;
  Vector u = afresh ? origin : own.from_x(state_.population[child.ancestor].point.x);
  for (int k = 0; k < dim; ++k) {
    // Neighbouring variables often belong together, as a peak's height and place do.
    if (!afresh && (k - first + dim) % dim >= run && random.uniform() >= 0.5 / dim) continue;
    const double width = bounds.upper[k] - bounds.lower[k];
    const bool anywhere = bounds.bounded(k) && (width <= 2 * scale[k] || random.uniform() < 0.5);
    u[k] = anywhere ? bounds.lower[k] + random.uniform() * width
                    : u[k] + reach * scale[k] * random.normal();
  }
  return own.to_x(own.nearest(u));
}

// Each newcomer starts from the best of several candidates.
std::vector<Point> Step::screen_newcomers() {
  const Index newcomers =
      std::count_if(state_.offspring.begin(), state_.offspring.end(), is_newcomer);
  if (newcomers == 0) return {};
  const Index each = filled(newcomers * (problem_.dim() + newcomers::kExtraCandidates)) / newcomers;
  Random random = stream();
  Requests requests;
  const std::uint64_t scenario = random.bits();
  for (const Child& child : state_.offspring) {
    for (Index i = 0; is_newcomer(child) && i < each; ++i) {
      requests.push_back({candidate(child, random), scenario});
    }
  }
  const std::vector<Point> replies = problem_.measure(requests);
  std::vector<Point> starts;
  auto first = replies.begin();
  for (const Child& child : state_.offspring) {
    if (!is_newcomer(child)) continue;
    // The lowest candidate is often one that barely differs from its parent, so those are passed
    // over.
    const Space& own = space(child.logarithmic);
    const Vector parent = own.from_x(state_.population[child.ancestor].point.x);
    const auto merit = [&](const Point& point) {
      return own.distance(parent, own.from_x(point.x)) < tuning::search::kDistinct ? kInfinity
                                                                                   : point.value;
    };
    starts.push_back(*std::min_element(
        first, first + each, [&](const Point& a, const Point& b) { return merit(a) < merit(b); }));
    first += each;
  }
  return starts;
}

std::shared_ptr<const Stepper> Step::new_stepper(const Child& child, const SearchParticle& ancestor,
                                                 const Point& start, bool polishing) {
  const Context context = context_for(child.logarithmic, polishing);
  Point own = in_coordinates(context.space, start);
  if (child.move == StepperKind::kSurface && ancestor.stepper && !is_newcomer(child)) {
    const Vector estimate = child.logarithmic == ancestor.logarithmic
                                ? ancestor.stepper->estimate()
                                : context.space.from_x(estimate_of(ancestor));
    // A move that saw no jumps has closed in on a point that says nothing of their odds.
    const Vector wide = tuning::surface::kFirstRegionForJumps * context.space.scale_at(estimate);
    if (scalar() && state_.noise.jumps())
      return Surface::unanchored(own, estimate, wide.asDiagonal());
    return std::make_shared<Surface>(own, estimate, ancestor.stepper->neighbourhood(context));
  }
  // The middle of a box is what stands for no start at all.
  const Box& bounds = problem_.bounds();
  if (child.logarithmic && !ancestor.stepper && start.x == bounds.lower / 2 + bounds.upper / 2) {
    own = Point();
    own.x =
        context.space.nearest(context.space.bounds().lower / 2 + context.space.bounds().upper / 2);
  }
  return make_stepper(child.move, context, own, child.damping);
}

std::vector<int> Step::bear_offspring() {
  problem_.limit = options_.budget - closing_size();
  const std::vector<Point> starts = screen_newcomers();
  auto next_start = starts.begin();
  std::vector<SearchParticle> born;
  std::vector<int> parents;
  for (const Child& child : state_.offspring) {
    const SearchParticle& ancestor = state_.population[child.ancestor];
    parents.push_back(child.ancestor);
    shares_.push_back(child.shares);
    if (child.birth == Child::Birth::kSame) {
      born.push_back(ancestor);
      continue;
    }
    Point start = is_newcomer(child) ? *next_start++ : ancestor.point;
    if (child.shift.size() > 0) start = unmeasured(space(false).nearest(start.x + child.shift));
    const bool polishing = state_.polishing && born.empty();
    born.push_back({start, new_stepper(child, ancestor, start, polishing), child.logarithmic,
                    !ancestor.stepper && !is_newcomer(child)});
  }
  state_.population = std::move(born);
  return parents;
}

// A noisy scalar must be weighed in after each step, so its steps are longer.
Index Step::share_size() const {
  using namespace tuning::search;
  const Index dim = problem_.dim();
  if (scalar() && !state_.noise.exact()) {
    const Index racing =
        std::count_if(shares_.begin(), shares_.end(), [](Index each) { return each > 0; });
    const bool weighed = state_.population.size() > 1 && !state_.polishing;
    const Index batches =
        weighed ? kBatchesInANoisyStep * options_.batch_size / std::max<Index>(racing, 1) : 0;
    return std::max({kNoisyShare * (dim + 4), options_.budget / kNoisyStepsInBudget, batches});
  }
  return std::max(dim + 3, options_.budget / kStepsInBudget);
}

bool Step::move() {
  std::vector<Turn> waiting;
  std::vector<Index> credit;
  for (int i = 0; i < static_cast<int>(shares_.size()); ++i) {
    SearchParticle& particle = state_.population[i];
    if (shares_[i] == 0 || !particle.stepper) continue;
    std::shared_ptr<Stepper> own = particle.stepper->clone();
    waiting.push_back({own.get(), context_for(particle.logarithmic, state_.polishing && i == 0)});
    credit.push_back(shares_[i] * share_size());
    particle.stepper = std::move(own);
    moved_.push_back(i);
  }

  const Index before = problem_.evaluations;
  const auto gaining = [&] {
    return std::count_if(waiting.begin(), waiting.end(),
                         [](const Turn& turn) { return turn.stepper->pace() == Pace::kGaining; });
  };
  const auto were_gaining = gaining();
  // The limit on rounds ends a step whose moves ask for no evaluations.
  for (Index round = 0;
       round < tuning::kMostRoundsInAnIteration + 4 * (problem_.evaluations - before); ++round) {
    std::vector<Turn> turns;
    std::vector<std::size_t> owners;
    Index total = 0;
    for (std::size_t k = 0; k < waiting.size(); ++k) {
      const Stepper& stepper = *waiting[k].stepper;
      const Pace last = waiting[k].context.polishing || round == 0 ? Pace::kSlow : Pace::kGaining;
      const Index wanted = stepper.wanted(waiting[k].context);
      if (credit[k] <= 0 || stepper.pace() > last ||
          total + std::max<Index>(wanted, 1) > problem_.remaining())
        continue;
      total += wanted;
      turns.push_back(waiting[k]);
      owners.push_back(k);
    }
    if (turns.empty()) break;
    const Index spare = filled(total) - total;
    const auto count = static_cast<Index>(turns.size());
    for (Index k = 0; k < count; ++k) turns[k].spare = (spare + count - 1 - k) / count;
    run_round(problem_, turns, {}, stream());
    for (Index k = 0; k < count; ++k) {
      credit[owners[k]] -= turns[k].evaluations;
      state_.population[moved_[owners[k]]].spent += turns[k].evaluations;
    }
  }
  return problem_.evaluations > before || (!state_.polishing && gaining() < were_gaining);
}

}  // namespace pfcore
