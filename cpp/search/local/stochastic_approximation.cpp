#include "search/local/stochastic_approximation.hpp"

#include <cmath>

namespace pfcore {

namespace {

/// The averages over the path give iteration t the weight t^(kAveragingPower - 1).
constexpr double kAveragingPower = 4;
/// A variable whose path scatters less than this part of its scale is at rest.
constexpr double kPinned = 1e-3;

}  // namespace

StochasticApproximation::StochasticApproximation(const Point& start, double damping)
    : LocalOptimiser(start),
      damping_(damping),
      usual_damping_(std::max(damping, 1.0)),
      place_(start.x),
      average_(start.x),
      scatter_(Vector::Zero(start.x.size())),
      mean_gradient_(scatter_),
      gradient_square_(scatter_),
      recent_gradient_(scatter_),
      recent_square_(scatter_),
      clocks_(Vector::Ones(start.x.size())) {}

static bool uses_derivative(const Context& context) { return context.traits().has_derivative; }

// With a random sign, a one-sided difference has the mean of a central one.
static bool one_sided(const Context& context) { return context.noise().pairing_helps(); }

Index StochasticApproximation::requests_for_a_gradient(const Context& context) const {
  return uses_derivative(context) ? 2 : 1 + place_.size() * (one_sided(context) ? 1 : 2);
}

Index StochasticApproximation::wanted(const Context& context) const {
  return uses_derivative(context) ? 1 : requests_for_a_gradient(context);
}

// Spare evaluations go to more gradients, which are averaged.
void StochasticApproximation::request_round(const Context& context, Index count, Random& random) {
  if (context.study.remaining() < wanted(context)) return;
  for (Index k = std::max<Index>(count / wanted(context), 1); k > 0; --k)
    request_gradient(context, random);
  if (status_.iterations % (kIterationsForAReplicate * kIterationsForAReplicate) == 0 && !waiting())
    context.request(place_, random.bits());
}

void StochasticApproximation::request_gradient(const Context& context, Random& random) const {
  // In the space's scales: with common random numbers or without them, and with no noise.
  constexpr double kPairedDifference = 0.02;
  constexpr double kUnpairedDifference = 0.1;
  constexpr double kExactDifference = 1e-6;
  constexpr double kSpallsDecay = 0.101;
  const std::uint64_t seed = random.bits();
  context.request(place_, seed);
  if (uses_derivative(context)) {
    context.request(place_, seed, Call::kDerivative);
    return;
  }
  const double share = context.noise().exact()           ? kExactDifference
                       : context.noise().pairing_helps() ? kPairedDifference
                                                         : kUnpairedDifference;
  const Vector steps = share *
                       std::pow(static_cast<double>(status_.iterations + 1), -kSpallsDecay) *
                       context.space.scale_at(place_);
  for (Index k = 0; k < place_.size(); ++k) {
    Vector step = (random.uniform() < 0.5 ? -steps[k] : steps[k]) * Vector::Unit(steps.size(), k);
    if (one_sided(context) && !context.space.bounds().contains(place_ + step)) step = -step;
    context.request(place_ + step, seed);
    if (!one_sided(context)) context.request(place_ - step, seed);
  }
}

// A difference that failed counts as zero.
Vector StochasticApproximation::gradient_from(const Context& context, const Point* replies) const {
  const Point& centre = *replies++;
  Vector gradient = Vector::Zero(place_.size());
  if (uses_derivative(context)) {
    return replies->jacobian.size() > 0 ? replies->jacobian.transpose() : gradient;
  }
  for (Index k = 0; k < place_.size(); ++k) {
    const Point& to = *replies++;
    const Point& from = one_sided(context) ? centre : *replies++;
    const double slope = (to.value - from.value) / (to.x[k] - from.x[k]);
    if (std::isfinite(slope)) gradient[k] = slope;
  }
  return gradient;
}

void StochasticApproximation::tell(const Context& context, const Ids& round) {
  const std::vector<Point> replies = context.read(round);
  const Index size = requests_for_a_gradient(context);
  const Index samples = static_cast<Index>(replies.size()) / size;
  if (samples == 0) return;
  Vector gradient = Vector::Zero(place_.size());
  for (Index k = 0; k < samples; ++k) gradient += gradient_from(context, &replies[k * size]);
  const Point& centre = replies.front();
  ++status_.iterations;
  if (centre.failed()) {
    place_ = (place_ + incumbent_.x) / 2;
    clocks_ *= 2;
  } else {
    incumbent_ = centre;
    descend(context, gradient / samples, static_cast<double>(samples));
  }
  damping_ = std::sqrt(damping_) * std::sqrt(usual_damping_);
  judge_progress(context);
}

void StochasticApproximation::descend(const Context& context, const Vector& gradient,
                                      double samples) {
  // In the space's scales.
  constexpr double kFirstGain = 0.07;
  constexpr double kLongestStep = 0.25;
  // A variable is travelling while its recent gradients' mean is this share of their root mean
  // square. Its clock then runs back, as in Kesten's rule (1958); slowly if it merely drifts.
  constexpr double kRecentRate = 0.15;
  constexpr double kTravelling = 0.65;
  constexpr double kRewind = 0.2;
  const double rate =
      kAveragingPower / (static_cast<double>(status_.iterations) + kAveragingPower - 1);
  mean_gradient_ += rate * (gradient - mean_gradient_);
  gradient_square_ += rate * (gradient.cwiseAbs2() - gradient_square_);
  recent_gradient_ += kRecentRate * (gradient - recent_gradient_);
  recent_square_ += kRecentRate * (gradient.cwiseAbs2() - recent_square_);
  const auto travelling =
      recent_gradient_.array().square() > square(kTravelling) * recent_square_.array();

  const Vector scale = context.space.scale_at(place_);
  const Eigen::ArrayXd gain =
      kFirstGain * std::pow(samples, 0.25) / damping_ * clocks_.array().rsqrt();
  const Eigen::ArrayXd shares =
      gain * gradient.array() / gradient_square_.array().sqrt().max(1e-300);
  const Vector step = -scale.array() * shares.min(kLongestStep).max(-kLongestStep);
  // Many functions degenerate on their bounds, so a step goes at most halfway to one.
  const Box& bounds = context.space.bounds();
  const Vector end =
      (place_ + step).cwiseMax((place_ + bounds.lower) / 2).cwiseMin((place_ + bounds.upper) / 2);
  const auto free = end.array() == (place_ + step).array() && shares.abs() < kLongestStep;
  const Mask drifting =
      scores() > square(2) && mean_gradient_.array() * recent_gradient_.array() > 0;
  const Eigen::ArrayXd ticked =
      (drifting && free).select((1 - square(kRewind)) * clocks_.array(), clocks_.array() + 1);
  clocks_ = (travelling && free).select((1 - kRewind) * clocks_.array(), ticked).eval();
  if (end.allFinite()) place_ = context.space.nearest(end);
  average_ = context.space.nearest(average_ + rate * (place_ - average_));
  scatter_ += rate * ((place_ - average_).cwiseAbs2() - scatter_);
}

Eigen::ArrayXd StochasticApproximation::scores() const {
  const double samples = static_cast<double>(status_.iterations) / 2;
  return samples * mean_gradient_.array().square() / gradient_square_.array().max(1e-300);
}

// At a minimum successive gradients cancel, so their mean is well within its standard error.
void StochasticApproximation::judge_progress(const Context& context) {
  constexpr Index kProbation = 20;  // The averages need this many iterations.
  const Vector scale = context.space.scale_at(average_);
  const auto moving = scatter_.array().sqrt() > kPinned * scale.array();
  const bool at_rest = status_.iterations >= kProbation && moving.select(scores(), 0).mean() < 1;
  const Progress rested = context.noise().exact() ? Progress::kNoiseBound : Progress::kSlow;
  status_.progress = at_rest ? rested : Progress::kGaining;
  status_.optimistic_gain = status_.iterations < kProbation
                                ? kInfinity
                                : kClear * mean_gradient_.cwiseAbs().dot(scatter_.cwiseSqrt());
}

Matrix StochasticApproximation::neighbourhood(const Context& context) const {
  const Vector least = kPinned * context.space.scale_at(average_);
  return (kClear * scatter_.cwiseSqrt()).cwiseMax(least).asDiagonal();
}

void StochasticApproximation::transfer(const Fields& io, const Context& context) {
  LocalOptimiser::transfer(io, context);
  const Index dim = context.space.dim();
  io.positive("damping", damping_);
  io.positive("usual_damping", usual_damping_);
  io("place", place_, dim);
  io("average", average_, dim);
  io("scatter", scatter_, dim);
  io("mean_gradient", mean_gradient_, dim);
  io("gradient_square", gradient_square_, dim);
  io("recent_gradient", recent_gradient_, dim);
  io("recent_square", recent_square_, dim);
  io("clocks", clocks_, dim);
  io.expect(place_.allFinite() && average_.allFinite());
}

}  // namespace pfcore
