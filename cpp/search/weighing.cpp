// The values of a search's particles, their errors, and the weights that follow.
#include <cmath>

#include "base/statistics.hpp"
#include "filter/weights.hpp"
#include "move/function/round.hpp"
#include "problem/tuning.hpp"
#include "search/step.hpp"

namespace pfcore {

namespace weighing = tuning::weighing;

// Under wild noise the centre stands for the mean.
Point Step::pooled(const Vector& x, const Matrix& rows) const {
  Point point;
  point.x = x;
  if (rows.rows() == 0) return point;
  const auto count = static_cast<double>(rows.rows());
  point.replicates = rows;
  point.residuals = column_means(rows);
  Vector variances = column_variances(rows);
  for (Index k = 0; k < rows.cols() && state_.noise.wild(); ++k) {
    point.residuals[k] = median(rows.col(k));
    variances[k] = square(weighing::kErrorOfAMedian *
                          robust_deviation(rows.col(k).array() - point.residuals[k]));
  }
  if (scalar()) variances[0] = std::max(variances[0], state_.noise.least_variance());
  const Vector weights =
      balancing_weights(point.residuals, variances, count, tuning::noise::kRoughLoudness);
  const Vector outputs = weights.cwiseProduct(point.residuals);
  point.value = problem_.value_of(outputs);
  point.noise = scalar()
                    ? std::sqrt(variances[0] / count)
                    : noise_in_cost(outputs, weights.cwiseAbs2().cwiseProduct(variances) / count);
  return point;
}

std::vector<Point> Step::weigh_in(const std::vector<Vector>& places, Index repeats) {
  const auto count = static_cast<Index>(places.size());
  repeats = std::min(filled(count * repeats), problem_.remaining()) / count;
  Random random = stream();
  Requests requests;
  for (const Vector& x : places) {
    for (Index k = 0; k < repeats; ++k) requests.push_back({x, random.fork(k).bits()});
  }
  const std::vector<Point> replies = problem_.measure(requests);
  std::vector<Point> points;
  for (Index i = 0; i < count; ++i) {
    const Matrix rows =
        outputs_of({replies.begin() + i * repeats, replies.begin() + (i + 1) * repeats});
    state_.noise.note_repeats(rows);
    points.push_back(pooled(places[i], rows));
  }
  return points;
}

void Step::weigh_in_particles(const std::vector<int>& chosen, Index repeats) {
  if (chosen.empty()) return;
  std::vector<Vector> places;
  places.reserve(chosen.size());
  for (const int i : chosen) places.push_back(estimate_of(state_.population[i]));
  const std::vector<Point> points = weigh_in(places, repeats);
  for (std::size_t k = 0; k < chosen.size(); ++k) {
    SearchParticle& particle = state_.population[chosen[k]];
    if (points[k].failed()) continue;
    particle.point = points[k];
    particle.weighed_in = number_;
    if (points[k].replicates.rows() == 1 && particle.stepper)
      particle.point.noise = std::max(points[k].noise, particle.stepper->reading().noise);
  }
}

// One evaluation of many residuals, or a regression, says enough. One of a noisy scalar does not,
// least of all if it was picked for being low.
void Step::measure() {
  std::vector<int> unsure;
  for (const int i : moved_) {
    SearchParticle& particle = state_.population[i];
    const Point& reading = particle.stepper->reading();
    const bool sure =
        state_.noise.exact() || !scalar() || particle.stepper->kind() == StepperKind::kSurface;
    if (!sure) unsure.push_back(i);
    if (!reading.failed() && (sure || particle.point.failed())) {
      particle.point = in_variables(space(particle.logarithmic), reading);
    }
    if (!(state_.start_value < kInfinity)) state_.start_value = particle.point.value;
  }
  if (unsure.empty()) return;
  // Values from before the noise showed itself were picked for being low.
  for (int i = 0; i < static_cast<int>(state_.population.size()); ++i) {
    const SearchParticle& particle = state_.population[i];
    if (particle.resting && particle.weighed_in == 0 && particle.point.noise == 0)
      unsure.push_back(i);
  }
  const SearchParticle& first = state_.population[unsure[0]];
  const bool unrivalled = state_.polishing || (state_.population.size() == 1 && is_gaining(first));
  // A value that decides nothing is not worth a batch.
  if (unrivalled && options_.batch_size > 1 && first.stepper &&
      !first.stepper->reading().failed()) {
    state_.population[unsure[0]].point =
        in_variables(space(first.logarithmic), first.stepper->reading());
    return;
  }
  const int leader = leader_of(state_.population);
  const bool pairing = state_.noise.unpaired_share < tuning::noise::kPairingHelps;
  if (!unrivalled && pairing && std::find(unsure.begin(), unsure.end(), leader) == unsure.end()) {
    unsure.push_back(leader);
  }
  weigh_in_particles(unsure, unrivalled
                                 ? 1
                                 : std::clamp(share_size() / weighing::kShareOverRepeats,
                                              weighing::kLeastRepeats, weighing::kMostRepeats));
}

double Step::error_between(const Point& a, const Point& b, bool paired) const {
  const Index count = std::min(a.replicates.rows(), b.replicates.rows());
  const double few = count > 1 ? 1 + 1.0 / static_cast<double>(count - 1) : 1;
  if (!paired || count < 2 || a.replicates.rows() != b.replicates.rows() || state_.noise.wild() ||
      state_.noise.jumps() || state_.noise.unpaired_share >= tuning::noise::kPairingHelps) {
    return few * std::hypot(a.noise, b.noise);
  }
  const Vector changes = scalar() ? Vector(a.replicates - b.replicates)
                                  : Vector(a.replicates * a.residuals - b.replicates * b.residuals);
  return few * std::sqrt(column_variances(changes)[0] / static_cast<double>(count));
}

// The paper's Gaussian weights, on how far each particle trails the leader after what it may yet
// gain, in the errors of that gap. A long contest is settled on ever less evidence, since sharing
// the budget costs more than a wrong choice between near equals.
void Step::weigh() {
  const SearchParticle& leader = state_.population[leader_of(state_.population)];
  const Index racing = std::count_if(state_.population.begin(), state_.population.end(),
                                     [&](const SearchParticle& each) { return is_gaining(each); });
  const Vector scores =
      Vector::NullaryExpr(static_cast<Index>(state_.population.size()), [&](Index i) {
        const SearchParticle& particle = state_.population[i];
        if (&particle == &leader) return 0.0;
        const double used =
            static_cast<double>(particle.spent) / static_cast<double>(options_.budget);
        const double patience = racing > 1 ? 1 / (1 + square(used / weighing::kPatience)) : 1;
        const double hope = is_gaining(particle) ? patience * particle.stepper->hope() : 0;
        if (!(hope < kInfinity)) return 0.0;
        const double gap = particle.point.value - hope - leader.point.value;
        const bool paired = particle.weighed_in == leader.weighed_in;
        if (particle.point.failed()) return kInfinity;
        return gap > 0 ? gap / (patience * error_between(particle.point, leader.point, paired)) : 0;
      });
  state_.weights = gaussian_weights(scores.array().isNaN().select(kInfinity, scores), 1);
}

}  // namespace pfcore
