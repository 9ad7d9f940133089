// Which particles a search keeps, how it hands out its budget, and when it turns to polishing.
#include <cmath>

#include "problem/tuning.hpp"
#include "search/step.hpp"

namespace pfcore {
namespace {

namespace breeding = tuning::breeding;

/// The norm of a point's residuals over that of their noise, from the cost and its error.
double residuals_in_noise(const Point& point) {
  const auto width = static_cast<double>(point.residuals.size());
  const double noise =
      std::hypot(2 * point.value, std::sqrt(2 * width) * point.noise) - 2 * point.value;
  const auto count = static_cast<double>(std::max<Index>(point.replicates.rows(), 1));
  return std::sqrt(2 * point.value / (count * noise));
}

bool is_evolution(StepperKind kind) {
  return kind == StepperKind::kEvolution || kind == StepperKind::kScenarioEvolution;
}

}  // namespace

bool Step::is_gaining(const SearchParticle& particle) const {
  return !particle.resting && particle.stepper && particle.stepper->pace() == Pace::kGaining;
}

// Polishing gets most of the budget when noise, not a better basin, is what is left to beat.
Index Step::polishing_reserve(const SearchParticle& leader) const {
  const Point& point = leader.point;
  const bool boxed = problem_.bounds().bounded();
  double share = breeding::kExactPolish;
  if (point.failed()) {
    share = 0;
  } else if (!state_.noise.exact() && scalar()) {
    const double noise =
        point.noise * std::sqrt(static_cast<double>(std::max<Index>(point.replicates.rows(), 1)) *
                                std::min(state_.noise.unpaired_share, 1.0));
    share = state_.noise.jumps() || noise > breeding::kStrongNoise * gain_to(point.value) ? 1
            : boxed ? breeding::kScalarPolishInABox
                    : breeding::kPolish;
  } else if (!state_.noise.exact()) {
    const bool near_zero =
        residuals_in_noise(point) < (boxed ? breeding::kNearZeroInABox : breeding::kNearZero);
    share = near_zero ? 1 : boxed ? breeding::kResidualPolishInABox : breeding::kPolish;
  }
  return static_cast<Index>(share * static_cast<double>(options_.budget));
}

void Step::resample() {
  if (state_.polishing) return polish(0);
  const SearchParticle& leader = state_.population[leader_of(state_.population)];
  const auto founder_gaining = [&](const SearchParticle& each) {
    return each.founder && is_gaining(each);
  };
  const bool racing = is_gaining(leader) || std::any_of(state_.population.begin(),
                                                        state_.population.end(), founder_gaining);
  const Index reserve = polishing_reserve(leader);
  const auto last_call =
      static_cast<Index>(breeding::kExactPolish * static_cast<double>(options_.budget));
  if (left() > (racing ? std::min(reserve, last_call) : reserve)) return explore();
  polish(run_off());
}

Child Step::same(int particle, Index shares) const {
  const SearchParticle& own = state_.population[particle];
  if (!own.stepper)
    return {particle, Child::Birth::kSame, options_.move, false, options_.damping, 0};
  return {particle,        Child::Birth::kSame,    own.stepper->kind(),
          own.logarithmic, own.stepper->damping(), shares};
}

Child Step::handed_over(int particle, StepperKind move, double damping) const {
  // Logarithms flatten all that is near a bound of zero, where a move that saw no jumps often ends.
  const bool linear = move == StepperKind::kSurface && scalar() && state_.noise.jumps() &&
                      problem_.bounds().lower.maxCoeff() <= 0;
  const bool logarithmic = state_.population[particle].logarithmic && !linear;
  return {particle, Child::Birth::kHandedOver, move, logarithmic, damping, 1};
}

// Among the offspring so far. A different move may still do better in the same place.
bool Step::has_better_twin(int particle) const {
  const SearchParticle& own = state_.population[particle];
  const Space& where = space(own.logarithmic);
  const double near = state_.noise.exact() ? breeding::kExactTwins : tuning::search::kDistinct;
  if (is_gaining(own) && !(own.stepper->hope() < kInfinity)) return false;
  return std::any_of(state_.offspring.begin(), state_.offspring.end(), [&](const Child& kept) {
    const bool comparable =
        (!is_gaining(own) || kept.move == own.stepper->kind()) &&
        (!tries_neighbours() ||
         same_whole_numbers(state_.population[kept.ancestor].point.x, own.point.x));
    return comparable && where.distance(where.from_x(state_.population[kept.ancestor].point.x),
                                        where.from_x(own.point.x)) < near;
  });
}

void Step::explore() {
  const int leader = leader_of(state_.population);
  std::vector<int> order = ranking(values_of(state_.population));
  std::stable_partition(order.begin(), order.end(), [&](int i) { return i == leader; });
  state_.offspring.clear();
  std::vector<int> drawn_for;
  Index moving = 0;
  Index resting = 0;
  for (const int i : order) {
    SearchParticle& particle = state_.population[i];
    if (has_better_twin(i)) continue;
    if (!is_gaining(particle)) {
      particle.resting = true;
      const bool kept =
          i == leader || (!particle.point.failed() && resting < breeding::kMostMinima);
      if (kept) state_.offspring.push_back(same(i, 0));
      ++resting;
    } else if (options_.naive ||
               state_.weights[i] >= breeding::kHopeless * state_.weights.maxCoeff()) {
      // As in the paper's delay, there is no resampling until it is clear where a particle is
      // going.
      const bool exempt = options_.naive || !(particle.stepper->hope() < kInfinity);
      if (!exempt) drawn_for.push_back(static_cast<int>(state_.offspring.size()));
      state_.offspring.push_back(same(i, exempt ? 1 : 0));
      ++moving;
    }
  }

  if (const auto count = static_cast<int>(drawn_for.size()); count > 0) {
    const Vector weights = Vector::NullaryExpr(
        count, [&](Index k) { return state_.weights[state_.offspring[drawn_for[k]].ancestor]; });
    for (const int k :
         pfcore::resample(options_.resampling, weights / weights.sum(), count, stream())) {
      ++state_.offspring[drawn_for[k]].shares;
    }
  }

  if (visit_neighbours(leader, moving)) return;

  // A move that needs derivatives can stop at a kink, or at the edge of where the function fails.
  SearchParticle& best = state_.population[leader];
  if (state_.noise.exact() && !options_.alone && best.resting && !best.relieved && best.stepper &&
      !best.point.failed() && !is_evolution(best.stepper->kind())) {
    best.relieved = true;
    const Evidence evidence = best.stepper->evidence(context_for(best.logarithmic, false));
    if (evidence.gain_left > tuning::answer::kExactNegligible * std::abs(best.point.value)) {
      state_.offspring.push_back(
          handed_over(leader, StepperKind::kEvolution, breeding::kReliefDamping));
      return;
    }
  }

  // While the leader is gaining, it and its rivals have the budget to themselves.
  const bool leader_gaining =
      is_gaining(best) &&
      (scalar() || best.stepper->hope() > breeding::kFastGain * best.point.value);
  const bool open = moving == 0 || (!leader_gaining && left() > polishing_reserve(best));
  // Screening takes a whole batch, so it waits until there are several places to fill.
  const Index in_a_batch = places_in_a_batch();
  const bool worth_a_batch = 2 * moving <= in_a_batch;
  add_newcomers(std::max(open && (worth_a_batch || in_a_batch < 2) ? places() : 0,
                         worth_a_batch ? in_a_batch : 0) -
                moving);
}

Index Step::places() const {
  const double steps =
      static_cast<double>(options_.budget) / (static_cast<double>(problem_.dim()) + 1);
  return static_cast<Index>(
      std::clamp(steps / (scalar() ? breeding::kScalarStepsForAPlace : breeding::kStepsForAPlace),
                 1.0, breeding::kMostPlaces));
}

// One particle can use only so much of a batch. In a box, more starts are worth more than
// better steps.
Index Step::places_in_a_batch() const {
  const Index steps = std::min(options_.batch_size, left()) / (problem_.dim() + 3);
  if (scalar()) return steps / breeding::kScalarBatchStepsForAPlace;
  if (!problem_.bounds().bounded()) return steps / breeding::kBatchStepsForAPlace;
  return steps == 0 ? 0 : steps + 1;
}

// A newcomer's parent is drawn by weight. It usually takes after that parent, and each sibling is
// bolder than the last.
void Step::add_newcomers(Index count) {
  if (count <= 0) return;
  Random random = stream();
  const std::vector<StepperKind> moves = repertoire();
  const Vector weights = options_.naive
                             ? Vector::Constant(state_.weights.size(),
                                                1.0 / static_cast<double>(state_.weights.size()))
                             : state_.weights;
  const double steps =
      static_cast<double>(options_.budget) / (static_cast<double>(problem_.dim()) + 1);
  for (const int ancestor :
       pfcore::resample(options_.resampling, weights, static_cast<int>(count), stream())) {
    SearchParticle& parent = state_.population[ancestor];
    const auto inherits = [&] {
      return !options_.naive && parent.stepper && random.uniform() < breeding::kInheritance;
    };
    Child child{ancestor, Child::Birth::kRandom,
                moves[0], space(true).has_logarithms() && random.uniform() < 0.5,
                1,        1};
    if (inherits()) child.logarithmic = parent.logarithmic;
    if (state_.noise.exact() && moves.size() > 1 &&
        random.uniform() < (parent.stepper && parent.stepper->kind() == moves[1]
                                ? breeding::kSecondMove
                                : breeding::kSecondMove / 2))
      child.move = moves[1];
    if (!options_.naive && !parent.point.failed() &&
        random.uniform() < (scalar() ? breeding::kScalarRecombination : breeding::kRecombination)) {
      child.birth = Child::Birth::kRecombined;
    }
    // Under the evolution strategy the damping sets a newcomer's breadth.
    if (is_evolution(child.move)) {
      const double doublings =
          1 + std::floor(std::log2(1 + steps / breeding::kStepsForBreadth) * random.uniform());
      child.damping = child.birth == Child::Birth::kRecombined ? breeding::kRecombinedDamping
                                                               : std::pow(0.5, doublings);
    }
    const auto rung = static_cast<double>(parent.children++ % breeding::kLadderLength);
    if (!options_.naive)
      child.damping = std::clamp(child.damping / std::pow(options_.gamma, rung), 1e-6, 1e6);
    state_.offspring.push_back(child);
  }
}

// The leading minima are measured again, since each was picked for a low value.
int Step::run_off() {
  const int leader = leader_of(state_.population);
  if (state_.noise.exact()) return leader;
  const Point& best = state_.population[leader].point;
  std::vector<int> contenders;
  for (const int i : ranking(values_of(state_.population))) {
    const Point& point = state_.population[i].point;
    const bool close =
        point.value <= best.value + breeding::kRunOffErrors * std::hypot(best.noise, point.noise);
    if (close && static_cast<Index>(contenders.size()) < breeding::kMostContenders)
      contenders.push_back(i);
  }
  if (contenders.size() < 2) return leader;
  weigh_in_particles(contenders, std::clamp(options_.budget / breeding::kRunOffsInBudget,
                                            breeding::kLeastRunOff, breeding::kMostRunOff));
  const Vector values = values_of(state_.population);
  return contenders[ranking(values(contenders))[0]];
}

void Step::plan_polishing(const Child& champion) {
  state_.polishing = true;
  state_.offspring = {champion};
  state_.population[champion.ancestor].resting = false;
  for (const int i : ranking(values_of(state_.population))) {
    SearchParticle& particle = state_.population[i];
    if (i == champion.ancestor || is_gaining(particle) || particle.point.failed()) continue;
    particle.resting = true;
    if (static_cast<Index>(state_.offspring.size()) <= breeding::kMostMinima)
      state_.offspring.push_back(same(i, 0));
  }
}

// The champion's own move goes on while it can see a gain. Under noise a regression then takes
// over, which also finds the mean where ranks have found a median.
void Step::polish(int champion) {
  if (options_.whiten && !state_.whitened_at_minimum && !state_.noise.exact() &&
      !state_.population[champion].point.failed())
    return whiten_and_polish(champion);
  const SearchParticle& particle = state_.population[champion];
  if (!particle.stepper)
    return plan_polishing(handed_over(champion, repertoire()[0], breeding::kReliefDamping));
  const StepperKind move = particle.stepper->kind();
  const Pace pace = particle.stepper->pace();
  Child next = same(champion, 1);
  if (options_.alone || particle.point.failed() || move == StepperKind::kSurface) {
    if (options_.alone && pace == Pace::kNoiseBound) next.shares = 0;
  } else if (state_.noise.exact()) {
    if (pace == Pace::kNoiseBound && !is_evolution(move))
      next = handed_over(champion, StepperKind::kEvolution, breeding::kReliefDamping);
  } else {
    const bool averages = move == StepperKind::kApproximation || move == StepperKind::kPerturbation;
    const bool closing = static_cast<double>(left()) <
                         breeding::kShareForEvidence * static_cast<double>(options_.budget);
    const bool on_centre = pace == Pace::kDone && state_.noise.wild();
    if ((pace > Pace::kSlow && !on_centre) ||
        (closing && (averages || move == StepperKind::kScenarioEvolution))) {
      const bool averaging_first = repertoire().back() == StepperKind::kApproximation &&
                                   !averages && !closing && !state_.additive &&
                                   !state_.noise.jumps();
      next = averaging_first
                 ? handed_over(champion, StepperKind::kApproximation, breeding::kAveragingDamping)
                 : handed_over(champion, StepperKind::kSurface);
    }
  }
  plan_polishing(next);
}

}  // namespace pfcore
