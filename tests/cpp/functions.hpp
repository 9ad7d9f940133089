#pragma once

#include <functional>

#include "helpers.hpp"
#include "study/log.hpp"

namespace pfcore {

using NoisyFunction = std::function<Vector(const Evaluation&, Random&)>;

/// A problem in two variables of scale 1.
inline FunctionProblem problem_of(FunctionTraits traits, const Box& bounds = Box::whole_space(2)) {
  return {bounds, vec({1, 1}), traits};
}

/// Calls `fun` with the evaluation's own stream.
inline Vector outputs_of(const NoisyFunction& fun, const Evaluation& evaluation) {
  Random random(evaluation.seed);
  return fun(evaluation, random);
}

/// Makes all the evaluations in the log's queue.
inline void work_off(Log& log, const NoisyFunction& fun) {
  for (const Id id : log.hand_out(log.queued())) log.complete(id, outputs_of(fun, log[id]), 0, 0);
}

}  // namespace pfcore
