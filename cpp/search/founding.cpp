// What a search finds out before it moves, and the moves that it starts with.
#include "base/statistics.hpp"
#include "problem/tuning.hpp"
#include "search/scales.hpp"
#include "search/step.hpp"

namespace pfcore {

namespace founding = tuning::founding;

void Step::measure_starts() {
  Requests requests;
  for (const SearchParticle& particle : state_.population) {
    requests.push_back({particle.point.x, stream().bits()});
  }
  const std::vector<Point> replies = problem_.measure(requests);
  for (std::size_t i = 0; i < replies.size(); ++i) state_.population[i].point = replies[i];
}

void Step::found_population() {
  const int best = leader_of(state_.population);
  Point& start = state_.population[best].point;
  state_.noise.unpaired_share = problem_.traits().takes_seeds ? 0 : 1;
  problem_.limit = options_.budget - closing_size();

  Requests repeats;
  std::vector<Point> replies;
  const auto repeat_until = [&](Index count) {
    Requests more;
    for (Index left = count - static_cast<Index>(repeats.size()); left > 0; --left) {
      more.push_back(repeats.emplace_back(Request{start.x, stream().bits()}));
    }
    for (const Point& reply : problem_.measure(more)) replies.push_back(reply);
    std::vector<Point> all = replies;
    all.push_back(start);
    const Matrix rows = outputs_of(all);
    state_.noise.note_repeats(rows);
    return rows;
  };
  const Index wanted =
      std::clamp(options_.budget / founding::kRepeatsInBudget, Index{2}, founding::kMostRepeats);
  Matrix rows = repeat_until(std::clamp(options_.batch_size, founding::kRepeatsIfExact, wanted));
  if (!state_.noise.exact() && rows.rows() <= wanted) rows = repeat_until(wanted);
  Vector shift;
  if (rows.rows() > 0) {
    start = pooled(start.x, rows);
    if (options_.whiten && !state_.noise.exact()) whiten(rows, false);
    state_.start_value = scalar() ? median(rows.col(0)) : start.value;
    const Survey survey = learn_scales(problem_, start, stream());
    state_.scales = survey.scales;
    shift = survey.shift;
    spaces_ = {Space(problem_, state_.scales, false), Space(problem_, state_.scales, true)};
    if (!state_.noise.exact() && problem_.traits().takes_seeds && scalar()) {
      state_.noise.unpaired_share = unpaired_share(repeats, replies, founding::kPairingStep);
      state_.additive =
          state_.noise.unpaired_share < founding::kNearlyAdditive &&
          unpaired_share(repeats, replies, founding::kAdditiveStep) < founding::kNearlyAdditive;
    }
  }
  state_.origin = start;
  state_.surveyed = true;

  state_.offspring.clear();
  const std::vector<StepperKind> moves = repertoire();
  // Telling two noisy scalars apart takes many evaluations, so linear coordinates are then left to
  // the newcomers.
  const bool has_logarithms = space(true).has_logarithms();
  const bool costly_race = scalar() && !state_.noise.exact();
  for (int i = 0; i < static_cast<int>(state_.population.size()); ++i) {
    for (const bool logarithmic : {false, true}) {
      if (logarithmic ? !has_logarithms : has_logarithms && costly_race) continue;
      for (const StepperKind move : moves) {
        if (i != best && (logarithmic != (has_logarithms && costly_race) || move != moves[0]))
          continue;
        state_.offspring.push_back(
            {i, Child::Birth::kHandedOver, move, logarithmic, options_.damping, 1});
        if (i != best || shift.size() == 0) continue;
        state_.offspring.push_back(state_.offspring.back());
        state_.offspring.back().shift = shift;
      }
    }
  }
}

// A point near the start is evaluated under the seeds of the start's own repeats.
double Step::unpaired_share(const Requests& repeats, const std::vector<Point>& replies,
                            double distance) {
  Random random = stream();
  const Space& widest = space(true);
  const Vector x = widest.from_x(repeats[0].x);
  const Vector signs =
      Vector::NullaryExpr(x.size(), [&] { return random.uniform() < 0.5 ? -1.0 : 1.0; });
  const Vector step = widest.felt(distance / std::sqrt(static_cast<double>(x.size())) *
                                  widest.scale_at(x).cwiseProduct(signs));
  Vector nearby = widest.nearest(x + step);
  nearby = widest.nearest((nearby.array() == x.array()).select(x - step, nearby));
  Requests requests = repeats;
  for (Request& request : requests) request.x = widest.to_x(nearby);
  std::vector<Point> changes = problem_.measure(requests);
  for (std::size_t i = 0; i < changes.size(); ++i) {
    if (replies[i].failed()) changes[i].value = kInfinity;
    if (!changes[i].failed()) changes[i].residuals -= replies[i].residuals;
  }
  const Matrix differences = outputs_of(changes);
  const double alone = differences.rows() > 1 ? column_variances(outputs_of(replies)).sum() : 0;
  return alone > 0 ? column_variances(differences).sum() / (2 * alone) : 1;
}

std::vector<StepperKind> Step::repertoire() const {
  using Kind = StepperKind;
  const NoiseProfile& noise = state_.noise;
  if (options_.alone) return {options_.move};
  // An average over a path is not a whole number, and constraints would turn its differences aside.
  const bool averages = !space(false).restricted();
  if (options_.move == Kind::kQuasiNewton && !noise.exact() && averages)
    return {Kind::kQuasiNewton, Kind::kApproximation};
  if (options_.move != Kind::kEvolution) return {options_.move};
  if (noise.exact()) return {Kind::kEvolution, Kind::kQuasiNewton};
  if (noise.unpaired_share >= tuning::noise::kPairingHelps) return {Kind::kEvolution};
  const Kind evolution = state_.additive ? Kind::kScenarioEvolution : Kind::kEvolution;
  if (!averages) return {evolution};
  return {evolution, Kind::kApproximation};
}

}  // namespace pfcore
