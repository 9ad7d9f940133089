// Weighing a search's residuals by their measured covariance.
#include <cmath>

#include "problem/tuning.hpp"
#include "search/step.hpp"

namespace pfcore {

// What the moves have learnt was of another function, so only their points are kept.
void Step::whiten(const Matrix& rows, bool correlated) {
  Point sample;
  sample.replicates = rows;
  state_.whitening.undo(sample);
  const Whitening next = Whitening::measured(sample.replicates, correlated);
  const auto convert = [&](Point& point) {
    if (point.failed()) return;
    state_.whitening.undo(point);
    next.apply(point);
    point.value = problem_.value_of(point.residuals);
    const auto count = static_cast<double>(std::max<Index>(point.replicates.rows(), 1));
    point.noise =
        noise_in_cost(point.residuals, Vector::Constant(point.residuals.size(), 1 / count));
  };
  for (SearchParticle& particle : state_.population) {
    particle.resting = particle.resting || (particle.stepper && !is_gaining(particle));
    particle.stepper = nullptr;
    convert(particle.point);
  }
  convert(state_.origin);
  state_.start_value = state_.origin.value;
  problem_.whitening = state_.whitening = next;
}

void Step::whiten_and_polish(int champion) {
  using namespace tuning::whitening;
  state_.whitened_at_minimum = true;
  const double affordable = std::min(kShareOfBudget * static_cast<double>(options_.budget),
                                     kShareOfRest * static_cast<double>(left()));
  const Index repeats =
      std::min(static_cast<Index>(affordable), kRepeatsForAnOutput * problem_.width());
  if (repeats < kLeastRepeats) return polish(champion);
  SearchParticle& particle = state_.population[champion];
  const Point measured = weigh_in({particle.point.x}, repeats)[0];
  if (measured.replicates.rows() < kLeastRepeats) return polish(champion);
  particle.point = measured;
  whiten(measured.replicates, true);
  for (SearchParticle& each : state_.population) each.resting = true;
  plan_polishing(handed_over(champion, options_.move));
}

}  // namespace pfcore
