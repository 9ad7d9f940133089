// How a search picks its answer, and judges it.
#include <cmath>
#include <utility>

#include "move/function/round.hpp"
#include "problem/tuning.hpp"
#include "search/probes.hpp"
#include "search/step.hpp"

namespace pfcore {

namespace answer = tuning::answer;

void Step::conclude() {
  // Exploring may stop short of its reserve, when no move can afford its next batch.
  if (!state_.polishing && left() > 0) return polish(run_off());
  problem_.limit = options_.budget;
  const int champion = state_.polishing ? 0 : leader_of(state_.population);
  plan_polishing(same(champion, 0));
  if (state_.population[champion].point.failed()) {
    state_.answer = {state_.population[champion].point, Status::kNoValue};
  } else if (state_.noise.exact()) {
    conclude_exactly(champion);
  } else {
    conclude_under_noise(champion);
  }
}

SlopeErrors Step::slope_errors_of(const SearchParticle& particle) {
  if (!particle.stepper || scalar()) return {};
  SlopeErrors errors = particle.stepper->slope_errors(context_for(particle.logarithmic, true));
  if (errors.covariance.size() == 0) return errors;
  const Vector shrink =
      space(particle.logarithmic).stretch_at(particle.stepper->reading().x).cwiseInverse();
  errors.covariance = shrink.asDiagonal() * errors.covariance * shrink.asDiagonal();
  return errors;
}

void Step::judge(const Point& point, const Evidence& evidence, double threshold,
                 SlopeErrors errors) {
  Answer& answer = state_.answer.emplace(
      Answer{point, Status::kConverged, evidence.gain_left, threshold, std::move(errors)});
  answer.point.value = problem_.value_of(point.residuals);
  if (evidence.gain_left <= threshold) return;
  if (std::isnan(evidence.gain_left)) answer.gain_left = kInfinity;
  answer.status =
      evidence.falling || state_.noise.exact() ? Status::kOutOfBudget : Status::kTooNoisy;
}

// Repeats give rare noise a last chance to show, and probes test that the point is a minimum.
void Step::conclude_exactly(int champion) {
  SearchParticle& particle = state_.population[champion];
  const Index probing = std::min(
      AxisProbes::size(problem_.dim(), std::max(options_.budget / answer::kProbesInBudget, left())),
      problem_.remaining() - 1);
  const Index wanted =
      problem_.traits().takes_seeds ? std::max(verdict_size(), left() / 2) : verdict_size();
  Requests repeats;
  for (Index k = std::min(filled(probing + wanted), problem_.remaining()) - probing; k > 0; --k) {
    repeats.push_back({particle.point.x, stream().bits()});
  }
  const AxisProbes probes(problem_, space(particle.logarithmic), particle.point, probing, repeats,
                          stream());
  std::vector<Point> replies = probes.other_replies();
  replies.push_back(particle.point);
  const Matrix rows = outputs_of(replies);
  state_.noise.note_repeats(rows);
  const bool may_go_on = !options_.alone && left() > answer::kWorthGoingOn * (problem_.dim() + 1);

  if (!state_.noise.exact()) {
    particle.point = pooled(particle.point.x, rows);
    if (may_go_on) return plan_polishing(handed_over(champion, StepperKind::kSurface));
    return judge(particle.point, {kInfinity, 0, 0, false},
                 answer::kNegligible * gain_to(particle.point.value));
  }

  Evidence evidence = particle.stepper
                          ? particle.stepper->evidence(context_for(particle.logarithmic, true))
                          : Evidence{};
  const double value = particle.point.value;
  const double threshold =
      std::max(answer::kExactNegligible * std::min(gain_to(value), std::abs(value)),
               answer::kShareOfProbedRise * probes.rise());
  const Matrix known = particle.point.jacobian;
  particle.point = probes.lowest();
  const bool stuck = particle.point.value < value;
  if (space(false).whole().all()) evidence.gain_left = 0;
  if (stuck || probes.empty()) evidence.gain_left = kInfinity;
  const bool evolving = particle.stepper && particle.stepper->kind() == StepperKind::kEvolution;
  if (may_go_on && (stuck || (!evolving && evidence.gain_left > threshold))) {
    return plan_polishing(
        handed_over(champion, StepperKind::kEvolution, tuning::breeding::kReliefDamping));
  }
  if (tries_neighbours() &&
      !(state_.neighbours_settled && same_whole_numbers(state_.visited, particle.point.x)))
    evidence.gain_left = kInfinity;
  const bool given =
      known.size() > 0 && (problem_.traits().has_derivative || !probes.span_every_axis());
  SlopeErrors errors;
  particle.point.jacobian = given || probes.empty() ? known : probes.jacobian(errors);
  judge(particle.point, evidence, threshold, errors);
}

// A gain that is far below the noise of one evaluation counts as none, provided that the function
// has shown a shape that stands well above it.
double Step::noisy_threshold(const Evidence& evidence, double value) const {
  const double gain = gain_to(value);
  return std::max(answer::kNegligible * gain,
                  std::min(answer::kShareOfNoise * evidence.noise,
                           answer::kShareOfShape * std::max(gain, evidence.rise)));
}

// The champion has by far the most evidence behind it, so a rival or the start displaces it only if
// fresh evaluations clearly say so.
void Step::conclude_under_noise(int champion) {
  SearchParticle& particle = state_.population[champion];
  Evidence evidence;
  Matrix jacobian;
  if (particle.stepper) {
    evidence = particle.stepper->evidence(context_for(particle.logarithmic, true));
    jacobian = in_variables(space(particle.logarithmic), particle.stepper->reading()).jacobian;
  }
  std::vector<Point> known{particle.point};
  std::vector<Vector> finalists{estimate_of(particle)};
  const auto consider = [&](const Point& rival) {
    const double margin = answer::kRivalErrors * error_between(rival, particle.point, false);
    const bool elsewhere = space(false).distance(finalists[0], rival.x) > tuning::search::kDistinct;
    if (rival.failed() || !elsewhere || rival.value > particle.point.value + margin ||
        static_cast<Index>(finalists.size()) >= answer::kMostFinalists)
      return;
    finalists.push_back(rival.x);
    known.push_back(rival);
  };
  consider(state_.origin);
  for (const Child& child : state_.offspring) {
    if (child.ancestor != champion) consider(state_.population[child.ancestor].point);
  }

  std::size_t winner = 0;
  const Index repeats = problem_.remaining() * 2 / 3 / static_cast<Index>(finalists.size());
  if (finalists.size() > 1 && repeats > 1) {
    const std::vector<Point> points = weigh_in(finalists, std::min(repeats, answer::kMostRepeats));
    for (std::size_t k = 1; k < points.size(); ++k) {
      const double margin =
          answer::kDisplacingErrors * error_between(points[k], points[winner], true);
      if (points[k].value + margin < points[winner].value) winner = k;
    }
  }
  Point point =
      weigh_in({finalists[winner]}, std::min(problem_.remaining(), verdict_size() * 3 / 2))[0];
  if (winner > 0) evidence = {kInfinity, 0, 0, false};
  // The estimate may lie just beyond the edge of where the function fails.
  if (point.failed()) point = known[winner];
  // A fit that fresh evaluations belie says nothing of what is left, nor of the slopes.
  const bool belied = !scalar() && point.value > answer::kBelyingRatio * particle.point.value +
                                                     answer::kBelyingErrors * point.noise;
  if (belied) evidence.gain_left = kInfinity;
  if (winner == 0 && !belied) point.jacobian = jacobian;
  if (winner == 0) particle.point = point;
  judge(point, evidence, noisy_threshold(evidence, point.value), slope_errors_of(particle));
}

}  // namespace pfcore
