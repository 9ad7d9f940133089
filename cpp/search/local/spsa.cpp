#include "search/local/spsa.hpp"

#include <cmath>

namespace pfcore {
namespace {

/// The longest perturbation, in the space's scales. It starts at a quarter of that.
constexpr double kLongestPerturbation = 1;
/// The path's average gives iteration t the weight t^(kPathPower - 1).
constexpr double kPathPower = 8;

/// The weight of the latest of `count` numbers in a mean that remembers about `memory` of them.
double rate_of(Index count, double memory) {
  return 1 / std::min(static_cast<double>(count), memory);
}

}  // namespace

Spsa::Spsa(const Point& start, double damping)
    : LocalOptimiser(start),
      damping_(damping),
      place_(start.x),
      average_(start.x),
      length_(kLongestPerturbation / 4) {}

bool Spsa::wants_centre() const {
  constexpr Index kPairsForACentre = 4;
  return pairs_ % kPairsForACentre == 0;
}

// A round has its pairs, and then its centre if it has one.
void Spsa::request_round(const Context& context, Index count, Random& random) {
  constexpr Index kPairsForAReplicate = 40;
  constexpr double kMostForOne = 0.1;  // Of a variable's scale, which matters when they are few.
  if (context.study.remaining() < wanted(context)) return;
  const bool centre = wants_centre() || count % 2 == 1;
  const bool replicate = centre && pairs_ % kPairsForAReplicate == 0 && count == 3;
  const auto dim = static_cast<double>(place_.size());
  length_ = std::min(length_, kMostForOne * std::sqrt(dim));
  const Vector sizes = length_ / std::sqrt(dim) * context.space.scale_at(place_);
  std::uint64_t seed = 0;
  for (Index k = std::max<Index>((count - (centre ? 1 : 0)) / 2, 1); k > 0; --k) {
    const Vector step =
        sizes.unaryExpr([&](double size) { return random.uniform() < 0.5 ? -size : size; });
    seed = random.bits();
    context.request(place_ + step, seed);
    context.request(place_ - step, seed);
  }
  ++pairs_;
  if (!centre) return;
  context.request(place_, seed);
  if (replicate) context.request(place_, random.bits());
}

void Spsa::learn_shape(const Context& context, const Point& centre, const Point& to,
                       const Point& from) {
  // A perturbation should change the value by this many deviations of the noise.
  constexpr double kEffect = 6;
  constexpr double kTriplesRemembered = 10;
  const Vector scale = context.space.scale_at(place_);
  const double length = (to.x - from.x).cwiseQuotient(scale).norm() / 2;
  const double curvature = (to.value + from.value - 2 * centre.value) / square(length);
  if (!std::isfinite(curvature)) return;
  curvature_ += rate_of(++triples_, kTriplesRemembered) * (curvature - curvature_);
  const double variance =
      context.variances_near(place_)[0] * std::min(context.noise().unpaired_share, 1.0);
  const double effect =
      (square(to.value - centre.value) + square(from.value - centre.value)) / 2 - 2 * variance;
  const double ratio = effect > 0 ? kEffect * std::sqrt(variance / effect) : kInfinity;
  // Common random numbers leave noise of their own, which the noise model does not see.
  const double shortest = kLongestPerturbation / (context.noise().exact() ? 1e4 : 20);
  length_ = std::clamp(length_ * std::pow(std::clamp(ratio, 0.5, 2.0), 0.2), shortest,
                       kLongestPerturbation);
}

void Spsa::tell(const Context& context, const Ids& round) {
  constexpr double kPairsRemembered = 20;
  // Without curvature, a variable's root mean square step is its scale / (kCaution sqrt(n)).
  constexpr double kCaution = 3;
  const std::vector<Point> replies = context.read(round);
  if (replies.size() < 2) return;
  std::size_t paired = replies.size() / 2 * 2;
  if (paired == 4 && replies[2].x == replies[3].x) paired = 2;
  if (paired < replies.size()) {
    const Point& centre = replies[paired];
    if (centre.failed()) place_ = (place_ + incumbent_.x) / 2;
    if (!centre.failed()) incumbent_ = centre;
    learn_shape(context, centre, replies[paired - 2], replies[paired - 1]);
  }
  const Vector scale = context.space.scale_at(place_);
  const auto dim = static_cast<double>(place_.size());
  // Steps from one point, in more directions than there are variables, would together overshoot.
  const double crowding =
      1 + static_cast<double>(context.log().out().size() + paired - 2) / (2 * dim);
  for (std::size_t k = 0; k < paired; k += 2) {
    const Vector way = (replies[k].x - replies[k + 1].x).cwiseQuotient(scale);
    const double slope = (replies[k].value - replies[k + 1].value) / way.norm();
    ++status_.iterations;
    if (!std::isfinite(square(slope))) continue;
    slope_square_ +=
        rate_of(status_.iterations, kPairsRemembered) * (square(slope) - slope_square_);
    const double stiffness =
        std::max(curvature_, 0.0) + kCaution * damping_ * std::sqrt(slope_square_) + 1e-300;
    place_ = context.space.nearest(place_ - slope / (crowding * stiffness) *
                                                scale.cwiseProduct(way.normalized()));
    const double rate = kPathPower / (static_cast<double>(status_.iterations) + kPathPower - 1);
    average_ = context.space.nearest(average_ + rate * (place_ - average_));
    judge_progress(context, (replies[k].value + replies[k + 1].value) / 2);
  }
}

void Spsa::judge_progress(const Context& context, double value) {
  // It takes about n steps to explore all n directions.
  const Index warm_up = 20 + 4 * place_.size();
  const auto count = static_cast<double>(status_.iterations);
  recent_value_ += kPathPower / (count + kPathPower - 1) * (value - recent_value_);
  earlier_value_ += kPathPower / 2 / (count + kPathPower / 2 - 1) * (value - earlier_value_);
  const double fall = earlier_value_ - recent_value_;
  const bool early = status_.iterations < warm_up;
  const Progress rested = context.noise().exact() ? Progress::kNoiseBound : Progress::kSlow;
  status_.progress =
      early || fall > kSlowCreep * std::abs(recent_value_) ? Progress::kGaining : rested;
  status_.optimistic_gain = early ? kInfinity : kClear * std::max(fall, 0.0);
}

void Spsa::transfer(const Fields& io, const Context& context) {
  LocalOptimiser::transfer(io, context);
  const Index dim = context.space.dim();
  io.positive("damping", damping_);
  io("place", place_, dim);
  io("average", average_, dim);
  io.positive("length", length_);
  io("pairs", pairs_);
  io("triples", triples_);
  io("curvature", curvature_);
  io("slope_square", slope_square_);
  io("recent_value", recent_value_);
  io("earlier_value", earlier_value_);
  io.expect(place_.allFinite() && average_.allFinite());
}

}  // namespace pfcore
