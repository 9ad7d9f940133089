#include "search/emulator/log_warp.hpp"

#include "base/statistics.hpp"

namespace pfcore {

Vector LogWarp::apply(const Vector& values) const {
  if (depth == kInfinity) return values;
  const Eigen::ArrayXd heights = values.array() - least;
  return heights.sign() * (heights.abs() / depth).min(1e300).log1p();
}

double LogWarp::undo(double warped) const {
  if (depth == kInfinity) return warped;
  return least + std::copysign(depth * std::expm1(std::abs(warped)), warped);
}

LogWarp fit_warped(GaussianProcess& process, const Vector& values, double least,
                   double least_depth) {
  constexpr double kRatio = 3;
  constexpr int kMostFloors = 30;
  const Eigen::ArrayXd sizes = (values.array() - least).abs();
  const auto warped = [&](double depth) { return LogWarp{least, depth}.apply(values); };
  // The likelihood grows without limit as the floor comes up to the least value.
  constexpr double kValuesNearTheFloor = 8;
  const double shallowest = std::max(
      least_depth,
      quantile(sizes, std::min(kValuesNearTheFloor / static_cast<double>(sizes.size()), 0.5)));
  // The first floor tried is so deep that the warp is linear for all but huge values.
  double best = 10 * std::min(sizes.maxCoeff(), 1e3 * median(sizes));
  if (!(best > 0)) best = std::max(sizes.maxCoeff(), 1e-300);
  if (best < least_depth) best = kInfinity;
  double most = -kInfinity;
  double depth = best;
  for (int tried = 0; tried < kMostFloors && depth > shallowest && depth < kInfinity; ++tried) {
    const double likelihood = process.fit(warped(depth)) - (sizes + depth).log().sum();
    if (likelihood > most) best = depth;
    most = std::max(most, likelihood);
    depth /= kRatio;
  }
  process.fit(warped(best));
  return {least, best};
}

}  // namespace pfcore
