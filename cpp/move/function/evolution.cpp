#include "move/function/evolution.hpp"

#include <cmath>

#include "base/statistics.hpp"
#include "problem/tuning.hpp"

namespace pfcore {

namespace evolution = tuning::evolution;

static bool is_late(const Context& context) {
  return static_cast<double>(context.problem.remaining()) <
         evolution::kShareForMeans * static_cast<double>(context.budget);
}

/// Whole-numbered variables must keep some chance of changing.
static Vector least_deviations(const Space& space) {
  const auto count = static_cast<double>(std::max<Index>(space.whole().count(), 1));
  return space.whole().cast<double>() * 0.5 /
         std::sqrt(2 * std::log(evolution::kRareWholeStep * count));
}

// A wide start also gets a larger generation, which sees through ripples.
Evolution::Evolution(const Context& context, const Point& start, double damping, bool one_scenario)
    : Stepper(start),
      one_scenario_(one_scenario),
      mutation_(start.x, context.space.scale_at(start.x),
                std::min(evolution::kFirstWidth / damping, evolution::kWidestStart)),
      surrogate_(start.x.size()),
      trend_(start.x),
      least_size_(
          static_cast<Index>(std::max(6.0, 4 + 3 * std::log(static_cast<double>(start.x.size()))) *
                             std::clamp(1 / damping, 1.0, evolution::kMostBreadth))),
      estimate_(start.x),
      best_(start),
      surprise_(start) {
  surprise_.value = best_.value = kInfinity;
  if (one_scenario) reading_.value = kInfinity;
}

double Evolution::damping() const { return evolution::kFirstWidth / mutation_.width(); }
void Evolution::set_damping(double damping) {
  mutation_.set_width(evolution::kFirstWidth / damping);
}

Index Evolution::generation_size(const Context& context) const {
  const auto least = static_cast<double>(least_size_);
  const double most =
      std::max(least, evolution::kSizeForBudget * std::sqrt(static_cast<double>(context.budget)));
  const double luck = std::clamp(
      (luck_ - evolution::kLuckFloor) / (evolution::kLuckFull - evolution::kLuckFloor), 0.0, 1.0);
  return static_cast<Index>(least * std::pow(most / least, luck));
}

// A few at first, and the rest if the surrogate cannot rank them.
Index Evolution::next_count(const Context& context) const {
  const Index size = mid_generation() ? points_.rows() : generation_size(context);
  if (!surrogate_.fitted()) return size - values_.size();
  return std::min(size - values_.size(),
                  std::max<Index>(1 + size / 10, values_.size() * evolution::kStageGrowth));
}

Index Evolution::repeats(const Context& context) const {
  if (one_scenario_ || mid_generation()) return 0;
  if (context.noise.exact()) return iterations_ < 2 ? 1 : 0;
  if (repeats_seen_ < evolution::kFirstRepeats) return 2;
  return luck_ > evolution::kLuckFloor || iterations_ % tuning::kIterationsBetweenRepeats == 0 ? 1
                                                                                               : 0;
}

Index Evolution::wanted(const Context& context) const {
  const Index count = next_count(context);
  return count + std::min(count, repeats(context)) + (surprise_.failed() ? 0 : 1);
}

Requests Evolution::ask(const Context& context, Index spare, Random random) {
  if (spent_ == 0) scenario_ = random.bits();
  Index count = next_count(context);
  asked_repeats_ = std::min(count, repeats(context));
  count += spare;
  if (!mid_generation()) {
    // With a surrogate to pick among them, more draws than evaluations cost nothing.
    const Index drawn = surrogate_.ranks_well() ? 2 * count : count;
    draw_generation(context, std::max(generation_size(context), spare > 0 ? drawn : 0), random);
  }
  count = std::min(count, points_.rows() - values_.size());

  Requests requests;
  const auto add = [&](const Vector& u) {
    requests.push_back({u, one_scenario_ ? scenario_ : random.bits()});
  };
  for (Index i = 0; i < count; ++i) add(points_.row(values_.size() + i));
  for (Index i = 0; i < asked_repeats_; ++i) add(requests[count - 1 - i].x);
  if (!surprise_.failed()) add(surprise_.x);
  return requests;
}

void Evolution::draw_generation(const Context& context, Index size, Random& random) {
  const Matrix axes = mutation_.axes();
  points_.resize(size, axes.rows());
  // Opposite draws show the slope through more noise.
  mirrored_ = luck_ > evolution::kLuckToMirror;
  Vector step;
  for (Index i = 0; i < size; ++i) {
    const auto draw = [&] { return random.normal(); };
    step = mirrored_ && i % 2 == 1 ? Vector(-step) : axes * Vector::NullaryExpr(axes.cols(), draw);
    points_.row(i) = context.space.nearest_unrounded(mutation_.mean() + step);
  }
  best_.value = kInfinity;
  if (!surrogate_.fitted()) return;
  points_.row(0) = context.space.nearest(surrogate_.optimum(mutation_, context.space));
  points_ = rows_of(points_, ranking(predictions(context)));
}

Vector Evolution::predictions(const Context& context) const {
  const Mask& whole = context.space.whole();
  return surrogate_.predict(
      whole.transpose().replicate(points_.rows(), 1).select(points_.array().round(), points_));
}

void Evolution::tell(const Context& context, const std::vector<Point>& replies) {
  spent_ += static_cast<Index>(replies.size());
  const Index count =
      static_cast<Index>(replies.size()) - asked_repeats_ - (surprise_.failed() ? 0 : 1);
  const std::vector<Point> fresh(replies.begin(), replies.begin() + count);
  if (!surprise_.failed()) check_surprise(context, replies.back());
  surrogate_.add(fresh, points_.rows());
  for (Index i = 0; i < asked_repeats_; ++i) {
    note_repeat(context, fresh[count - 1 - i], replies[count + i]);
  }
  look_for_surprise(context, fresh);
  values_.conservativeResize(values_.size() + count);
  for (Index i = 0; i < count; ++i) {
    values_[values_.size() - count + i] = fresh[i].value;
    if (fresh[i].value < best_.value) best_ = fresh[i];
  }

  const bool outliers = sees_noise(context) && context.noise.outliers() > 0;
  if (luck_ < (outliers ? evolution::kMostLuckWithOutliers : evolution::kMostLuckForSurrogate))
    surrogate_.fit(mutation_, outliers);
  // A surrogate with many terms can fit its own points and still lead uphill.
  const bool leads_down =
      surrogate_.fitted() && best_.value <= median(surrogate_.latest_values(evolution::kCompared));
  if (surrogate_.ranks_well() && values_.allFinite() &&
      (outliers || (leads_down && values_.size() < points_.rows()))) {
    finish_generation(context, predictions(context));
  } else if (values_.size() == points_.rows()) {
    finish_generation(context, values_);
  }
}

void Evolution::note_repeat(const Context& context, const Point& first, const Point& second) {
  if (first.failed() || second.failed()) return;
  context.noise.note_repeat(first.residuals, second.residuals);
  if (context.noise.exact()) return;
  const Eigen::ArrayXd others =
      surrogate_.latest_values(std::max(points_.rows(), evolution::kCompared));
  const auto [low, high] = std::minmax(first.value, second.value);
  const auto between = static_cast<double>((others > low && others < high).count());
  // Unrelated values have a third of the others between them, on average.
  const double seen = 3 * between / static_cast<double>(std::max<Index>(others.size() - 1, 1));
  const double rate =
      1 / std::min(static_cast<double>(++repeats_seen_) + 1, evolution::kLuckMemory);
  luck_ += rate * (seen - luck_);
  reading_.noise += rate * ((high - low) - reading_.noise);
}

// Rare outliers would slip past the few repeats that are made at random.
void Evolution::look_for_surprise(const Context& context, const std::vector<Point>& points) {
  const Vector usual = surrogate_.latest_values(std::max(points_.rows(), evolution::kCompared));
  const double allowed =
      evolution::kFreeSurprises + evolution::kSurpriseShare * static_cast<double>(spent_);
  if (one_scenario_ || context.noise.wild() || usual.size() < evolution::kCompared / 2 ||
      static_cast<double>(surprises_) > allowed) {
    return;
  }
  const double middle = median(usual);
  double largest = evolution::kSurprise * (quantile(usual, 0.75) - quantile(usual, 0.25));
  for (const Point& point : points) {
    if (point.failed() || std::abs(point.value - middle) <= largest) continue;
    largest = surprise_size_ = std::abs(point.value - middle);
    surprise_ = point;
  }
}

void Evolution::check_surprise(const Context& context, const Point& repeat) {
  ++surprises_;
  if (!repeat.failed()) {
    context.noise.note_repeat(surprise_.residuals, repeat.residuals);
    const double error = surprise_.value - repeat.value;
    if (!context.noise.exact() && std::abs(error) > surprise_size_ / 2) {
      context.noise.note_outlier(error, context.problem.evaluations);
    }
  }
  surprise_.value = kInfinity;
}

void Evolution::finish_generation(const Context& context, const Vector& scores) {
  const Space& space = context.space;
  const std::vector<int> order = ranking(scores);
  const Index usable = (scores.array() < kInfinity).count();
  if (usable > 0) {
    mutation_.adapt(rows_of(points_, order), usable, mirrored_);
    mutation_.recentre(space.nearest_unrounded(mutation_.mean()));
    const double spread = 2 * (scores[order[usable / 2]] - scores[order[usable / 4]]);
    if (usable > 1)
      spread_ = spread_ < kInfinity ? std::min((spread_ + spread) / 2, 4 * spread + 1e-3 * spread_)
                                    : spread;
  } else {
    mutation_.recentre(reading_.x);
    mutation_.set_width(mutation_.width() / 2);
  }
  // Where noise hides a variable, its steps would otherwise wander to any length.
  mutation_.limit_deviations(least_deviations(space),
                             evolution::kLongestStep * space.scale_at(mutation_.mean()));
  const double kept = evolution::kAveraging * std::clamp(luck_, 0.0, 1.0);
  estimate_ = space.nearest(mutation_.mean() + kept * (estimate_ - mutation_.mean()));

  if (!best_.failed() && (sees_noise(context) || best_.value < reading_.value)) {
    best_.noise = reading_.noise;
    reading_ = best_;
  }
  if (!sees_noise(context) && !reading_.failed()) estimate_ = reading_.x;
  trend_.add(
      space, values_, mutation_.mean(),
      static_cast<Index>(evolution::kGenerationsInAStretch * static_cast<double>(points_.rows())));
  ++iterations_;
  judge_pace(context);
  points_.resize(0, space.dim());
  values_.resize(0);
}

// Noise that is strong even at its core, and has far heavier tails, leaves nothing that means could
// see and ranks cannot. Late in a run, means get their turn unless the tails are extreme.
bool Evolution::swamped(const Context& context) const {
  const Vector& latest = trend_.last_stretch();
  const Vector values = latest.array().isFinite().select(latest, median(latest));
  const double core = robust_deviation(values.array() - median(values));
  const double gain = context.start_value - quantile(values, 0.25);
  return sees_noise(context) && core > evolution::kHeavyAgainstGain * gain &&
         column_variances(values)[0] >
             square((is_late(context) ? evolution::kVeryHeavy : evolution::kHeavy) * core);
}

// Every step off a bound costs, so the width cannot suit both it and the free variables. Late in a
// run a regression, which holds them there, should take over.
bool Evolution::pressed_on_bounds(const Context& context) const {
  const Box& bounds = context.space.bounds();
  const auto on_bound = [&](const Vector& ends) {
    return ((points_.rowwise() - ends.transpose()).array() == 0).count();
  };
  return sees_noise(context) && is_late(context) && luck_ < evolution::kMostLuckForSurrogate &&
         on_bound(bounds.lower) + on_bound(bounds.upper) > points_.rows();
}

void Evolution::judge_pace(const Context& context) {
  const double size =
      std::min(std::abs(reading_.value), std::abs(context.start_value - reading_.value));
  const double width = relative_width(context);
  const bool precise = context.polishing && !one_scenario_;
  const double enough = std::max(
      tuning::kRoundingInValue * std::abs(reading_.value),
      precise ? 0 : (one_scenario_ ? evolution::kScenarioSpread : evolution::kSlowSpread) * size);
  const bool flat =
      !(spread_ > enough) || width < (precise ? tuning::kRoundingInPlace : evolution::kSlowWidth);
  flat_generations_ = flat ? flat_generations_ + 1 : 0;

  const bool stuck = trend_.flat_stretches() >= (luck_ > evolution::kLuckToStop
                                                     ? evolution::kFlatStretches
                                                     : evolution::kFlatStretchesWithoutLuck);
  if (flat_generations_ >= evolution::kFlatGenerations) {
    pace_ = one_scenario_ ? Pace::kNoiseBound : precise ? Pace::kDone : Pace::kSlow;
  } else {
    // Where common random numbers would remove most of the luck, another move should take over.
    const bool outclassed = luck_ > evolution::kLuckToStop && trend_.fall() < kInfinity &&
                            context.noise.unpaired_share < tuning::noise::kPairingHelps &&
                            !context.noise.wild();
    pace_ = outclassed || pressed_on_bounds(context) ||
                    (sees_noise(context) && context.noise.yes_or_no()) ||
                    (stuck && !swamped(context))
                ? Pace::kNoiseBound
                : Pace::kGaining;
  }
  const bool on_probation = iterations_ < evolution::kProbation + context.space.dim();
  hope_ = on_probation ? kInfinity : evolution::kHopeInSpreads * spread_;
}

Evidence Evolution::evidence(const Context& context) const {
  Evidence evidence;
  evidence.falling = trend_.flat_stretches() == 0;
  if (one_scenario_) return evidence;
  const double hidden = context.noise.hidden_cost(context.problem.evaluations);
  if (flat_generations_ >= evolution::kFlatGenerations) {
    evidence.gain_left = spread_ + hidden;
  } else if (trend_.drift() < evolution::kSettledDrift) {
    evidence.gain_left =
        evolution::kLeftInSpreads * spread_ + evolution::kLeftInFalls * trend_.fall() + hidden;
  }
  // Without noise, probes will test the point too.
  if (context.noise.exact() && relative_width(context) < evolution::kSettledDrift) {
    evidence.gain_left = std::min(evidence.gain_left, evolution::kExactLeftInSpreads * spread_);
  }
  return evidence;
}

double Evolution::relative_width(const Context& context) const {
  const Space& space = context.space;
  const Vector deviations = mutation_.deviations() - 2 * least_deviations(space);
  return deviations.cwiseQuotient(space.scale_at(mutation_.mean())).maxCoeff();
}

Matrix Evolution::neighbourhood(const Context& context) const {
  const Space& space = context.space;
  const double reach = evolution::kRegionInDeviations * std::sqrt(static_cast<double>(space.dim()));
  const Vector room = (estimate_ - space.bounds().lower).cwiseMin(space.bounds().upper - estimate_);
  if ((room.array() < mutation_.deviations().array()).count() < 2 ||
      luck_ >= evolution::kMostLuckForSurrogate)
    return reach * mutation_.axes();
  // Several bounds have given it a shape that is not the function's.
  const Vector scale = space.scale_at(estimate_);
  return (reach * mutation_.deviations().cwiseQuotient(scale).maxCoeff() * scale).asDiagonal();
}

void Evolution::transfer(Transfer& io, const FunctionProblem& problem) {
  const Index dim = problem.dim();
  Stepper::transfer(io, problem);
  io.seed(scenario_);
  mutation_.transfer(io, dim);
  surrogate_.transfer(io, dim);
  trend_.transfer(io, dim);
  io.whole(least_size_, Index{100'000});
  io.vector(estimate_, dim);
  io.matrix(points_, Transfer::kAny, Transfer::kAny);
  io.vector(values_, Transfer::kAny);
  io.expect(least_size_ >= 4 && estimate_.allFinite());
  io.expect(mid_generation()
                ? points_.cols() == dim && points_.rows() > std::max<Index>(values_.size(), 3)
                : values_.size() == 0);
  io.flag(mirrored_);
  problem.transfer(io, best_);
  problem.transfer(io, surprise_);
  for (double* each : {&luck_, &surprise_size_, &spread_}) io.number(*each);
  for (Index* each : {&repeats_seen_, &surprises_, &flat_generations_, &spent_}) io.count(*each);
  io.expect(luck_ >= 0);
}

}  // namespace pfcore
