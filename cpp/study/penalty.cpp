#include "study/penalty.hpp"

#include <cmath>
#include <utility>

namespace pfcore {
namespace {

constexpr double kLeastPenalty = 999'999;

/// The one large number that all the outputs share, or zero. Residuals may be that number minus the
/// data, so they need only be near it. A scalar is not rounded: cost plus penalty is a real cost.
double constant_in(const Vector& outputs) {
  if (outputs.size() == 0 || outputs.cwiseAbs().minCoeff() < kLeastPenalty) return 0;
  if (outputs.size() == 1) return std::max(outputs[0], 0.0);
  const double size = std::abs(outputs[0]);
  return (outputs.array().abs() / size - 1).abs().maxCoeff() < 1 / kLeastPenalty ? size : 0;
}

/// Whether `size` has only two significant digits, in double or single precision.
bool is_round(double size) {
  const double unit = std::pow(10.0, std::floor(std::log10(size)) - 1);
  const double round = std::round(size / unit) * unit;
  return std::abs(size / round - 1) < 1e-15 ||
         (size < 1e38 && size == static_cast<double>(static_cast<float>(round)));
}

/// Real residuals are never all one large number, even where others are larger still.
bool is_uniform(const Vector& outputs) {
  return outputs.size() > 2 && outputs.minCoeff() == outputs.maxCoeff();
}

void append(Vector& values, double value) {
  values.conservativeResize(values.size() + 1);
  values[values.size() - 1] = value;
}

}  // namespace

bool Penalties::is_huge(double size) const {
  constexpr double kHugeRatio = 1e4;
  const Vector others = (usual_.array() == size).select(kInfinity, usual_);
  const Index count = (others.array() < kInfinity).count();
  return count > 0 && size > kHugeRatio * others[ranking(others)[count / 2]];
}

bool Penalties::fail_among(const Ids& news, Log& log) {
  constexpr Index kFirstOutputs = 25;
  constexpr std::size_t kMostSuspects = 64;
  for (const Id id : news) {
    const Vector& outputs = log[id].outputs;
    if (outputs.size() == 0) continue;
    const double size = outputs.cwiseAbs().maxCoeff();
    const double constant = constant_in(outputs);
    const bool settled = usual_.size() >= kFirstOutputs;
    if (const double own = constant > 0 ? constant : size;
        !settled && !(usual_.array() == own).any())
      append(usual_, own);
    if (constant > 0 && (!settled || is_huge(constant) || is_uniform(outputs)))
      suspects_.push_back(id);
  }
  bool earlier = false;
  const Ids suspects = std::exchange(suspects_, {});
  for (const Id id : suspects) {
    const double size = constant_in(log[id].outputs);
    const auto twin = [&](Id other) {
      return constant_in(log[other].outputs) == size && log[other].x != log[id].x;
    };
    const bool known = (known_.array() == size).any();
    const bool repeated = known || std::any_of(suspects.begin(), suspects.end(), twin);
    const bool suspect = is_huge(size) || is_uniform(log[id].outputs);
    if (size > 0 && ((suspect && repeated) || (is_huge(size) && is_round(size)))) {
      if (!known) append(known_, size);
      log.fail(id, kPenaltyReason);
      earlier = earlier || !std::binary_search(news.begin(), news.end(), id);
    } else if (size > 0 && (usual_.size() < kFirstOutputs || suspect)) {
      suspects_.push_back(id);
    }
  }
  if (suspects_.size() > kMostSuspects && usual_.size() > 1)
    suspects_.erase(suspects_.begin(), suspects_.end() - kMostSuspects);
  return earlier;
}

void Penalties::transfer(const Fields& io) {
  io("usual", usual_);
  io("suspects", suspects_);
  io("known", known_);
}

}  // namespace pfcore
