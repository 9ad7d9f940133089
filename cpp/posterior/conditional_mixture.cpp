#include "posterior/conditional_mixture.hpp"

#include "mixture/em_fit.hpp"

namespace pfcore {
namespace {

StudentMixture joint_mixture(const Matrix& rows, Index given, MixtureShape shape, int fits,
                             Random random) {
  constexpr int kSteps = 15;
  const auto dim = static_cast<double>(rows.cols());
  const double each = static_cast<double>(rows.rows()) / static_cast<double>(shape.components);
  // With one component, estimating correlations that are known to be zero would only add error.
  const double rounding = given > 0 ? 0.01 : shape.components == 1 ? 10 * each : dim;
  // In-sample scatter understates that of new rows, so it is inflated.
  const Smoothing smoothing{0.3 * dim, rounding, given > 0 ? 1 + dim / each : 1, shape.degrees};
  std::vector<StudentComponent> components;
  for (int fit = 0; fit < (shape.components > 1 ? fits : 1); ++fit) {
    const StudentMixture own =
        fitted_mixture(rows, shape.components, smoothing,
                       shape.components > 1 ? kSteps : kSteps / 3, random.fork(fit));
    components.insert(components.end(), own.components().begin(), own.components().end());
  }
  return {std::move(components), shape.degrees};
}

}  // namespace

ConditionalMixture::ConditionalMixture(const Matrix& rows, Index given, MixtureShape shape,
                                       int fits, Random random)
    : given_(given), joint_(joint_mixture(rows, given, shape, fits, random)) {
  set_margin();
}

ConditionalMixture::ConditionalMixture(Reader& reader)
    : given_(reader.length()), joint_(StudentMixture::read(reader, reader.length())) {
  set_margin();
}

void ConditionalMixture::write(Writer& writer) const {
  writer.number(static_cast<double>(given_));
  writer.number(static_cast<double>(joint_.components()[0].centre.size()));
  joint_.write(writer);
}

void ConditionalMixture::set_margin() {
  if (given_ == 0) return;
  std::vector<StudentComponent> components;
  for (const StudentComponent& component : joint_.components())
    components.push_back({component.share, component.centre.head(given_),
                          component.factor.topLeftCorner(given_, given_)});
  margin_.emplace(std::move(components), joint_.degrees());
}

MixtureShape ConditionalMixture::best_shape(const Matrix& rows, Index given, Random random,
                                            ThreadPool& pool) {
  constexpr Index kMostConditionalComponents = 64;
  constexpr double kLeastGain = 2;  // In nats. The gain needed to justify more components.
  const Index tested = rows.rows() / 4;
  const Matrix training = rows.bottomRows(rows.rows() - tested);
  MixtureShape best;
  const auto improves = [&](Index components, int degrees) {
    pool.poll();
    const ConditionalMixture fit(training, given, {components, degrees}, 1, random);
    const double score = fit.log_density(rows.topRows(tested)).sum();
    const bool better = score > best.score + (components > best.components ? kLeastGain : 0);
    if (better) best = {components, degrees, score};
    return better;
  };
  improves(1, kNearlyGaussian);
  // One fit's score is noisy, so the doubling can continue past a size that is no better.
  for (Index components = 1;
       components <= std::min(kMostConditionalComponents, (given > 0 ? 4 : 2) * best.components) &&
       (components == 1 || 3 * components * (rows.cols() + 1) < training.rows());
       components *= 2)
    improves(components, MixtureShape().degrees);
  if (best.components > 1) improves(best.components, kNearlyGaussian);
  if (best.degrees < kNearlyGaussian && improves(best.components, 4)) improves(best.components, 2);
  return best;
}

Vector ConditionalMixture::log_density(const Matrix& rows, Index copies) const {
  Vector logs = joint_.log_density(Points(rows));
  if (margin_)
    logs -= margin_->log_density(Points(rows.topLeftCorner(rows.rows() / copies, given_)))
                .replicate(copies, 1);
  return logs.array().isFinite().select(logs, kLeastLogDensity);
}

}  // namespace pfcore
