#include "tables/margin/knots.hpp"

namespace pfcore {
namespace {

/// A value this many widths of the central 90% beyond that range is a gross outlier.
constexpr double kFence = 3;
/// The knots go this share of the rows' range beyond it.
constexpr double kOverhang = 0.25;
/// They also go at least this many widths of the central 90% beyond it, divided by sqrt(rows).
constexpr double kReachOfNewRows = 5;
/// The lightest tail still has a variance, and the heaviest is a Cauchy's.
constexpr double kLightestTail = 4;
constexpr double kHeaviestTail = 1;
constexpr std::size_t kMostKnots = 160;
constexpr double kRowsPerInterval = 6;

/// The least and the greatest value, but for rows of next to no weight.
std::array<double, 2> whole_range(const SortedColumn& column) {
  const double share = 0.05 / column.count();
  return {column.quantile(share), column.quantile(1 - share)};
}

/// The least and the greatest value that is no gross outlier in the warped variable.
std::array<double, 2> inner_range(const SortedColumn& column, const Warp& warp) {
  const double low = warp.to(column.quantile(0.051));
  const double high = warp.to(column.quantile(0.949));
  const double* begin = column.values().data();
  const double* end = begin + column.values().size();
  const double* least = std::lower_bound(begin, end, warp.from(low - kFence * (high - low)));
  const double* past = std::upper_bound(begin, end, warp.from(high + kFence * (high - low)));
  const auto [first, last] = whole_range(column);
  return {std::max(first, *std::min(least, end - 1)),
          std::min(last, *(std::max(past, begin + 1) - 1))};
}

/// Twice Hill's estimate of the tail index, since the splines already follow the tail as far as
/// there are rows. `side` is -1 for the lower tail and 1 for the upper.
double tail_power(const SortedColumn& column, const Warp& warp, double side) {
  const double share = std::min(0.2, 1 / std::sqrt(column.count()));
  const double start = column.quantile(side < 0 ? share : 1 - share);
  const double excess = column.mean([&](double x) {
    return side * (x - start) > 0 ? std::abs(warp.to(x) - warp.to(start)) : 0.0;
  });
  return std::clamp(2 * share / excess, kHeaviestTail, kLightestTail);
}

/// Halves each interval i for which `wanted(i)` holds, and returns whether there was one.
template <class Wanted>
bool halve_intervals(std::vector<double>& knots, const Wanted& wanted) {
  std::vector<double> finer{knots[0]};
  for (std::size_t i = 0; i + 1 < knots.size(); ++i) {
    if (wanted(i)) finer.push_back((knots[i] + knots[i + 1]) / 2);
    finer.push_back(knots[i + 1]);
  }
  std::swap(knots, finer);
  return knots.size() > finer.size();
}

/// Halves intervals with many rows, and then any that is over three times as wide as a neighbour,
/// so that a spike's edges have knots too.
void crowd_knots(std::vector<double>& knots, const SortedColumn& column, const Warp& warp,
                 double step) {
  const double most_share =
      std::max(kRowsPerInterval / column.count(), 1 / static_cast<double>(knots.size()));
  const auto width = [&](std::size_t i) { return knots[i + 1] - knots[i]; };
  const double finest = 1e-7 * width(0);
  const auto crowded = [&](std::size_t i) {
    const double left = warp.from(knots[i]);
    const double right = warp.from(knots[i + 1]);
    return right - left > step && width(i) > finest &&
           column.share_below(right) - column.share_below(left) > most_share + 1e-10;
  };
  const auto abrupt = [&](std::size_t i) {
    return (i > 0 && width(i) > 3 * width(i - 1)) ||
           (i + 2 < knots.size() && width(i) > 3 * width(i + 1));
  };
  while (knots.size() < kMostKnots && halve_intervals(knots, crowded)) {
    while (halve_intervals(knots, abrupt)) {
    }
  }
}

MarginFamily family_for(const SortedColumn& column, const std::array<double, 2>& support,
                        double step, const Warp& warp, bool crowding) {
  // Adaptive knots can afford to reach the outliers, which may be a cluster of their own.
  const auto [least, most] = crowding ? whole_range(column) : inner_range(column, warp);
  const double overhang = kOverhang * (warp.to(most) - warp.to(least));
  const double beyond = kReachOfNewRows * column.between(0.051, 0.949) / std::sqrt(column.count());
  const double front =
      std::max(std::min(warp.to(least) - overhang, warp.to(least - beyond)), warp.to(support[0]));
  const double back =
      std::min(std::max(warp.to(most) + overhang, warp.to(most + beyond)), warp.to(support[1]));
  // Knots closer than the rounding would only trace its steps.
  const double resolved = std::max(6.0, 2 * (most - least) / step);
  const auto intervals = static_cast<int>(
      std::min({8 + 3 * std::cbrt(column.count()), crowding ? 32.0 : 64.0, resolved}) + 1e-6);
  std::vector<double> knots(intervals + 1, back);
  for (int i = 0; i < intervals; ++i) knots[i] = front + (back - front) * i / intervals;
  if (crowding) crowd_knots(knots, column, warp, step);
  return {warp,
          Splines(vector_of(knots)),
          {tail_power(column, warp, -1), tail_power(column, warp, 1)},
          support};
}

}  // namespace

std::vector<MarginFamily> margin_candidates(const SortedColumn& column,
                                            const std::array<double, 2>& support, double step) {
  const double median = column.quantile(0.5);
  const double width = column.between(0.051, 0.949);
  require(width > 0, "nearly all of its weight is on one value");
  const double quartiles = std::max(column.between(0.25, 0.75), 1e-9 * width);
  const Warp nearly_linear{median, 1.5 * width};
  const Warp mild{median, 1.5 * quartiles};
  // Nearly a logarithm, with its origin beyond the end of the short tail, which removes skew.
  const auto [least, most] = inner_range(column, mild);
  const bool skewed_up = column.between(0.5, 0.9) >= (1 - 1e-9) * column.between(0.1, 0.5);
  const double gap =
      std::max((skewed_up ? column.quantile(0.15) - least : most - column.quantile(0.85)) * 2.5,
               1e-9 * width);
  const Warp logarithmic{skewed_up ? least - gap : most + gap, gap};

  std::vector<MarginFamily> families;
  families.reserve(5);
  for (const Warp& warp : {nearly_linear, mild, logarithmic})
    families.push_back(family_for(column, support, step, warp, false));
  for (const Warp& warp : {mild, logarithmic})
    families.push_back(family_for(column, support, step, warp, true));
  return families;
}

}  // namespace pfcore
