#include "move/function/approximation.hpp"

#include <cmath>

#include "problem/tuning.hpp"

namespace pfcore {

namespace approximation = tuning::approximation;

Approximation::Approximation(const Point& start, double damping, bool simultaneous)
    : Stepper(start),
      simultaneous_(simultaneous),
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

bool Approximation::uses_derivative(const Context& context) const {
  return !simultaneous_ && context.problem.traits().has_derivative;
}

// With a random sign, a one-sided difference has the mean of a central one.
bool Approximation::one_sided(const Context& context) const {
  return !simultaneous_ && context.noise.unpaired_share < tuning::noise::kPairingHelps;
}

Index Approximation::requests_for_a_gradient(const Context& context) const {
  return uses_derivative(context) ? 2 : 1 + directions() * (one_sided(context) ? 1 : 2);
}

bool Approximation::repeats() const {
  return iterations_ % approximation::kIterationsBetweenRepeats == 0;
}

Index Approximation::wanted(const Context& context) const {
  return (uses_derivative(context) ? 1 : requests_for_a_gradient(context)) + (repeats() ? 1 : 0);
}

// Spare evaluations go to more gradients, which are averaged.
Requests Approximation::ask(const Context& context, Index spare, Random random) {
  const Index cost = uses_derivative(context) ? 1 : requests_for_a_gradient(context);
  Requests requests;
  for (Index k = 0; k <= spare / cost; ++k) ask_for_gradient(context, random, requests);
  if (repeats()) requests.push_back({place_, random.bits()});
  return requests;
}

void Approximation::ask_for_gradient(const Context& context, Random& random,
                                     Requests& requests) const {
  const std::uint64_t seed = random.bits();
  requests.push_back({place_, seed});
  if (uses_derivative(context)) {
    requests.push_back({place_, seed, Call::kDerivative});
    return;
  }
  const bool paired = context.noise.unpaired_share < tuning::noise::kPairingHelps;
  const double share = context.noise.exact() ? approximation::kExactDifference
                       : paired              ? approximation::kPairedDifference
                                             : approximation::kDifference;
  const Vector steps =
      share * std::pow(static_cast<double>(iterations_ + 1), -approximation::kDifferenceDecay) *
      context.space.scale_at(place_);
  for (Index k = 0; k < directions(); ++k) {
    Vector step = simultaneous_ ? steps : steps[k] * Vector::Unit(steps.size(), k);
    for (double& each : step) each *= each != 0 && random.uniform() < 0.5 ? -1 : 1;
    if (one_sided(context) && !context.space.bounds().contains(place_ + step)) step = -step;
    requests.push_back({place_ + step, seed});
    if (!one_sided(context)) requests.push_back({place_ - step, seed});
  }
}

// A difference that failed counts as zero.
Vector Approximation::gradient_from(const Context& context, const Point* replies) const {
  const Point& centre = *replies++;
  Vector gradient = Vector::Zero(place_.size());
  if (uses_derivative(context)) {
    return replies->jacobian.size() > 0 ? replies->jacobian.transpose() : gradient;
  }
  for (Index k = 0; k < directions(); ++k) {
    const Point& to = *replies++;
    const Point& from = one_sided(context) ? centre : *replies++;
    const Eigen::ArrayXd slopes = (to.value - from.value) / (to.x - from.x).array();
    if (simultaneous_) gradient = slopes.isFinite().select(slopes, 0);
    if (!simultaneous_ && std::isfinite(slopes[k])) gradient[k] = slopes[k];
  }
  return gradient;
}

void Approximation::tell(const Context& context, const std::vector<Point>& replies) {
  const Index size = requests_for_a_gradient(context);
  const Index samples = (static_cast<Index>(replies.size()) - (repeats() ? 1 : 0)) / size;
  Vector gradient = Vector::Zero(place_.size());
  for (Index k = 0; k < samples; ++k) gradient += gradient_from(context, &replies[k * size]);

  const Point& centre = replies.front();
  double noise = reading_.noise;
  if (repeats() && !centre.failed() && !replies.back().failed()) {
    context.noise.note_repeat(centre.residuals, replies.back().residuals);
    const double seen = std::abs(centre.value - replies.back().value) / std::sqrt(2.0);
    noise = noise == 0 ? seen : std::hypot(noise, seen) / std::sqrt(2.0);
  }
  ++iterations_;
  if (centre.failed()) {
    place_ = (place_ + reading_.x) / 2;
    clocks_ *= 2;
  } else {
    reading_ = centre;
    descend(context, gradient / samples, static_cast<double>(samples));
  }
  reading_.noise = noise;
  damping_ = std::sqrt(damping_) * std::sqrt(usual_damping_);
  judge_pace(context);
}

void Approximation::descend(const Context& context, const Vector& gradient, double samples) {
  const double rate =
      approximation::kMemory / (static_cast<double>(iterations_) + approximation::kMemory - 1);
  mean_gradient_ += rate * (gradient - mean_gradient_);
  gradient_square_ += rate * (gradient.cwiseAbs2() - gradient_square_);
  recent_gradient_ += approximation::kRecentRate * (gradient - recent_gradient_);
  recent_square_ += approximation::kRecentRate * (gradient.cwiseAbs2() - recent_square_);
  const auto travelling = recent_gradient_.array().square() >
                          square(approximation::kTravelling) * recent_square_.array();

  const Vector scale = context.space.scale_at(place_);
  const double first = simultaneous_ ? approximation::kPerturbationGain : approximation::kFirstGain;
  const Eigen::ArrayXd gain = first * std::pow(samples, 0.25) / damping_ * clocks_.array().rsqrt();
  const Eigen::ArrayXd shares =
      gain * gradient.array() / gradient_square_.array().sqrt().max(1e-300);
  const Vector step =
      -scale.array() * shares.min(approximation::kLongestStep).max(-approximation::kLongestStep);
  // Many functions degenerate on their bounds, so a step goes at most halfway to one.
  const Box& bounds = context.space.bounds();
  const Vector end =
      (place_ + step).cwiseMax((place_ + bounds.lower) / 2).cwiseMin((place_ + bounds.upper) / 2);
  const auto free =
      end.array() == (place_ + step).array() && shares.abs() < approximation::kLongestStep;
  const Mask drifting = scores() > approximation::kClearGradient &&
                        mean_gradient_.array() * recent_gradient_.array() > 0;
  const Eigen::ArrayXd ticked =
      (drifting && free).select(approximation::kSlowRewind * clocks_.array(), clocks_.array() + 1);
  clocks_ = (travelling && free).select(approximation::kRewind * clocks_.array(), ticked).eval();
  if (end.allFinite()) place_ = context.space.nearest(end);
  average_ = context.space.nearest(average_ + rate * (place_ - average_));
  scatter_ += rate * ((place_ - average_).cwiseAbs2() - scatter_);
}

Eigen::ArrayXd Approximation::scores() const {
  const double samples = static_cast<double>(iterations_) / 2;
  return samples * mean_gradient_.array().square() / gradient_square_.array().max(1e-300);
}

// At rest the path pulls back on itself, so its mean gradient is well within its standard error.
void Approximation::judge_pace(const Context& context) {
  const Vector scale = context.space.scale_at(average_);
  const auto moving = scatter_.array().sqrt() > approximation::kPinned * scale.array();
  const bool at_rest =
      iterations_ >= approximation::kProbation && moving.select(scores(), 0).mean() < 1;
  const Pace rested = context.noise.exact() ? Pace::kNoiseBound : Pace::kSlow;
  pace_ = at_rest ? rested : Pace::kGaining;
  hope_ = iterations_ < approximation::kProbation
              ? kInfinity
              : approximation::kHope * mean_gradient_.cwiseAbs().dot(scatter_.cwiseSqrt());
}

Matrix Approximation::neighbourhood(const Context& context) const {
  const Vector least = approximation::kPinned * context.space.scale_at(average_);
  return (approximation::kRegionInScatters * scatter_.cwiseSqrt()).cwiseMax(least).asDiagonal();
}

void Approximation::transfer(Transfer& io, const FunctionProblem& problem) {
  Stepper::transfer(io, problem);
  io.positive(damping_);
  io.positive(usual_damping_);
  for (Vector* each : {&place_, &average_, &scatter_, &mean_gradient_, &gradient_square_,
                       &recent_gradient_, &recent_square_, &clocks_}) {
    io.vector(*each, problem.dim());
  }
  io.expect(place_.allFinite() && average_.allFinite());
}

}  // namespace pfcore
