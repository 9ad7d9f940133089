#include "maxent/sampled/hidden_mass.hpp"

#include <algorithm>
#include <cmath>
#include <utility>

#include "maxent/sampled/proposal_mixture.hpp"

namespace pfcore {

Matrix points_of(const Basins& basins) {
  Matrix points(basins.size(), basins.front().x.size());
  for (Index k = 0; k < points.rows(); ++k) points.row(k) = basins[k].x;
  return points;
}

Basins search_for_basins(const Target& target, const Vector& alpha, Basins known,
                         const DrawPool& draws, int effort, Random random, Work& work) {
  // Most modes lie on ridges that lead out from the bulk. The line through two draws tends to
  // follow those, and is continued to as much as this many times its length.
  constexpr double kLongestStretch = 8;
  const Box* support = target.real_support();
  if (!support) return {};
  const auto draw = [&] {
    return draws.points().row(random.below(static_cast<int>(draws.size()))).transpose();
  };
  for (int k = 0; draws.size() > 0 && k < 2 * effort * target.dim(); ++k) {
    const Vector from = draw();
    const Vector along = from - draw();
    known.emplace_back().x =
        support->clamp(from + along * (std::pow(kLongestStretch, random.uniform()) - 1));
  }
  return target.basins(alpha, known, effort, random.fork(0), work.threads, work.spent);
}

std::vector<Mode> weigh_modes(const Target& target, const Basins& basins, const Bulk& bulk) {
  constexpr double kLeastLogMass = -100;
  constexpr double kNegligibleShift = 1e-4;
  const auto log_mass = [&](const Basin& each) {
    return std::min(each.log_volume - each.energy - bulk.log_z, 0.0);
  };
  Basins candidates;
  for (const Basin& each : basins) {
    if (each.is_mode() && log_mass(each) > kLeastLogMass) candidates.push_back(each);
  }
  std::vector<Mode> modes;
  if (candidates.empty()) return modes;
  const auto count = static_cast<Index>(candidates.size());
  const std::unique_ptr<PointMeasure> potentials = target.measure_on(points_of(candidates));
  const Vector deviations = bulk.variances.cwiseMax(1e-300).cwiseSqrt();
  ThreadPool alone;
  for (Index k = 0; k < count; ++k) {
    const Vector offsets = potentials->sums(Vector::Unit(count, k), alone) - bulk.moments;
    const double leverage = root_mean_square(offsets.cwiseQuotient(deviations));
    modes.push_back({candidates[k], std::exp(log_mass(candidates[k])) * std::max(leverage, 1.0)});
  }
  std::stable_sort(modes.begin(), modes.end(),
                   [](const Mode& a, const Mode& b) { return a.shift > b.shift; });
  double total = 0;
  for (auto mode = modes.rbegin(); mode != modes.rend(); ++mode)
    mode->matters = (total += mode->shift) > kNegligibleShift;
  return modes;
}

bool cover_modes(const Target& target, const std::vector<Mode>& modes, DrawPool& draws,
                 Random random, Work& work) {
  // With fewer draws, a Newton step can raise a mode unseen in the gaps between them.
  constexpr double kEnoughDraws = 30;
  constexpr Index kDrawsForAMode = 100;
  Basins basins;
  for (const Mode& mode : modes) {
    if (mode.matters) basins.push_back(mode.basin);
  }
  if (basins.empty()) return false;
  const Vector log_intensity = draws.log_intensity(points_of(basins), work.threads);
  std::vector<ProposalMixture::Component> components;
  for (Index k = 0; k < log_intensity.size(); ++k) {
    if (log_intensity[k] + basins[k].log_volume < std::log(kEnoughDraws))
      components.push_back(component_at(basins[k], 1));
  }
  if (components.empty()) return false;
  const Index count = kDrawsForAMode * static_cast<Index>(components.size());
  const ProposalMixture mixture(std::move(components), *target.real_support());
  draws.add(mixture.as_draws(mixture.draw(count, random), count), work);
  return true;
}

}  // namespace pfcore
