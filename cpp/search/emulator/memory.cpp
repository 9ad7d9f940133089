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

Ids EmulatorMemory::firsts() const {
  Ids ids;
  for (const Ids& site : sites) ids.push_back(site[0]);
  return ids;
}

Vector EmulatorMemory::counts() const {
  return vector_of(sites, [](const Ids& site) { return static_cast<double>(site.size()); });
}

Matrix EmulatorMemory::means(const Log& log) const {
  Matrix rows = Matrix::Zero(static_cast<Index>(sites.size()), log.width());
  for (Index i = 0; i < rows.rows(); ++i) {
    for (const Id id : sites[i]) rows.row(i) += log[id].residuals();
  }
  return rows.array().colwise() / counts().array();
}

Vector EmulatorMemory::others(const Log& log, Index site, Index output) const {
  return vector_of(sites[site], [&](Id id) { return log[id].others[output]; });
}

Vector EmulatorMemory::changes(const Log& log) const {
  std::vector<double> found;
  for (const Ids& site : sites) {
    for (std::size_t k = 1; k < site.size(); ++k)
      found.push_back(log.value(site[k]) - log.value(site[k - 1]));
  }
  return vector_of(found);
}

// Residuals get fresh seeds, since their own means matter and not only their differences.
SampleNoise EmulatorMemory::noise(const Context& context, const Round& next) const {
  SampleNoise noise{discounts.array() * (1 + noise_growth() * heights.array()) / counts().array()};
  noise.counts = counts();
  noise.next_count = static_cast<double>(next.replicates);
  if (!context.traits().takes_seeds || !context.study.scalar() || context.noise().exact() ||
      context.study.problem.needs_selection())
    return noise;
  noise.labels = vector_of(sites, [&](const Ids& site) {
    std::uint64_t seeds = 0;
    for (const Id id : site) seeds += context.log()[id].seed;
    return label_of(seeds);
  });
  noise.offset = std::exp(parameters.tail(1)[0]);
  noise.next = next.replicates == 1 ? label_of(next.seed) : -1;
  return noise;
}

void EmulatorMemory::add(const Log& log, Id id, bool merge) {
  const auto at_its_point = [&](const Ids& site) { return log[site[0]].x == log[id].x; };
  const auto site = merge ? std::find_if(sites.rbegin(), sites.rend(), at_its_point) : sites.rend();
  (site == sites.rend() ? sites.emplace_back() : *site).push_back(id);
}

void EmulatorMemory::extend(const Vector& guessed_heights, const Vector& values,
                            const Vector& spreads) {
  const Index fresh = guessed_heights.size() - heights.size();
  heights.conservativeResize(guessed_heights.size());
  heights.tail(fresh) = guessed_heights.tail(fresh);
  fitted.conservativeResizeLike(values);
  scatter.conservativeResizeLike(Vector::Zero(heights.size()));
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
      noise_growth() * by.shape.dot(discounts.cwiseProduct(heights).cwiseQuotient(counts())),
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

std::vector<int> EmulatorMemory::trim(const Context& context, const Vector& u, Index most) {
  Vector scale = parameters.size() > 0 ? Vector(parameters.head(u.size()).array().exp())
                                       : context.space.scale_at(u);
  scale = context.study.problem.unordered.select(kInfinity, scale);
  const auto failed = [&](Id id) { return !(context.log().value(id) < kInfinity); };
  for (Ids& site : sites) site.erase(std::remove_if(site.begin(), site.end(), failed), site.end());
  const Vector distances = vector_of(sites, [&](const Ids& site) {
    return site.empty() ? kInfinity : (context.place(site[0]) - u).cwiseQuotient(scale).norm();
  });
  std::vector<int> kept = ranking(distances);
  kept.resize(std::min((distances.array() < kInfinity).count(), most));
  std::sort(kept.begin(), kept.end());
  keep(kept);
  return kept;
}

void EmulatorMemory::keep(std::vector<int> kept) {
  std::vector<Ids> all = std::exchange(sites, {});
  for (const int i : kept) sites.push_back(std::move(all[i]));
  kept.erase(std::lower_bound(kept.begin(), kept.end(), heights.size()), kept.end());
  heights = heights(kept).eval();
  discounts = discounts(kept).eval();
  fitted = fitted(kept).eval();
  scatter = scatter(kept).eval();
}

void EmulatorMemory::transfer(const Fields& io, Index dim) {
  io.list("sites", sites, [](const Fields& item, Ids& site) {
    item("ids", site);
    item.expect(!site.empty());
  });
  io("heights", heights);
  io("discounts", discounts, heights.size());
  io("fitted", fitted, heights.size());
  io("scatter", scatter, heights.size());
  io.optional("parameters", parameters, Kernel::size_for(dim) + 2);
  io("steps", steps, parameters.size());
  io.expect(heights.size() <= static_cast<Index>(sites.size()) && parameters.allFinite());
}

}  // namespace pfcore
