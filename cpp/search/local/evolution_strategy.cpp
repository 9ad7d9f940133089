#include "search/local/evolution_strategy.hpp"

#include "base/statistics.hpp"

namespace pfcore {
namespace {

/// The usual fifth of the range, or with little damping up to a third of it.
constexpr double kFirstSigma = 0.2;
constexpr double kWidestSigma = 0.35;
/// Thresholds on `rank_noise_`. Above the first, noise disturbs the ranks. Above the second it
/// dominates them, and no surrogate can be fitted.
constexpr double kSlightRankNoise = 0.1;
constexpr double kStrongRankNoise = 0.5;
/// This many flat generations, or flat stretches of `Trend`, in a row are not chance. It is also
/// the least number of generations in a stretch, and of replicates behind `rank_noise_`.
constexpr Index kSeveral = 4;
/// The optimistic estimate of the remaining gain, as a multiple of `spread_`.
constexpr double kSpreadsToGain = 6;

/// An integer variable must keep some chance of changing (Hamano and others, 2022).
Vector least_deviations(const Space& space) {
  const auto count = static_cast<double>(std::max<Index>(space.whole().count(), 1));
  return space.whole().cast<double>() * 0.5 / std::sqrt(2 * std::log((kSeveral + 1) * count));
}

}  // namespace

// A wide start also gets a larger generation, which smooths over small local minima.
EvolutionStrategy::EvolutionStrategy(const Context& context, const Point& start, double damping,
                                     const Matrix& axes, bool one_seed)
    : LocalOptimiser(start),
      one_seed_(one_seed),
      distribution_(start.x, context.space.scale_at(start.x),
                    std::min(kFirstSigma / damping, kWidestSigma)),
      estimate_(start.x) {
  constexpr double kMostBreadth = 64;
  const auto n = static_cast<double>(start.x.size());
  least_lambda_ = static_cast<Index>(std::max(6.0, 4 + 3 * std::log(n)) *
                                     std::clamp(1 / damping, 1.0, kMostBreadth));
  if (axes.size() > 0) distribution_.set_axes(axes / std::sqrt(n));
  if (one_seed) incumbent_.value = kInfinity;
}

double EvolutionStrategy::damping() const { return kFirstSigma / distribution_.sigma(); }

void EvolutionStrategy::set_damping(double damping) {
  distribution_.set_sigma(kFirstSigma / damping);
}

Index EvolutionStrategy::asked() const {
  return std::count_if(draws_.begin(), draws_.end(), [](const Draw& each) { return each.id >= 0; });
}

Index EvolutionStrategy::told() const {
  return std::count_if(draws_.begin(), draws_.end(), [](const Draw& each) { return each.told; });
}

// The generation's size. Under the strongest noise it is about half the number of generations.
Index EvolutionStrategy::lambda(const Context& context) const {
  const auto least = static_cast<double>(least_lambda_);
  const double most = std::max(least, std::sqrt(static_cast<double>(context.budget) / 2));
  const double share = (rank_noise_ - kSlightRankNoise) / (kStrongRankNoise + kSlightRankNoise);
  return static_cast<Index>(least * std::pow(most / least, std::clamp(share, 0.0, 1.0)));
}

// A tenth of the generation at first, then twice those evaluated whenever the surrogate misranks.
Index EvolutionStrategy::next_count(const Context& context) const {
  const Index size = drawn_ ? static_cast<Index>(draws_.size()) : lambda(context);
  const Index rest = std::max<Index>(size - asked(), 1);
  return surrogate_.fitted() ? std::min(rest, std::max(1 + size / 10, 2 * told())) : rest;
}

Index EvolutionStrategy::replicates_due(const Context& context) const {
  if (one_seed_ || drawn_) return 0;
  if (context.noise().exact()) return status_.iterations < 2 ? 1 : 0;
  if (replicates_seen_ < kSeveral) return 2;
  return rank_noise_ > kSlightRankNoise || status_.iterations % kIterationsForAReplicate == 0 ? 1
                                                                                              : 0;
}

Index EvolutionStrategy::wanted(const Context& context) const {
  const Index count = next_count(context);
  const bool suspect = !replicates_.empty() && replicates_.back().second < 0;
  return count + std::min(count, replicates_due(context)) + (suspect ? 1 : 0);
}

void EvolutionStrategy::request_round(const Context& context, Index count, Random& random) {
  if (seed_ == 0) seed_ = random.bits();
  const auto request = [&](const Vector& u) {
    return context.request(u, one_seed_ ? seed_ : random.bits());
  };
  if (!replicates_.empty() && replicates_.back().second < 0) {
    replicates_.back().second = request(context.place(replicates_.back().first));
    --count;
  }
  if (count <= 0) return;
  // A round of one point, for one free worker, still takes the replicates that are due.
  const Index replicates = std::min(replicates_due(context), std::max<Index>(count / 2, 1));
  count = std::max<Index>(count - replicates, 1);
  const Index first = asked();
  if (!drawn_) {
    // With a surrogate to pick among them, more draws than evaluations cost nothing.
    const Index choices = (surrogate_.ranks_well() ? 2 : 1) * (first + count);
    draw(context, std::max(lambda(context), choices) - (surrogate_.fitted() ? 0 : first), random);
  }
  const Index missing = first + count - static_cast<Index>(draws_.size());
  if (missing > 0) draw(context, missing, random);
  for (Index i = first; i < first + count; ++i) draws_[i].id = request(draws_[i].allowed);
  for (Index i = first + count - replicates; i < first + count; ++i)
    replicates_.insert(replicates_.begin(), {draws_[i].id, request(draws_[i].allowed)});
}

void EvolutionStrategy::draw(const Context& context, Index count, Random& random) {
  const Space& space = context.space;
  // Mirrored sampling shows the slope through more noise (Brockhoff and others, 2010).
  mirrored_ = rank_noise_ > kSlightRankNoise;
  std::vector<Draw> fresh(count);
  Vector step;
  for (Index i = 0; i < count; ++i) {
    const auto normal = [&] { return random.normal(); };
    step = mirrored_ && i % 2 == 1
               ? Vector(-step)
               : distribution_.step_for(Vector::NullaryExpr(space.dim(), normal));
    fresh[i].u = distribution_.mean() + step;
    fresh[i].allowed = space.nearest_unrounded(fresh[i].u);
  }
  Vector order = Vector::Zero(count);
  if (!std::exchange(drawn_, true) && surrogate_.fitted()) {
    fresh[0].u = fresh[0].allowed = space.nearest(surrogate_.optimum(space, distribution_));
    order = penalised(fresh, predictions(context, fresh));
  }
  for (const int i : ranking(order)) draws_.push_back(std::move(fresh[i]));
}

Vector EvolutionStrategy::predictions(const Context& context,
                                      const std::vector<Draw>& draws) const {
  Matrix points(draws.size(), context.space.dim());
  for (Index i = 0; i < points.rows(); ++i)
    points.row(i) = context.study.problem.rounded(draws[i].allowed);
  return surrogate_.predict(points);
}

// A draw one deviation outside in every variable is penalised by twice the interquartile range.
Vector EvolutionStrategy::penalised(const std::vector<Draw>& draws, const Vector& values) const {
  const Vector deviations = distribution_.deviations();
  const Vector distances = Vector::NullaryExpr(values.size(), [&](Index i) {
    return (draws[i].u - draws[i].allowed).cwiseQuotient(deviations).squaredNorm();
  });
  const Index usable = (values.array() < kInfinity).count();
  if (usable == 0 || distances.isZero(0) || !distances.allFinite()) return values;
  const Vector good = values(ranking(values)).head(usable);
  const double range =
      std::max(quantile(good, 0.75) - quantile(good, 0.25), kRounding * std::abs(good[0])) + 1e-300;
  return values + 2 * range * distances / static_cast<double>(deviations.size());
}

void EvolutionStrategy::tell(const Context& context, const Ids& round) {
  const Log& log = context.log();
  const auto in_round = [&](Id id) { return std::binary_search(round.begin(), round.end(), id); };
  spent_ += static_cast<Index>(round.size());
  Ids fresh;
  for (Draw& each : draws_) {
    if (!in_round(each.id)) continue;
    each.told = true;
    fresh.push_back(each.id);
  }
  if (!fresh.empty()) surrogate_.add(context, fresh, static_cast<Index>(draws_.size()));
  for (const Replicate& each : std::exchange(replicates_, {})) {
    in_round(each.second) ? take_replicate(context, each) : replicates_.push_back(each);
  }
  look_for_outlier(context, fresh);

  // Update at most about twice in the time one evaluation takes, or steps would outrun the data.
  arrivals_ += static_cast<Index>(fresh.size());
  const Index back = told();
  if (fresh.empty() || 2 * arrivals_ < asked() - back) return;
  arrivals_ = 0;
  const bool outliers = sees_noise(context) && context.noise().outliers() > 0;
  if (rank_noise_ < (outliers ? kStrongRankNoise : (kSlightRankNoise + kStrongRankNoise) / 2))
    surrogate_.fit(context, distribution_, outliers);
  double least = kInfinity;
  bool failures = false;
  for (const Draw& each : draws_) {
    if (each.told) least = std::min(least, log.value(each.id));
    failures = failures || (each.told && !(log.value(each.id) < kInfinity));
  }
  const auto size = static_cast<Index>(draws_.size());
  // A surrogate with many terms can fit its own points and still lead uphill.
  if (drawn_ && surrogate_.ranks_well() && !failures &&
      (outliers ||
       (back < size && least <= median(surrogate_.latest_values(log, Surrogate::kTested))))) {
    finish_generation(context, true);
  } else if (asked() == size && back >= std::min(size, lambda(context)) && back >= kSeveral) {
    finish_generation(context, false);
  }
}

void EvolutionStrategy::take_replicate(const Context& context, const Replicate& replicate) {
  const double first = context.log().value(replicate.first);
  const double second = context.log().value(replicate.second);
  if (!(first < kInfinity && second < kInfinity) || context.noise().exact()) return;
  if (replicate.excess > 0) {
    if (std::abs(first - second) > replicate.excess / 2)
      context.study.noise.note_outlier(first - second);
    return;
  }
  const Eigen::ArrayXd others = surrogate_.latest_values(
      context.log(), std::max(static_cast<Index>(draws_.size()), Surrogate::kTested));
  const auto between = (others > std::min(first, second) && others < std::max(first, second));
  // Unrelated values have a third of the others between them, on average.
  const double seen = 3.0 * between.count() / std::max<Index>(others.size() - 1, 1);
  rank_noise_ += (seen - rank_noise_) / std::min(++replicates_seen_ + 1, 2 * kSeveral);
}

// Rare outliers would slip past the few replicates that are made at random.
void EvolutionStrategy::look_for_outlier(const Context& context, const Ids& fresh) {
  // In interquartile ranges. The values of a smooth function are skewed too, but less so.
  constexpr double kSuspect = 8;
  // After the first few, suspects are replicated at most once in this many evaluations.
  constexpr Index kEvaluationsForASuspect = 50;
  const Vector usual = surrogate_.latest_values(
      context.log(), std::max(static_cast<Index>(draws_.size()), Surrogate::kTested));
  if (one_seed_ || context.noise().heavy_tailed() || usual.size() < 2 * kSeveral ||
      suspects_ > kSeveral + 2 + spent_ / kEvaluationsForASuspect ||
      (!replicates_.empty() && replicates_.back().second < 0))
    return;
  const double middle = median(usual);
  Replicate suspect{-1, -1, kSuspect * (quantile(usual, 0.75) - quantile(usual, 0.25))};
  for (const Id id : fresh) {
    const double excess = std::abs(context.log().value(id) - middle);
    if (excess > suspect.excess && excess < kInfinity) suspect = {id, -1, excess};
  }
  if (suspect.first < 0) return;
  replicates_.push_back(suspect);
  ++suspects_;
}

void EvolutionStrategy::finish_generation(const Context& context, bool by_surrogate) {
  const Space& space = context.space;
  const Log& log = context.log();
  std::vector<Draw> ranked;
  Ids evaluated;
  for (Draw& each : std::exchange(draws_, {})) {
    if (each.told) evaluated.push_back(each.id);
    if (by_surrogate ? !each.late : each.told) ranked.push_back(each);
    each.late = true;
    if (each.id >= 0 && !each.told) draws_.push_back(std::move(each));
  }
  drawn_ = false;
  const auto size = static_cast<Index>(ranked.size());
  const Vector values =
      by_surrogate ? predictions(context, ranked)
                   : Vector::NullaryExpr(size, [&](Index i) { return log.value(ranked[i].id); });
  const Index usable = (values.array() < kInfinity).count();
  if (usable > 0 && size >= kSeveral) {
    Matrix points(size, space.dim());
    Index row = 0;
    for (const int i : ranking(penalised(ranked, values))) points.row(row++) = ranked[i].u;
    distribution_.update(points, usable, mirrored_);
  } else if (usable == 0) {
    distribution_.recentre(incumbent_.x);
    distribution_.set_sigma(distribution_.sigma() / 2);
  }
  if (usable > 1) {
    // The smoothed spread follows a steep fall at once: values can drop by orders in a generation.
    constexpr double kSteepestFall = 0.003;
    const std::vector<int> order = ranking(values);
    const double spread = 2 * (values[order[usable / 2]] - values[order[usable / 4]]);
    spread_ = spread_ < kInfinity
                  ? std::min((spread_ + spread) / 2, kSeveral * spread + kSteepestFall * spread_)
                  : spread;
  }
  // Where noise hides a variable, its steps would otherwise wander to any length.
  const Vector centre = space.nearest_unrounded(distribution_.mean());
  distribution_.limit_deviations(least_deviations(space), space.scale_at(centre));

  estimate_ = space.nearest(centre);
  const Id best = *std::min_element(evaluated.begin(), evaluated.end(),
                                    [&](Id a, Id b) { return log.value(a) < log.value(b); });
  if (log.value(best) < (sees_noise(context) ? kInfinity : incumbent_.value))
    incumbent_ = context.read(best);
  if (!sees_noise(context) && !incumbent_.failed()) estimate_ = incumbent_.x;
  trend_.add(context.log(), evaluated, kSeveral * size);
  ++status_.iterations;
  judge_progress(context);
}

// When the noise has very heavy tails, ranks show all that means could. Late in a run, a method
// that uses means takes over anyway, unless the tails are extreme.
bool EvolutionStrategy::ranks_beat_means(const Context& context) const {
  constexpr double kHeavy = 1.9;      // Standard deviation over robust deviation.
  constexpr double kLateShare = 0.4;  // Of the budget.
  const bool late = context.study.remaining() < kLateShare * static_cast<double>(context.budget);
  return sees_noise(context) && trend_.heaviness() > (late ? square(kHeavy) : kHeavy);
}

void EvolutionStrategy::judge_progress(const Context& context) {
  const NoiseModel& noise = context.noise();
  const double value = std::abs(incumbent_.value);
  const double size = std::min(value, std::abs(context.start_value - incumbent_.value));
  // The minimum under one seed is not that of the mean, so precision would be wasted.
  const bool precise = context.refining && !one_seed_;
  const double enough = precise ? 0 : (one_seed_ ? kSlowGain : kSlowCreep) * size / 10;
  const bool flat = !(spread_ > std::max(kRounding / 10 * value, enough)) ||
                    relative_width(context) < (precise ? 10 * kRounding : kSlowCreep);
  flat_generations_ = flat ? flat_generations_ + 1 : 0;

  const bool noisy = rank_noise_ > kStrongRankNoise;
  const bool stuck = trend_.flat_stretches() > (noisy ? 0 : kSeveral);
  // Where common random numbers would remove most of the noise, another optimiser should go on.
  const bool outclassed =
      noisy && trend_.tested() && noise.pairing_helps() && !noise.heavy_tailed();
  if (flat_generations_ >= kSeveral) {
    status_.progress = one_seed_ ? Progress::kNoiseBound
                       : precise ? Progress::kDone
                                 : Progress::kSlow;
  } else if (outclassed || (sees_noise(context) && noise.yes_or_no()) ||
             (stuck && !ranks_beat_means(context))) {
    status_.progress = Progress::kNoiseBound;
  } else {
    status_.progress = stuck && context.refining ? Progress::kSlow : Progress::kGaining;
  }
  const bool too_early = status_.iterations < kSeveral + 2 + context.space.dim();
  status_.optimistic_gain = too_early ? kInfinity : kSpreadsToGain * spread_;
}

double EvolutionStrategy::relative_width(const Context& context) const {
  const Vector deviations = distribution_.deviations() - 2 * least_deviations(context.space);
  return deviations.cwiseQuotient(context.space.scale_at(estimate_)).maxCoeff();
}

Matrix EvolutionStrategy::neighbourhood(const Context& /*context*/) const {
  return distribution_.longest_draw() * distribution_.axes();
}

void EvolutionStrategy::transfer(const Fields& io, const Context& context) {
  const Index dim = context.space.dim();
  LocalOptimiser::transfer(io, context);
  io("seed", seed_);
  distribution_.transfer(io.within("cma_es"), dim);
  surrogate_.transfer(io.within("surrogate"), dim);
  trend_.transfer(io.within("trend"));
  io.whole("least_lambda", least_lambda_, Index{100'000});
  io("estimate", estimate_, dim);
  io.list("draws", draws_, [&](const Fields& item, Draw& each) {
    item("u", each.u, dim);
    item("allowed", each.allowed, dim);
    item.id("id", each.id);
    item("told", each.told);
    item("late", each.late);
  });
  io("drawn", drawn_);
  io("mirrored", mirrored_);
  io("arrivals", arrivals_);
  io("rank_noise", rank_noise_);
  io.list("replicates", replicates_, [](const Fields& item, Replicate& each) {
    item("first", each.first);
    item.id("second", each.second);
    item("excess", each.excess);
  });
  io("replicates_seen", replicates_seen_);
  io("suspects", suspects_);
  io("spent", spent_);
  io("spread", spread_);
  io("flat_generations", flat_generations_);
  io.expect(least_lambda_ >= kSeveral && estimate_.allFinite() && rank_noise_ >= 0);
}

}  // namespace pfcore
