#include "search/local/descent.hpp"

#include <cmath>
#include <utility>

namespace pfcore {

namespace {

/// In the space's scales: a third of the range, or with little damping all of it.
constexpr double kFirstRadius = 0.3;
/// The optimiser stops after this many iterations in a row without gain.
constexpr Index kMostStalls = 3;
/// The optimistic estimate of the remaining gain, as a multiple of the last iteration's.
constexpr double kGainsToCome = 4.5;

}  // namespace

Descent::Descent(const Context& context, const Point& start, double damping)
    : LocalOptimiser(start),
      radius_(std::min(kFirstRadius / damping, 1.0)),
      differences_(context, start.x) {
  if (start.replicates.rows() > 0) incumbent_.residuals = start.replicates.row(0);
  incumbent_.replicates.resize(0, 0);
  incumbent_.jacobian.resize(0, 0);
  if (!start.failed()) incumbent_.value = context.objective().value(incumbent_.residuals);
  begin_iteration(context);
}

double Descent::ladder_ratio(Index rung) {
  const auto doublings = static_cast<int>((rung + 1) / 2);
  return std::ldexp(1.0, rung % 2 == 1 ? -doublings : doublings);
}

double Descent::damping() const { return kFirstRadius / radius_; }
void Descent::set_damping(double damping) {
  radius_ = std::clamp(kFirstRadius / damping, 1e-150, 1e150);
}

bool Descent::wants_central(const Context& context) const {
  if (!context.noise().exact()) return !context.traits().has_residuals;
  return context.refining || stalls_ > 0;
}

void Descent::begin_iteration(const Context& context) {
  if (!context.traits().has_derivative) differences_.begin(wants_central(context));
  has_derivative_ = held_back_ = false;
  gain_ = 0;
  trials_ = 0;
}

bool Descent::wants_replicate(const Context& context) const {
  const bool first_try = differences_.complete() || !differences_.retrying();
  return first_try && (incumbent_.failed() || !context.noise().exact() || status_.iterations < 2 ||
                       stalls_ == 1);
}

Index Descent::wanted(const Context& context) const {
  if (has_derivative_ || incumbent_.failed()) return 1;
  return differences_.wanted() + (wants_replicate(context) ? 1 : 0);
}

void Descent::request_trials(const Context& context, Index spare, Random& random) {
  Differences ahead = differences_;
  ahead.begin(wants_central(context));
  const Index cost = 1 + ahead.wanted();
  const Index looks = context.traits().has_derivative ? 0 : (1 + spare) / (1 + cost);
  const std::vector<Vector> trials = propose(context, 1 + spare - looks * cost);
  for (const Vector& u : trials) context.request(u, seed_);
  for (Index k = 0; k < std::min(looks, static_cast<Index>(trials.size())); ++k) {
    Lookahead& look = lookaheads_.emplace_back(
        Lookahead{context.space.nearest(trials[k]), ahead, random.bits(), context.log().end()});
    context.request(look.u, look.seed);
    look.differences.ask(context, look.u, look.seed, random);
  }
}

void Descent::request_round(const Context& context, Index count, Random& random) {
  const Index spare = count - wanted(context);
  if (has_derivative_) return request_trials(context, spare, random);
  asked_replicate_ = wants_replicate(context);
  if (asked_replicate_) context.request(incumbent_.x, seed_ = random.bits());
  if (incumbent_.failed()) return;
  if (context.traits().has_derivative) {
    context.request(incumbent_.x, seed_, Call::kDerivative);
  } else {
    if (!differences_.retrying() && spare >= context.space.dim()) differences_.begin(true);
    differences_.ask(context, incumbent_.x, seed_, random);
  }
}

void Descent::tell(const Context& context, const Ids& round) {
  if (has_derivative_) return take_trials(context, round);
  take_derivative(context, round.at(0));
}

void Descent::take_trials(const Context& context, const Ids& round) {
  const std::vector<Lookahead> looks = std::exchange(lookaheads_, {});
  const Ids trials(round.begin(), looks.empty()
                                      ? round.end()
                                      : std::find(round.begin(), round.end(), looks[0].first));
  const bool more = !trials.empty() && learn(context, context.read(trials));
  const auto look = std::find_if(looks.begin(), looks.end(),
                                 [&](const Lookahead& each) { return each.u == incumbent_.x; });
  if (look != looks.end() || !more || ++trials_ >= kMostTrials) end_iteration(context);
  if (look == looks.end()) return;
  differences_ = look->differences;
  seed_ = look->seed;
  asked_replicate_ = true;
  take_derivative(context, look->first);
}

void Descent::take_derivative(const Context& context, Id first) {
  const bool unmeasured = incumbent_.failed();
  if (asked_replicate_) {
    const Point replicate = context.read(first++);
    if (!replicate.failed()) accept(replicate);
  }
  if (incumbent_.failed()) end_iteration(context);
  if (unmeasured) return;
  variances_ = context.variances_near(incumbent_.x);
  if (context.traits().has_derivative) {
    incumbent_.jacobian = context.read(first).jacobian;
    if (incumbent_.jacobian.size() == 0)
      incumbent_.jacobian.setZero(variances_.size(), incumbent_.x.size());
    if (const Loss& loss = context.study.problem.loss; loss.robust())
      incumbent_.jacobian =
          loss.slopes(loss.undo(incumbent_.residuals)).asDiagonal() * incumbent_.jacobian;
  } else {
    differences_.tell(context, first, variances_, incumbent_);
  }
  has_derivative_ = differences_.complete();
  if (has_derivative_) prepare(context);
}

void Descent::accept(const Point& point) {
  incumbent_.x = point.x;
  incumbent_.residuals = point.residuals;
  incumbent_.value = point.value;
}

void Descent::end_iteration(const Context& context) {
  const double size = std::abs(incumbent_.value);
  // Along a narrow valley each step gains little, though there is far to go.
  const double slow = held_back_ ? kSlowCreep : kSlowGain;
  const double least = (context.refining ? kRounding / 10 : slow) * size;
  stalls_ = gain_ > std::max(incumbent_.noise, least) ? 0 : stalls_ + 1;
  // Steps that have shrunk to suit the other variables would never change an integer.
  if (stalls_ == 1 && context.space.has_integers()) radius_ = std::max(radius_, 1.0);
  status_.optimistic_gain =
      ++status_.iterations < warm_up(context) ? kInfinity : kGainsToCome * gain_;
  status_.progress =
      stalls_ >= kMostStalls || incumbent_.failed() ? stalled(context) : Progress::kGaining;
  begin_iteration(context);
}

// What short steps along the axes would gain.
double Descent::gain_in_sight(const Context& context) const {
  if (incumbent_.jacobian.size() == 0) return kInfinity;
  constexpr double kTestedStep = 1e-3;  // In the space's scales.
  const auto [gradient, curvature] = slopes();
  const Vector longest = kTestedStep * context.space.scale_at(incumbent_.x);
  Vector newton = -gradient.cwiseQuotient(curvature.cwiseMax(1e-300));
  if (context.space.constrained()) {
    const Vector stiff = curvature.cwiseMax(gradient.cwiseAbs().cwiseQuotient(longest));
    newton = context.space.newton_step(incumbent_.x, stiff.asDiagonal(), gradient);
  }
  const Vector step =
      (newton.array().abs() < square(kTestedStep) * longest.array()).select(0, newton);
  const Vector end =
      context.space.nearest(incumbent_.x + step.cwiseMin(longest).cwiseMax(-longest));
  return std::abs(gradient.dot(end - incumbent_.x));
}

SlopeErrors Descent::slope_errors(const Context& context) const {
  if (context.noise().exact() || context.traits().has_derivative) return {};
  const double share = std::min(context.noise().unpaired_share, 1.0);
  return {variances_, (2 * share * difference_steps().cwiseAbs2().cwiseInverse()).asDiagonal()};
}

void Descent::transfer(const Fields& io, const Context& context) {
  LocalOptimiser::transfer(io, context);
  const Index dim = context.space.dim();
  differences_.transfer(io.within("differences"), dim);
  io.optional("variances", variances_, incumbent_.residuals.size());
  io.positive("radius", radius_);
  io("gain", gain_);
  io("held_back", held_back_);
  io("trials", trials_);
  io("stalls", stalls_);
  io("seed", seed_);
  io("has_derivative", has_derivative_);
  io("asked_replicate", asked_replicate_);
  io.list("lookaheads", lookaheads_, [&](const Fields& item, Lookahead& look) {
    item("u", look.u, dim);
    look.differences.transfer(item, dim);
    item("seed", look.seed);
    item("first", look.first);
  });
  io.expect(!has_derivative_ || (variances_.size() > 0 && incumbent_.jacobian.size() > 0));
}

}  // namespace pfcore
