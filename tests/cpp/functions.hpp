#pragma once

#include <functional>
#include <memory>

#include "helpers.hpp"
#include "problem/function_problem.hpp"

namespace pfcore {

using NoisyFunction = std::function<Vector(const Request&, Random&)>;

/// A problem in two variables of scale 1, which calls `fun` on each request with its own stream.
inline std::shared_ptr<FunctionProblem> problem_of(const NoisyFunction& fun, FunctionTraits traits,
                                                   const Box& bounds = Box::whole_space(2)) {
  const auto evaluate = [fun](const Requests& requests) {
    RowMatrix rows;
    for (std::size_t i = 0; i < requests.size(); ++i) {
      Random random(requests[i].seed);
      const Vector outputs = fun(requests[i], random);
      if (i == 0) rows.resize(static_cast<Index>(requests.size()), outputs.size());
      rows.row(static_cast<Index>(i)) = outputs;
    }
    return rows;
  };
  return std::make_shared<FunctionProblem>(evaluate, bounds, vec({1, 1}), traits);
}

}  // namespace pfcore
