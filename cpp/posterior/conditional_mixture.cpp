#include "posterior/conditional_mixture.hpp"

#include "solver/flexible/bump_shaping.hpp"

namespace pfcore {
namespace {

Bumps joint_mixture(const Matrix& rows, Index given, MixtureShape shape, int fits, Random random) {
  constexpr int kSteps = 15;
  const auto dim = static_cast<double>(rows.cols());
  const double each = static_cast<double>(rows.rows()) / static_cast<double>(shape.parts);
  // One part would only add errors to correlations that are known to be zero.
  const double rounding = given > 0 ? 0.01 : shape.parts == 1 ? 10 * each : dim;
  // A scatter about its own fit is too small for new rows.
  const Smoothing smoothing{0.3 * dim, rounding, given > 0 ? 1 + dim / each : 1, shape.degrees};
  std::vector<Bump> parts;
  for (int fit = 0; fit < (shape.parts > 1 ? fits : 1); ++fit) {
    const Bumps own = fitted_bumps(rows, shape.parts, smoothing,
                                   shape.parts > 1 ? kSteps : kSteps / 3, random.fork(fit));
    parts.insert(parts.end(), own.parts().begin(), own.parts().end());
  }
  return {std::move(parts), shape.degrees};
}

}  // namespace

ConditionalMixture::ConditionalMixture(const Matrix& rows, Index given, MixtureShape shape,
                                       int fits, Random random)
    : given_(given), joint_(joint_mixture(rows, given, shape, fits, random)) {
  if (given == 0) return;
  std::vector<Bump> parts;
  for (const Bump& part : joint_.parts())
    parts.push_back({part.share, part.centre.head(given), part.factor.topLeftCorner(given, given)});
  margin_.emplace(std::move(parts), shape.degrees);
}

MixtureShape ConditionalMixture::best_shape(const Matrix& rows, Index given, Random random,
                                            ThreadPool& pool) {
  constexpr Index kMostParts = 64;
  constexpr double kLeastGain = 2;  // In nats. More parts must earn their errors.
  constexpr int kNearlyGaussian = 100;
  const Index tested = rows.rows() / 4;
  const Matrix training = rows.bottomRows(rows.rows() - tested);
  MixtureShape best;
  const auto improves = [&](Index parts, int degrees) {
    pool.poll();
    const ConditionalMixture fit(training, given, {parts, degrees}, 1, random);
    const double score = fit.log_density(rows.topRows(tested)).sum();
    const bool better = score > best.score + (parts > best.parts ? kLeastGain : 0);
    if (better) best = {parts, degrees, score};
    return better;
  };
  improves(1, kNearlyGaussian);
  // One fit's score is noisy, so the ladder goes on past one that is no better.
  for (Index parts = 1; parts <= std::min(kMostParts, (given > 0 ? 4 : 2) * best.parts) &&
                        (parts == 1 || 3 * parts * (rows.cols() + 1) < training.rows());
       parts *= 2)
    improves(parts, MixtureShape().degrees);
  if (best.parts > 1) improves(best.parts, kNearlyGaussian);
  if (best.degrees < kNearlyGaussian && improves(best.parts, 4)) improves(best.parts, 2);
  return best;
}

Vector ConditionalMixture::log_density(const Matrix& rows) const {
  // Far lower than any density that matters, but finite, so that sums can still be compared.
  constexpr double kLeastLog = -1000;
  Vector logs = joint_.log_density(Points(rows));
  if (margin_) logs -= margin_->log_density(Points(rows.leftCols(given_)));
  return logs.array().isFinite().select(logs, kLeastLog);
}

}  // namespace pfcore
