#include "base/resampling.hpp"

#include <algorithm>
#include <cmath>

namespace pfcore {
namespace {

std::vector<double> sorted_uniforms(Resampling scheme, int count, Random& random) {
  std::vector<double> uniforms(count);
  const double shared = random.uniform();
  for (int i = 0; i < count; ++i) {
    const double u = scheme == Resampling::kSystematic ? shared : random.uniform();
    uniforms[i] = scheme == Resampling::kMultinomial ? u : (i + u) / count;
  }
  std::sort(uniforms.begin(), uniforms.end());
  return uniforms;
}

std::vector<int> resample_residual(const Vector& weights, int count, Random& random) {
  std::vector<int> ancestors;
  Vector remainder = weights * count;
  for (int i = 0; i < weights.size(); ++i) {
    // The allowance keeps a weight of exactly 1 / count from rounding down to no copy.
    const int copies = static_cast<int>(remainder[i] + 1e-9);
    ancestors.insert(ancestors.end(), copies, i);
    remainder[i] = std::max(0.0, remainder[i] - copies);
  }
  const int left = count - static_cast<int>(ancestors.size());
  if (left > 0) {
    const std::vector<int> drawn = invert_cdf(
        remainder / remainder.sum(), sorted_uniforms(Resampling::kMultinomial, left, random));
    ancestors.insert(ancestors.end(), drawn.begin(), drawn.end());
  }
  std::sort(ancestors.begin(), ancestors.end());
  return ancestors;
}

}  // namespace

std::vector<int> invert_cdf(const Vector& weights, const std::vector<double>& uniforms) {
  int last = static_cast<int>(weights.size()) - 1;
  while (last > 0 && weights[last] == 0) --last;
  std::vector<int> indices;
  indices.reserve(uniforms.size());
  int index = 0;
  double cumulative = weights[0];
  for (const double u : uniforms) {
    while (index < last && u >= cumulative) cumulative += weights[++index];
    indices.push_back(index);
  }
  return indices;
}

std::vector<int> resample(Resampling scheme, const Vector& weights, int count, Random random) {
  if (scheme == Resampling::kResidual) return resample_residual(weights, count, random);
  return invert_cdf(weights, sorted_uniforms(scheme, count, random));
}

}  // namespace pfcore
