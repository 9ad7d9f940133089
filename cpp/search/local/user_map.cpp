#include "search/local/user_map.hpp"

namespace pfcore {

Index UserMap::wanted(const Context& /*context*/) const {
  if (image_.size() == 0) return 0;
  return status_.iterations % kIterationsForAReplicate == 0 ? 2 : 1;
}

void UserMap::request_round(const Context& context, Index /*count*/, Random& random) {
  if (image_.size() == 0) context.request(incumbent_.x, random.bits(), Call::kMap, damping_);
  for (Index i = wanted(context); i > 0; --i) context.request(image_, random.bits());
}

void UserMap::tell(const Context& context, const Ids& round) {
  // Nothing is known of the map, so it gets this many iterations to show what it can do.
  constexpr Index kPatience = 10;
  const Point reply = context.read(round.at(0));
  if (image_.size() == 0) {
    image_ = reply.x;
    return;
  }
  image_.resize(0);
  const double before = incumbent_.value;
  if (!reply.failed()) incumbent_ = reply;
  incumbent_.noise = context.noise_in_value(incumbent_);
  const double gain = incumbent_.failed() ? 0 : before - incumbent_.value;
  const double least = (context.refining ? kRounding : kSlowGain) * std::abs(incumbent_.value);
  stalls_ = gain > std::max(incumbent_.noise, least) ? 0 : stalls_ + 1;
  status_.optimistic_gain =
      ++status_.iterations < kPatience ? kInfinity : kPatience * std::max(gain, 0.0);
  status_.progress = stalls_ >= kPatience ? stalled(context) : Progress::kGaining;
}

void UserMap::transfer(const Fields& io, const Context& context) {
  LocalOptimiser::transfer(io, context);
  io.positive("damping", damping_);
  io.optional("image", image_, context.space.dim());
  io("stalls", stalls_);
}

}  // namespace pfcore
