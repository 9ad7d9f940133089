#include "move/function/round.hpp"

#include <iterator>
#include <utility>

namespace pfcore {

Point in_variables(const Space& space, Point point) {
  if (!space.has_logarithms()) return point;
  if (point.jacobian.size() > 0) {
    point.jacobian *= space.stretch_at(point.x).cwiseInverse().asDiagonal();
  }
  point.x = space.to_x(point.x);
  return point;
}

Point in_coordinates(const Space& space, Point point) {
  if (!space.has_logarithms()) return point;
  point.x = space.from_x(point.x);
  if (point.jacobian.size() > 0) point.jacobian *= space.stretch_at(point.x).asDiagonal();
  return point;
}

std::vector<Point> run_round(FunctionProblem& problem, std::vector<Turn>& turns, Requests others,
                             Random random) {
  Requests all = std::move(others);
  std::vector<std::size_t> ends{all.size()};
  std::vector<Vector> asked(all.size());
  Index unused = 0;
  for (Turn& turn : turns) {
    const Space& space = turn.context.space;
    const Index spare = turn.spare + unused;
    const Index offered = turn.stepper->wanted(turn.context) + spare;
    turn.evaluations = 0;
    for (Request& request : turn.stepper->ask(turn.context, spare, random.fork(ends.size()))) {
      // A point that is not finite stays so, and fails without being evaluated.
      const bool finite = request.x.allFinite();
      asked.push_back(finite ? space.nearest(request.x) : turn.stepper->reading().x);
      if (finite) request.x = space.to_x(asked.back());
      turn.evaluations += request.call == Call::kValue ? 1 : 0;
      all.push_back(std::move(request));
    }
    ends.push_back(all.size());
    unused = std::clamp<Index>(offered - turn.evaluations, 0, spare);
  }
  std::vector<Point> replies = problem.measure(all);
  for (std::size_t k = 0; k < turns.size(); ++k) {
    std::vector<Point> own;
    for (std::size_t i = ends[k]; i < ends[k + 1]; ++i) {
      own.push_back(in_coordinates(turns[k].context.space, std::move(replies[i])));
      // The way through a logarithm and back would otherwise change the last bits.
      if (all[i].call != Call::kMap) own.back().x = std::move(asked[i]);
    }
    turns[k].stepper->tell(turns[k].context, own);
  }
  replies.resize(ends[0]);
  return replies;
}

}  // namespace pfcore
