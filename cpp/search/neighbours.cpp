// Trying the whole numbers next to the leader's, with the real variables fitted again to each.
//
// Where the two kinds trade off in a narrow valley, every step in a whole number alone is uphill.
#include "problem/tuning.hpp"
#include "search/step.hpp"

namespace pfcore {

bool Step::tries_neighbours() const {
  const Mask& whole = space(false).whole();
  return scalar() && state_.noise.exact() && !options_.alone && whole.any() && !whole.all();
}

bool Step::same_whole_numbers(const Vector& a, const Vector& b) const {
  return a.size() == b.size() && !(space(false).whole() && a.array() != b.array()).any();
}

bool Step::visit_neighbours(int leader, Index moving) {
  const SearchParticle& best = state_.population[leader];
  if (!tries_neighbours() || !best.resting || best.point.failed()) return false;
  const Vector& x = best.point.x;
  if (same_whole_numbers(state_.visited, x)) {
    state_.neighbours_settled = state_.neighbours_settled || moving == 0;
    return !state_.neighbours_settled;
  }
  const auto visit = [&](const Vector& shift) {
    if (same_whole_numbers(space(false).nearest(x + shift), x)) return;
    Child child = handed_over(leader, StepperKind::kQuasiNewton, tuning::breeding::kReliefDamping);
    child.shift = shift;
    state_.offspring.push_back(child);
  };
  const std::size_t before = state_.offspring.size();
  for (Index k = 0; k < x.size(); ++k) {
    if (!space(false).whole()[k]) continue;
    for (const double sign : {1, -1}) visit(sign * Vector::Unit(x.size(), k));
  }
  // The way that led here may well lead further.
  if (state_.visited.size() > 0) visit(2 * (x - state_.visited));
  state_.visited = x;
  state_.neighbours_settled = state_.offspring.size() == before;
  return !state_.neighbours_settled;
}

}  // namespace pfcore
