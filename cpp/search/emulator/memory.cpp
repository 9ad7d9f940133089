#include "search/emulator/memory.hpp"

#include <utility>

namespace pfcore {

/// The centre of the prior on the last two parameters, and its deviation.
static Vector usual_noise_parameters() { return Vector{{0.0, -4.0}}; }
constexpr double kNoiseParameterDeviation = 3;

Matrix places_of(const Context& context, const Ids& ids) {
  Matrix points(ids.size(), context.space.dim());
  for (Index i = 0; i < points.rows(); ++i) points.row(i) = context.place(ids[i]);
  return points;
}

// Residuals get fresh seeds, since their own means matter and not only their differences.
SampleNoise EmulatorMemory::noise(const Context& context, std::uint64_t next_seed) const {
  SampleNoise noise{discounts.array() * (1 + noise_growth() * heights.array())};
  if (!context.traits().takes_seeds || !context.study.scalar() || context.noise().exact())
    return noise;
  noise.labels = context.log().labels(ids);
  noise.offset = std::exp(parameters.tail(1)[0]);
  noise.next = label_of(next_seed);
  return noise;
}

void EmulatorMemory::extend(const Vector& guessed_heights, const Vector& spreads) {
  const Index fresh = guessed_heights.size() - heights.size();
  heights.conservativeResize(guessed_heights.size());
  heights.tail(fresh) = guessed_heights.tail(fresh);
  discounts.conservativeResizeLike(Vector::Ones(heights.size()));
  if (parameters.size() > 0) return;
  parameters.resize(Kernel::size_for(spreads.size()) + 2);
  parameters << Kernel::usual(spreads), usual_noise_parameters();
  steps = Vector::Zero(parameters.size());
}

// One step of Rprop (Riedmiller and Braun, 1993), which needs no line search.
void EmulatorMemory::improve(const GaussianProcess& process, const Vector& spreads) {
  // In deviations of the prior. The samples keep changing, so the steps must not die away.
  constexpr double kShortestStep = 0.03;
  constexpr double kLongestStep = 0.4;
  const Index dim = spreads.size();
  const Index size = Kernel::size_for(dim);
  const GaussianProcess::Gradient by = process.gradient();
  Vector gradient(size + 2);
  gradient << by.kernel +
                  Kernel::prior_gradient(parameters.head(size) - Kernel::usual(spreads), dim),
      noise_growth() * by.shape.dot(discounts.cwiseProduct(heights)),
      process.sample_noise().offset * by.offset;
  gradient.tail(2) -=
      (parameters.tail(2) - usual_noise_parameters()) / square(kNoiseParameterDeviation);
  Vector units(size + 2);
  units << Kernel::deviations(dim), Vector::Constant(2, kNoiseParameterDeviation);
  for (Index k = 0; k < steps.size(); ++k) {
    const double length = steps[k] == 0
                              ? kLongestStep / 2
                              : std::abs(steps[k]) * (steps[k] * gradient[k] > 0 ? 1.3 : 0.5);
    steps[k] = std::copysign(std::clamp(length, kShortestStep, kLongestStep), gradient[k]);
  }
  parameters += units.cwiseProduct(steps);
}

void EmulatorMemory::trim(const Context& context, const Vector& u, Index most) {
  const Vector scale = parameters.size() > 0 ? Vector(parameters.head(u.size()).array().exp())
                                             : context.space.scale_at(u);
  const Vector distances = vector_of(ids, [&](const auto& each) {
    const bool failed = !(context.log().value(each) < kInfinity);
    return failed ? kInfinity : (context.place(each) - u).cwiseQuotient(scale).norm();
  });
  std::vector<int> kept = ranking(distances);
  kept.resize(std::min((distances.array() < kInfinity).count(), most));
  std::sort(kept.begin(), kept.end());
  const Ids all = std::exchange(ids, {});
  for (const int i : kept) ids.push_back(all[i]);
  kept.erase(std::lower_bound(kept.begin(), kept.end(), heights.size()), kept.end());
  heights = heights(kept).eval();
  discounts = discounts(kept).eval();
}

void EmulatorMemory::transfer(const Fields& io, Index dim) {
  io("ids", ids);
  io("heights", heights);
  io("discounts", discounts, heights.size());
  io.optional("parameters", parameters, Kernel::size_for(dim) + 2);
  io("steps", steps, parameters.size());
  io.expect(heights.size() <= static_cast<Index>(ids.size()) && parameters.allFinite());
}

}  // namespace pfcore
