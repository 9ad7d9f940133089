#include "search/strategy.hpp"

#include "base/quadratic_terms.hpp"
#include "search/local/cma_es.hpp"

namespace pfcore {
namespace {

using Kind = OptimiserKind;

/// An optimiser that takes over near a minimum starts with steps this much shorter than usual.
constexpr double kCloseDamping = 20;
/// The share of the budget that refining gets at the least.
constexpr double kLeastReserve = 0.2;
/// About what one run of an optimiser needs, in multiples of n + 1 evaluations.
constexpr double kStepsForResiduals = 200;
constexpr double kStepsForAScalar = 1000;

/// The fewest fresh evaluations that give the answer a standard error.
constexpr Index kClosingReplicates = 2;

bool is_cma_es(Kind kind) { return kind == Kind::kCmaEs || kind == Kind::kOneSeedCmaEs; }

}  // namespace

bool Strategy::only_emulates() const {
  return !exact && design_size() == 0 && emulation_size() == budget - kClosingReplicates;
}

Index Strategy::emulation_size() const {
  // In units of n + 1. With more calls, the race does as well ten times faster, unless it has to
  // replicate its particles to compare them, or is misled by roughness.
  constexpr Index kMostSteps = 150;
  // In more variables, an emulator has too few sites to find the direction of a narrow valley.
  constexpr Index kMostVariablesAtAnyBudget = 12;
  const bool at_any_budget =
      (comparisons_are_costly() || rough) && dim <= kMostVariablesAtAnyBudget;
  // Residuals show a slope in every call, and a scalar does not.
  const Index most_variables = (residuals && !exact ? 3 : 1) * kMostVariablesWithProducts;
  const bool usual_move = named == (residuals ? Kind::kLevenbergMarquardt : Kind::kCmaEs);
  if (alone || !usual_move || has_derivative || dim > most_variables ||
      (!at_any_budget && budget > kMostSteps * (dim + 1)))
    return 0;
  const Index most = std::max<Index>(kMostEmulated - earlier, 0);
  if (!exact) {
    if (design_size() == 0) return std::min(most, budget - kClosingReplicates);
    // Least squares soon locates the minimum, and its error bars gain from a regression afterwards.
    // But replicates understate roughness, so a regression would shrink onto a false minimum.
    if (residuals)
      return std::min(most, rough ? budget - 2 * design_size() - 2 * verdict_size() : budget / 3);
    // An ample budget allows an early test, and a regression that mends what that finds.
    const Index before_tests = is_ample() ? budget * 3 / 5 : budget;
    return most > 0 ? std::min(before_tests, budget - design_size() - 2 * verdict_size()) : 0;
  }
  // Without noise the emulator only finds the basin, where derivatives then converge faster. Least
  // squares with no box to search needs no such help.
  const Index steps = !residuals ? 15 : boxed ? 8 : 0;
  return std::min({most, budget * 7 / 10, steps * (dim + 1)});
}

std::vector<OptimiserKind> Strategy::initial_optimisers() const {
  if (alone) return {named};
  // An average over a path is not an integer, and constraints would deflect the differences.
  if (named == Kind::kQuasiNewton && !exact && !restricted)
    return {named, Kind::kStochasticApproximation};
  // In many variables, noise drowns the differences along single axes.
  const bool many = dim > kMostVariablesWithProducts && !exact && !has_derivative;
  if (many && named == Kind::kLevenbergMarquardt) return {named, Kind::kResponseSurface};
  if (named != Kind::kCmaEs) return {named};
  if (many && !restricted && (dim > kMostVariablesWithMatrices || !is_ample()))
    return {Kind::kSpsa};
  if (many && !restricted && !pairing_helps) return {named, Kind::kSpsa};
  if (exact) return {named, Kind::kQuasiNewton};
  if (!pairing_helps) return {named};
  const Kind ranking = additive ? Kind::kOneSeedCmaEs : Kind::kCmaEs;
  if (restricted) return {ranking};
  return {ranking, Kind::kStochasticApproximation};
}

bool Strategy::is_ample() const {
  return budget > kStepsForResiduals / 2 * static_cast<double>(dim + 1);
}

bool Strategy::regression_pays() const {
  return residuals || dim <= kMostVariablesWithProducts ||
         (dim <= kMostVariablesWithMatrices && is_ample());
}

Choice Strategy::for_restart(bool recombined, Random& random) const {
  // The second initial optimiser is quicker where it works, but finds only the nearest minimum.
  constexpr double kShareOfSecond = 0.25;
  const std::vector<Kind> kinds = initial_optimisers();
  const Kind kind = exact && random.uniform() < kShareOfSecond ? kinds.back() : kinds[0];
  if (!is_cma_es(kind)) return {kind};
  // As in BIPOP-CMA-ES (Hansen, 2009): short runs near a good point, and broad ones from anywhere,
  // whose generations grow with the budget.
  if (recombined) return {kind, std::sqrt(kCloseDamping)};
  const double runs =
      static_cast<double>(budget) / (static_cast<double>(dim + 1) * kStepsForResiduals);
  return {kind, std::pow(0.5, 1 + std::floor(std::log2(1 + runs) * random.uniform()))};
}

// An optimiser that needs derivatives can stop at a kink, or at the edge of a failing region.
std::optional<Choice> Strategy::fallback_for(OptimiserKind kind) const {
  if (alone || !exact || is_cma_es(kind)) return {};
  return Choice{Kind::kCmaEs, kCloseDamping};
}

Choice Strategy::finisher() const {
  if (alone) return {named, kCloseDamping};
  if (exact) return {Kind::kCmaEs, kCloseDamping};
  return regression_pays() ? Choice{Kind::kResponseSurface}
                           : Choice{initial_optimisers()[0], kCloseDamping};
}

Choice Strategy::for_neighbour() const { return {Kind::kQuasiNewton, kCloseDamping}; }

// The incumbent's optimiser goes on while it can see a gain. Under noise a response surface then
// takes over, which also finds the mean where ranks have found a median.
std::optional<Choice> Strategy::successor_of(OptimiserKind kind, Progress progress, Index left,
                                             bool wide) const {
  if (alone || kind == Kind::kResponseSurface) return {};
  if (exact) return progress == Progress::kNoiseBound ? fallback_for(kind) : std::nullopt;
  const bool averages = kind == Kind::kStochasticApproximation || kind == Kind::kSpsa;
  // Most optimisers use the last evaluations poorly, so they leave this share for the regression.
  constexpr double kClosingShare = 0.3;
  const bool closing = static_cast<double>(left) < kClosingShare * static_cast<double>(budget);
  if (!regression_pays()) return {};
  if (closing && kind != Kind::kCmaEs && kind != Kind::kUserMap) return finisher();
  const bool on_centre = progress == Progress::kDone && heavy_tailed;
  if (progress <= Progress::kSlow || on_centre) return {};
  if (initial_optimisers().back() == Kind::kStochasticApproximation && !averages && !closing &&
      wide && !additive && !jumps)
    return Choice{Kind::kStochasticApproximation, 2};
  return finisher();
}

Index Strategy::places() const {
  constexpr double kMostPlaces = 32;  // Each is compared with all the others.
  const double steps = static_cast<double>(budget) / static_cast<double>(dim + 1);
  return static_cast<Index>(
      std::clamp(steps / (residuals ? kStepsForResiduals : kStepsForAScalar), 1.0, kMostPlaces));
}

// In a box, more starts are worth more than better steps.
Index Strategy::places_in_a_batch(Index size, bool asynchronous) const {
  constexpr Index kStepsInABatch = 7;  // One particle can use no more.
  // Levenberg-Marquardt waits for its slowest call, while about a third of its calls are running.
  const Index steps = (asynchronous && residuals ? 3 * size : size) / (dim + 3);
  return residuals && boxed && steps > 0 ? steps + 1 : steps / kStepsInABatch;
}

Index Strategy::share_size() const {
  // A step that ends with replicates must be long enough to be worth them.
  constexpr Index kNoisySteps = 40;
  constexpr Index kSteps = 400;
  if (comparisons_are_costly()) return std::max(4 * (dim + 4), budget / kNoisySteps);
  return std::max(dim + 3, budget / kSteps);
}

// Refining gets all of the budget once noise, rather than the choice of basin, limits the answer.
// Bounds on every variable are taken as a request for a global search.
Index Strategy::reserve(double signal, bool leaders_are_gaining) const {
  constexpr double kUsualReserve = 0.4;
  // In deviations of the noise. Residuals this near to zero cannot be bettered elsewhere.
  constexpr double kSmallGain = 20;
  constexpr double kNearZero = 8;
  constexpr double kNearZeroInABox = 2;
  double share = residuals && boxed ? kLeastReserve : kUsualReserve;
  if (exact || leaders_are_gaining) {
    share = kLeastReserve;
  } else if (residuals ? signal < (boxed ? kNearZeroInABox : kNearZero)
                       : jumps || signal < kSmallGain) {
    share = 1;
  }
  return static_cast<Index>(share * static_cast<double>(budget));
}

// A fiftieth of the budget, up to the 100 that give a standard error of a tenth of the noise.
// Least-squares error bars need about twenty.
Index Strategy::verdict_size() const {
  const Index least = residuals && !exact ? std::clamp<Index>(budget / 25, 2, 20) : 2;
  return std::clamp<Index>(budget / 50, least, 100);
}

Index Strategy::design_size() const {
  const Index terms = QuadraticTerms::richest(dim).size();
  if (exact)
    return std::min(3 * (4 * dim + (residuals ? 0 : terms) + 10),
                    std::max(budget / 8, 2 * dim + 2));
  // Without cross terms, a narrow valley would pass for a minimum.
  if (!residuals && dim > kMostVariablesWithProducts) return 0;
  const Index least = residuals ? 10 * dim + 12 : 6 * dim + 2 * terms + 10;
  if (least > budget / 5) return 0;
  return std::min(std::max(least * 3 / 2, seeds_to_confirm()), budget / 5);
}

// With 200 seeds, an event of probability 0.01 is seen in seven runs of eight.
Index Strategy::seeds_to_confirm() const { return std::min<Index>(200, budget / 10); }

bool Strategy::tests_early(OptimiserKind kind, Progress progress, Index left) const {
  const bool settled = kind == Kind::kResponseSurface || progress != Progress::kGaining;
  if (exact || alone || !settled || design_size() == 0) return false;
  return left < std::max(design_size(), budget / 4);
}

}  // namespace pfcore
