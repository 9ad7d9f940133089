#pragma once

#include "functions.hpp"
#include "search/design.hpp"

namespace pfcore {

/// A study of `fun` in two variables, for testing one part of the search alone.
struct Bench {
  Bench(NoisyFunction function, bool residuals, const Box& bounds = Box::whole_space(2))
      : fun(std::move(function)), problem(problem_of({residuals, false, false}, bounds)) {}

  /// Makes the calls that are queued.
  void work() {
    work_off(study.log, fun);
    study.take_news();
  }

  /// A measured design whose axes are those of the variables, with these lengths.
  Design design_at(const Vector& x, const Vector& lengths, Index points, std::uint64_t seed = 1) {
    Design design(context, x, {});
    for (Index k = 0; k < x.size(); ++k) design.stretch(k, lengths[k] / design.axes(k, k));
    design.request_replicates(context, points / 4, Random(seed).fork(0));
    work();
    design.request_points(context, points, Random(seed).fork(1));
    work();
    return design;
  }

  NoisyFunction fun;
  FunctionProblem problem;
  Study study{problem, kLogBytes};
  Context context{study, Space(problem, Scales::guessed(problem), false), 1000};
};

/// x^2 + 4 y^2, with normal noise.
inline NoisyFunction noisy_bowl(double deviation) {
  return [deviation](const Evaluation& wanted, Random& random) {
    return vec({square(wanted.x[0]) + 4 * square(wanted.x[1]) + deviation * random.normal()});
  };
}

}  // namespace pfcore
