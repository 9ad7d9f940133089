// Fitting one output of a trade-off: its kind of noise, and its limits in its emulator's units.
#include "base/statistics.hpp"
#include "search/emulator/trade_off.hpp"

namespace pfcore {
namespace {

/// Degrees of freedom that give a variance to about a fifth.
constexpr double kEnoughFreedom = 60;

/// An exact output that takes separate values may rest on its limit, where an emulator could not
/// tell it from beyond. So that limit moves halfway to the next value.
double between_values(const Eigen::ArrayXd& values, double upper) {
  if ((values == values.round()).all() && (values > upper).any() && (values <= upper).any())
    return std::floor(upper) + 0.5;
  const double rounding = 1e3 * kRounding * std::abs(upper);
  const double next = (values > upper + rounding).select(values, kInfinity).minCoeff();
  const bool ties = ((values - upper).abs() <= rounding).count() > 1 || (values <= upper).all();
  return ties && next < kInfinity ? (upper + next) / 2 : upper;
}

/// The variance as a function of the mean, from the sums of `squares` at the sites with the nearest
/// means. It is not far below that at `level`, since calls that agree may have missed an event.
std::function<Vector(const Vector&)> variance_curve(const Vector& means, const Vector& squares,
                                                    const Vector& freedom, double level) {
  constexpr Index kLeastSites = 6;
  constexpr double kLeastShare = 0.3;
  const double enough = std::min(kEnoughFreedom, freedom.sum() / 3);
  const auto near = [&](double mean) {
    Vector sums = Vector::Zero(3);
    for (const int i : ranking((means.array() - mean).abs())) {
      if (freedom[i] > 0 && (sums[1] < enough || sums[2] < kLeastSites || sums[0] == 0))
        sums += Vector{{squares[i], freedom[i], 1}};
    }
    return sums[0] / sums[1];
  };
  // A table at evenly spaced ranks is much quicker to read.
  constexpr Index kKnots = 24;
  const Vector knots = Vector::LinSpaced(kKnots, 0, 1).unaryExpr([&](double share) {
    return quantile(means, share);
  });
  const Vector table = knots.unaryExpr(near).cwiseMax(kLeastShare * near(level));
  return [=](const Vector& at) -> Vector {
    return at.unaryExpr([&](double mean) {
      const Index k = std::clamp<Index>((knots.array() < mean).count(), 1, kKnots - 1);
      const double share =
          std::clamp((mean - knots[k - 1]) / (knots[k] - knots[k - 1] + 1e-300), 0.0, 1.0);
      return table[k - 1] + share * (table[k] - table[k - 1]);
    });
  };
}

/// The variance that rare events add at the `chosen` sites. It is pooled, since an event lifts its
/// own site's mean, and most sites have met none.
double event_variance(const std::vector<Eigen::ArrayXd>& calls, const Mask& chosen) {
  std::vector<double> offsets;
  for (Index i = 0; i < chosen.size(); ++i) {
    const double middle = median(calls[i]);
    for (const double value : chosen[i] && calls[i].size() > 2 ? calls[i] : Eigen::ArrayXd())
      offsets.push_back(std::abs(value - middle));
  }
  if (static_cast<double>(offsets.size()) < kEnoughFreedom) return 0;
  const Eigen::ArrayXd sizes = vector_of(offsets);
  return (sizes > kEventSize * quantile(sizes, 0.75)).select(sizes.square(), 0).mean();
}

}  // namespace

TradeOff::Output TradeOff::fit_output(const Context& context, EmulatorMemory& memory, Index limit,
                                      Index passes, const Matrix& failures, const Round& next) {
  constexpr double kDepthOverNoise = 10;
  constexpr double kSlightNoise = 0.01;  // Of the range of the means.
  const Log& log = context.log();
  const Box& limits = context.study.problem.limits;
  const double sign = limit < 0 || limits.upper[limit] < kInfinity ? 1 : -1;
  Output output;
  Response response{memory.means(log), context.objective()};
  if (limit >= 0) {
    output.lower = sign > 0 ? limits.lower[limit] : -kInfinity;
    output.upper = sign > 0 ? limits.upper[limit] : -limits.lower[limit];
    response = {Matrix(response.means.rows(), 1), Objective(false)};
  }
  const double chance = sign * output.upper;
  output.binary = chance > 0 && chance < 1;
  std::vector<Eigen::ArrayXd> calls;
  for (Index i = 0; i < response.means.rows(); ++i) {
    const Eigen::ArrayXd own =
        limit < 0 ? log.values(memory.sites[i]) : memory.others(log, i, limit);
    output.binary = output.binary && (own == 0 || own == 1).all();
    if (limit >= 0) response.means(i, 0) = sign * column_means(own)[0];
    calls.emplace_back(sign * own);
  }
  output.values = response.objective.values(response.means);
  const Vector ranges =
      vector_of(calls, [](const auto& own) { return own.maxCoeff() - own.minCoeff(); });
  const Eigen::ArrayXd middles = vector_of(calls, [](const auto& own) { return median(own); });
  // What matters is the noise where the answer may lie, and not where the output blows up.
  const Mask likely =
      middles <= (limit < 0 ? median(middles) : std::max(output.upper, quantile(middles, 0.25)));
  double noise = likely.select(ranges, 0).maxCoeff();
  if (noise == 0) noise = ranges.maxCoeff();
  // A chance is exact only once many replicates on both sides of its limit have agreed.
  const Eigen::ArrayXd repeats = memory.counts().array() - 1;
  output.exact = noise <= kRounding * median(output.values.cwiseAbs()) &&
                 (!output.binary || std::min(likely.select(repeats, 0).sum(),
                                             likely.select(0, repeats).sum()) > kEnoughFreedom);
  output.event_variance = event_variance(calls, likely);
  response.least_depth = kDepthOverNoise * noise;
  // Without limits, how high a wall is does not matter, and an emulator cannot follow it.
  if (context.study.problem.limits.size() == 0 && context.study.scalar() &&
      repeats.sum() > kEnoughFreedom) {
    constexpr double kWall = 5;
    const double least = output.values.minCoeff();
    response.means =
        response.means.cwiseMin(least + kWall * (quantile(output.values, 0.25) - least + noise));
  }
  if (output.binary && !output.exact) {
    response.known = true;
    response.variances = [=](const Vector& means) -> Vector {
      return (means.array().abs() * (1 - means.array().abs())).max(chance * (1 - chance));
    };
  } else if (!output.exact && response.objective.scalar() &&
             noise > kSlightNoise * (output.values.maxCoeff() - output.values.minCoeff())) {
    Vector means = memory.fitted;
    means.conservativeResizeLike(output.values);
    Vector freedom = repeats;
    Vector squares =
        vector_of(calls, [](const auto& own) { return (own - own.mean()).square().sum(); });
    response.known = freedom.sum() > kEnoughFreedom && (freedom.array() > 0).count() > 10;
    // Until there are replicates, the last fit's residuals show how the noise varies.
    for (Index i = 0; i < memory.scatter.size() && !response.known; ++i) {
      squares[i] += std::max(memory.scatter[i], 0.0);
      ++freedom[i];
    }
    const double level = limit < 0 ? quantile(means, 0.25) : output.upper;
    const auto curve = variance_curve(means, squares, freedom, level);
    const double unit =
        response.known ? 1 : std::max(curve(Vector::Constant(1, level))[0], output.event_variance);
    response.variances = [curve, unit, least = output.event_variance](const Vector& at) -> Vector {
      return curve(at).cwiseMax(least) / unit;
    };
  }
  if (output.exact && limit >= 0) {
    output.upper = between_values(output.values, output.upper);
    if (output.lower > -kInfinity) output.lower = -between_values(-output.values, -output.lower);
  }
  output.emulator = Emulator::fitted(context, memory, response, passes, failures, next);
  if (!output.emulator) return output;
  const Vector ends = output.emulator->warp().apply(Vector{{output.lower, output.upper}});
  output.lower = output.lower > -kInfinity ? ends[0] : -kInfinity;
  output.upper = output.upper < kInfinity ? ends[1] : kInfinity;
  output.values = output.emulator->values();
  output.scale = std::sqrt(column_variances(output.values)[0]) + 1e-300;
  return output;
}

}  // namespace pfcore
