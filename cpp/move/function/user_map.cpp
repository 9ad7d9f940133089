#include "move/function/user_map.hpp"

#include <cmath>

#include "problem/tuning.hpp"

namespace pfcore {

Index UserMap::wanted(const Context& /*context*/) const {
  if (image_.size() == 0) return 0;
  return iterations_ % tuning::kIterationsBetweenRepeats == 0 ? 2 : 1;
}

Requests UserMap::ask(const Context& context, Index /*spare*/, Random random) {
  if (image_.size() == 0) return {{reading_.x, random.bits(), Call::kMap, damping_}};
  Requests requests;
  for (Index i = wanted(context); i > 0; --i) requests.push_back({image_, random.bits()});
  return requests;
}

void UserMap::tell(const Context& context, const std::vector<Point>& replies) {
  using namespace tuning::user_map;
  if (image_.size() == 0) {
    image_ = replies[0].x;
    return;
  }
  image_.resize(0);
  const double before = reading_.value;
  double noise = reading_.noise;
  if (replies.size() > 1 && !replies[0].failed() && !replies[1].failed()) {
    context.noise.note_repeat(replies[0].residuals, replies[1].residuals);
    const double seen = std::abs(replies[0].value - replies[1].value) / std::sqrt(2.0);
    noise = noise == 0 ? seen : std::hypot(noise, seen) / std::sqrt(2.0);
  }
  if (!replies[0].failed()) reading_ = replies[0];
  reading_.noise = noise;

  const double gain = reading_.failed() ? 0 : before - reading_.value;
  const double precision = context.polishing ? tuning::kRoundingInValue : tuning::kSlowGain;
  stalls_ = gain > std::max(noise, precision * std::abs(reading_.value)) ? 0 : stalls_ + 1;
  last_change_ = std::abs(gain);
  hope_ = ++iterations_ < kProbation ? kInfinity : kProbation * std::max(gain, 0.0);
  const Pace stalled = !context.noise.exact() ? Pace::kNoiseBound
                       : context.polishing    ? Pace::kDone
                                              : Pace::kSlow;
  pace_ = stalls_ >= kStalls ? stalled : Pace::kGaining;
}

Evidence UserMap::evidence(const Context& context) const {
  return context.noise.exact() && pace_ != Pace::kGaining ? Evidence{last_change_} : Evidence{};
}

void UserMap::transfer(Transfer& io, const FunctionProblem& problem) {
  Stepper::transfer(io, problem);
  io.positive(damping_);
  io.vector(image_, Transfer::kAny);
  io.expect(image_.size() == 0 || image_.size() == problem.dim());
  io.number(last_change_);
  io.count(stalls_);
}

}  // namespace pfcore
