#include "search/scales.hpp"

#include <cmath>
#include <utility>

#include "base/statistics.hpp"
#include "problem/noise.hpp"
#include "problem/tuning.hpp"

namespace pfcore {
namespace {

namespace scales = tuning::scales;

struct Probe {
  Index axis;
  double step;
  /// The norm of the change in the outputs, and the signed step by which the value fell, if any.
  double change = 0;
  double downhill = 0;
};

class ScaleFinder {
 public:
  ScaleFinder(FunctionProblem& problem, const Point& start, Random random)
      : problem_(problem),
        start_(start),
        scales_(Scales::guessed(problem)),
        quieting_(
            quieting_weights(column_variances(start.replicates), tuning::noise::kRoughLoudness)),
        blur_(std::max(std::sqrt(quieting_.cwiseAbs2().dot(column_variances(start.replicates))),
                       scales::kLeastBlur * size_of(start.residuals))),
        random_(random) {}

  /// Lengthens the steps whose effect is lost in the noise. Returns those that had one at once.
  ///
  /// Only a step that leads downhill becomes the scale. One that leads uphill shows no more than
  /// that the step before it does no harm, even when all the variables take such steps together.
  std::vector<Probe> grow(std::vector<Probe> probes) {
    std::vector<Probe> felt;
    std::vector<std::vector<Probe>> history(problem_.dim());
    for (int round = 0; round < scales::kGrowingRounds && !probes.empty(); ++round) {
      for (const Probe& probe : tried(std::exchange(probes, {}))) {
        const double size = std::abs(start_.x[probe.axis]);
        double& scale = scales_.least[probe.axis];
        history[probe.axis].push_back(probe);
        if (probe.change <= scales::kFelt * blur_ &&
            problem_.restrictions().logarithmic[probe.axis]) {
          if (probe.step < scales::kLongestInLogs)
            probes.push_back({probe.axis, scales::kLogFactor * probe.step});
        } else if (probe.change <= scales::kFelt * blur_) {
          const double width =
              problem_.bounds().upper[probe.axis] - problem_.bounds().lower[probe.axis];
          const bool in_a_box =
              width < scales::kWidestBox * size && scales::kFactor * probe.step < width;
          const bool may_grow = size == 0 || in_a_box ||
                                probe.step < std::max(scales::kMostGrowth * size, scales::kFactor);
          if (may_grow) probes.push_back({probe.axis, scales::kFactor * probe.step});
        } else if (round == 0) {
          felt.push_back(probe);
        } else {
          // An effect that has levelled off may pass the threshold only by chance, far beyond.
          const double step =
              std::find_if(history[probe.axis].begin(), history[probe.axis].end(),
                           [&](const Probe& each) {
                             return each.change >= scales::kSaturated * probe.change;
                           })
                  ->step;
          const double harmless =
              step / scales::kFactor / std::sqrt(static_cast<double>(problem_.dim()));
          scale = std::max(scale, probe.downhill != 0 ? step : harmless);
          if (problem_.restrictions().logarithmic[probe.axis]) shift_[probe.axis] = probe.downhill;
        }
      }
    }
    return felt;
  }

  /// Where a thousandth of a step has much of its effect, the scale is the shortest such step.
  /// If every step has, the start is merely on a jump.
  void shrink(std::vector<Probe> probes) {
    for (Probe& probe : probes) probe.step *= scales::kFirstShrink;
    for (int round = 0; round < scales::kShrinkingRounds && !probes.empty(); ++round) {
      const std::vector<Probe> whole = std::exchange(probes, {});
      const std::vector<Probe> parts = tried(whole);
      for (std::size_t i = 0; i < parts.size(); ++i) {
        const Probe& probe = whole[i];
        if (parts[i].change >
            std::max(scales::kMuchOfEffect * probe.change, scales::kFelt * blur_)) {
          // The first step is taken twice, since one evaluation may be an outlier.
          probes.push_back({probe.axis, round > 0 ? probe.step / scales::kShrinkFactor : probe.step,
                            probe.change});
        } else if (round > 1) {
          scales_.least[probe.axis] = scales::kShrinkFactor * probe.step;
          scales_.origin[probe.axis] = start_.x[probe.axis];
        }
      }
    }
  }

  Survey survey() const { return {scales_, shift_.isZero(0) ? Vector() : shift_}; }

 private:
  double size_of(const Vector& outputs) const {
    return quieting_.cwiseProduct(outputs).stableNorm();
  }

  /// Steps lead away from zero if the bounds allow, since many functions need a variable to keep
  /// its sign. From zero they go both ways.
  std::vector<Probe> tried(std::vector<Probe> probes) {
    Requests requests;
    std::vector<Probe*> owners;
    for (Probe& probe : probes) {
      probe.change = 0;
      const double x = start_.x[probe.axis];
      const Vector step = std::copysign(probe.step, x) * Vector::Unit(problem_.dim(), probe.axis);
      const bool fits = problem_.bounds().contains(start_.x + step) &&
                        problem_.restrictions().met_by(
                            problem_.restrictions().rounded(start_.x + step).transpose())[0];
      for (int side = 0; side < (x != 0 && fits ? 1 : 2); ++side) {
        requests.push_back({start_.x + (side == 0 ? 1 : -1) * step, random_.bits()});
        owners.push_back(&probe);
      }
    }
    const std::vector<Point> ends = problem_.measure(requests);
    const double level = problem_.value_of(quieting_.cwiseProduct(start_.residuals));
    for (std::size_t i = 0; i < ends.size(); ++i) {
      if (ends[i].failed()) continue;
      const double change = size_of(ends[i].residuals - start_.residuals);
      const bool lower = problem_.value_of(quieting_.cwiseProduct(ends[i].residuals)) < level;
      owners[i]->change = std::max(owners[i]->change, change);
      if (lower && change > scales::kFelt * blur_)
        owners[i]->downhill = (ends[i].x - start_.x)[owners[i]->axis];
    }
    return probes;
  }

  FunctionProblem& problem_;
  const Point& start_;
  Scales scales_;
  Vector quieting_;
  double blur_;
  Random random_;
  Vector shift_ = Vector::Zero(problem_.dim());
};

}  // namespace

Survey learn_scales(FunctionProblem& problem, const Point& start, Random random) {
  const Vector width = problem.bounds().upper - problem.bounds().lower;
  std::vector<Probe> guessed;
  for (Index axis = 0; axis < problem.dim(); ++axis) {
    if (width[axis] > 2 * problem.scale()[axis]) guessed.push_back({axis, problem.scale()[axis]});
  }
  if (problem.remaining() < scales::kLeastBudget * (problem.dim() + 1)) guessed.clear();
  ScaleFinder finder(problem, start, random);
  finder.shrink(finder.grow(std::move(guessed)));
  return finder.survey();
}

}  // namespace pfcore
