#include "move/function/descent.hpp"

#include <cmath>
#include <utility>

#include "base/statistics.hpp"
#include "problem/tuning.hpp"

namespace pfcore {

namespace descent = tuning::descent;

Descent::Descent(const Context& context, const Point& start, double damping)
    : Stepper(start),
      radius_(std::min(descent::kFirstRadius / damping, descent::kWidestStart)),
      differences_(context, start.x) {
  if (start.replicates.rows() > 1) variances_ = column_variances(start.replicates);
  if (start.replicates.rows() > 0) reading_.residuals = start.replicates.row(0);
  reading_.replicates.resize(0, 0);
  reading_.jacobian.resize(0, 0);
  if (!start.failed()) reading_.value = context.problem.value_of(reading_.residuals);
  begin_iteration(context);
}

double Descent::ladder_ratio(Index rung) {
  const auto doublings = static_cast<int>((rung + 1) / 2);
  return std::ldexp(1.0, rung % 2 == 1 ? -doublings : doublings);
}

double Descent::damping() const { return descent::kFirstRadius / radius_; }
void Descent::set_damping(double damping) {
  radius_ = std::clamp(descent::kFirstRadius / damping, 1e-150, 1e150);
}

bool Descent::wants_central(const Context& context) const {
  if (!context.noise.exact()) return !context.problem.traits().has_residuals;
  return context.polishing || stalls_ > 0;
}

void Descent::begin_iteration(const Context& context) {
  if (!context.problem.traits().has_derivative) differences_.begin(wants_central(context));
  has_derivative_ = held_back_ = false;
  gain_ = 0;
  trials_ = 0;
}

bool Descent::wants_repeat(const Context& context) const {
  const bool first_try = differences_.complete() || !differences_.retrying();
  return first_try &&
         (reading_.failed() || !context.noise.exact() || iterations_ < 2 || stalls_ == 1);
}

Index Descent::wanted(const Context& context) const {
  if (has_derivative_ || reading_.failed()) return 1;
  return differences_.wanted() + (wants_repeat(context) ? 1 : 0);
}

Requests Descent::ask_for_trials(const Context& context, Index spare, Random& random) {
  Differences ahead = differences_;
  ahead.begin(wants_central(context));
  const Index cost = 1 + ahead.wanted();
  const Index looks = context.problem.traits().has_derivative ? 0 : (1 + spare) / (1 + cost);
  Requests requests;
  for (const Vector& u : propose(context, 1 + spare - looks * cost)) requests.push_back({u, seed_});
  const auto trials = static_cast<Index>(requests.size());
  for (Index k = 0; k < std::min(looks, trials); ++k) {
    Lookahead& look = lookaheads_.emplace_back(
        Lookahead{context.space.nearest(requests[k].x), ahead, random.bits(), requests.size()});
    requests.push_back({look.u, look.seed});
    look.differences.ask(context, look.u, look.seed, random, requests);
  }
  return requests;
}

Requests Descent::ask(const Context& context, Index spare, Random random) {
  if (has_derivative_) return ask_for_trials(context, spare, random);
  Requests requests;
  asked_repeat_ = wants_repeat(context);
  if (asked_repeat_) requests.push_back({reading_.x, seed_ = random.bits()});
  if (reading_.failed()) return requests;
  if (context.problem.traits().has_derivative) {
    requests.push_back({reading_.x, seed_, Call::kDerivative});
  } else {
    if (!differences_.retrying() && spare >= context.space.dim()) differences_.begin(true);
    differences_.ask(context, reading_.x, seed_, random, requests);
  }
  return requests;
}

void Descent::tell(const Context& context, const std::vector<Point>& replies) {
  if (has_derivative_) return take_trials(context, replies);
  take_derivative(context, replies.data());
}

void Descent::take_trials(const Context& context, const std::vector<Point>& replies) {
  const std::vector<Lookahead> looks = std::exchange(lookaheads_, {});
  const auto count = static_cast<Index>(looks.empty() ? replies.size() : looks[0].first);
  ++trials_;
  const bool more = count > 0 && learn(context, {replies.begin(), replies.begin() + count});
  const auto look = std::find_if(looks.begin(), looks.end(),
                                 [&](const Lookahead& each) { return each.u == reading_.x; });
  if (look != looks.end() || !more || trials_ >= descent::kMostTrials) end_iteration(context);
  if (look == looks.end()) return;
  differences_ = look->differences;
  seed_ = look->seed;
  asked_repeat_ = true;
  take_derivative(context, &replies[look->first]);
}

void Descent::take_derivative(const Context& context, const Point* replies) {
  const Point* slopes = replies + (asked_repeat_ ? 1 : 0);
  const bool unmeasured = reading_.failed();
  if (asked_repeat_) take_repeat(context, replies[0]);
  if (reading_.failed()) end_iteration(context);
  if (unmeasured) return;
  if (variances_.size() == 0) variances_.setZero(reading_.residuals.size());
  if (context.problem.traits().has_derivative) {
    reading_.jacobian = slopes->jacobian;
    if (reading_.jacobian.size() == 0)
      reading_.jacobian.setZero(variances_.size(), reading_.x.size());
  } else {
    differences_.tell(context, slopes, variances_, reading_);
  }
  has_derivative_ = differences_.complete();
  if (has_derivative_) prepare(context);
}

void Descent::take_repeat(const Context& context, const Point& repeat) {
  if (repeat.failed()) return;
  if (!reading_.failed()) {
    context.noise.note_repeat(reading_.residuals, repeat.residuals);
    const Vector seen = (repeat.residuals - reading_.residuals).cwiseAbs2() / 2;
    if (context.noise.exact()) {
      variances_.setZero(seen.size());
    } else if (variances_.size() == 0 || variances_.isZero(0)) {
      variances_ = seen;
    } else {
      // Noise that shrinks with the outputs may fall by orders in one step.
      const double fall =
          std::min(1.0, descent::kSuddenFall * seen.sum() / variances_.sum() + 0.01);
      const double kept = seen.size() > 3 ? descent::kNoiseMemory : descent::kFewOutputsNoiseMemory;
      variances_ = kept * fall * variances_ + (1 - kept) * seen;
    }
  }
  accept(repeat);
}

void Descent::accept(const Point& point) {
  reading_.x = point.x;
  reading_.residuals = point.residuals;
  reading_.value = point.value;
}

void Descent::end_iteration(const Context& context) {
  const double size = std::abs(reading_.value);
  // Along a narrow valley each step gains little, though there is far to go.
  const double slow = held_back_ ? descent::kSlowGainInAValley : tuning::kSlowGain;
  const double least = (context.polishing ? tuning::kRoundingInValue : slow) * size;
  stalls_ = gain_ > std::max(reading_.noise, least) ? 0 : stalls_ + 1;
  // Steps that have shrunk to suit the other variables would never change a whole number.
  if (stalls_ == 1 && context.space.has_integers())
    radius_ = std::max(radius_, descent::kWidestStart);
  hope_ = ++iterations_ < probation(context) ? kInfinity : descent::kHopeInGains * gain_;
  const Pace stalled = !context.noise.exact() ? Pace::kNoiseBound
                       : context.polishing    ? Pace::kDone
                                              : Pace::kSlow;
  pace_ = stalls_ >= descent::kStalls || reading_.failed() ? stalled : Pace::kGaining;
  begin_iteration(context);
}

// What steps along the axes would gain, if none is longer than a trial that could confirm it;
// and what steps like the last would add up to.
Evidence Descent::evidence(const Context& context) const {
  if (!context.noise.exact() || reading_.jacobian.size() == 0) return {};
  const auto [gradient, curvature] = slopes();
  const Vector longest = descent::kTestedStep * context.space.scale_at(reading_.x);
  Vector newton = -gradient.cwiseQuotient(curvature.cwiseMax(1e-300));
  if (context.space.constrained()) {
    const Vector stiff = curvature.cwiseMax(gradient.cwiseAbs().cwiseQuotient(longest));
    newton = context.space.newton_step(reading_.x, stiff.asDiagonal(), gradient);
  }
  const Vector step =
      (newton.array().abs() < descent::kUnresolved * longest.array()).select(0, newton);
  const Vector end = context.space.nearest(reading_.x + step.cwiseMin(longest).cwiseMax(-longest));
  return {std::abs(gradient.dot(end - reading_.x)) +
          (pace_ == Pace::kGaining ? descent::kLeftInHopes * hope_ : 0)};
}

SlopeErrors Descent::slope_errors(const Context& context) const {
  if (context.noise.exact() || context.problem.traits().has_derivative) return {};
  const double share = std::min(context.noise.unpaired_share, 1.0);
  return {variances_, (2 * share * difference_steps().cwiseAbs2().cwiseInverse()).asDiagonal()};
}

void Descent::transfer(Transfer& io, const FunctionProblem& problem) {
  Stepper::transfer(io, problem);
  differences_.transfer(io, problem.dim());
  io.vector(variances_, Transfer::kAny);
  io.positive(radius_);
  io.number(gain_);
  io.flag(held_back_);
  io.count(trials_);
  io.count(stalls_);
  io.seed(seed_);
  io.flag(has_derivative_);
  io.expect(variances_.size() == reading_.residuals.size() ||
            (variances_.size() == 0 && !has_derivative_));
  io.expect(!has_derivative_ || (!reading_.failed() && reading_.jacobian.size() > 0));
}

}  // namespace pfcore
