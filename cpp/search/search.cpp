#include "search/search.hpp"

#include <utility>

#include "problem/tuning.hpp"
#include "search/step.hpp"

namespace pfcore {

void SearchOptions::validate() const {
  require(budget > 0, "max_nfev must be positive, got ", budget);
  require(batch_size > 0, "batch_size must be positive, got ", batch_size);
  require(gamma > 0 && gamma < kInfinity, "gamma must be positive and finite, got ", gamma);
  require(damping > 0 && damping < kInfinity, "damping must be positive and finite, got ", damping);
}

Search::Search(std::shared_ptr<FunctionProblem> problem, const RowMatrix& starts,
               SearchOptions options)
    : problem_(std::move(problem)), options_(options) {
  options_.validate();
  require(starts.rows() > 0 && starts.cols() == problem_->dim(), "x0 does not match the bounds");
  state_.scales = Scales::guessed(*problem_);
  state_.population.resize(starts.rows());
  state_.weights.setConstant(starts.rows(), 1.0 / static_cast<double>(starts.rows()));
  for (int i = 0; i < starts.rows(); ++i) {
    require(starts.row(i).allFinite() && problem_->bounds().contains(starts.row(i)), "x0[", i,
            "] is outside the bounds");
    state_.population[i].point.x = starts.row(i);
    state_.offspring.push_back({i, Child::Birth::kSame, options_.move, false, options_.damping});
  }
  state_.origin = state_.population[0].point;
}

void Search::start() {
  if (state_.evaluations > 0) return;
  Step step(*problem_, options_, state_, 0);
  step.measure_starts();
  state_ = step.finish();
}

// The numbers are those of the paper's algorithm.
void Search::step() {
  if (finished()) return;
  start();
  Step step(*problem_, options_, state_, history_.steps() + 1);
  if (!state_.surveyed) step.found_population();  // 1
  const std::vector<int> parents = step.bear_offspring();
  const bool moved = step.move();  // 2
  step.measure();                  // 3
  step.weigh();                    // 4, 5, 6
  if (moved) {
    step.resample();  // 9
  } else {
    step.conclude();  // 7, 8
  }

  SearchState next = step.finish();
  const auto count = static_cast<Index>(next.population.size());
  const Vector dampings = Vector::NullaryExpr(count, [&](Index i) {
    const auto& stepper = next.population[i].stepper;
    return stepper ? stepper->damping() : options_.damping;
  });
  history_.record(parents, values_of(next.population), next.weights, dampings,
                  next.evaluations);  // 10
  state_ = std::move(next);
}

void Search::raise_budget(Index budget) {
  require(budget >= options_.budget, "max_nfev may only be raised");
  if (budget == options_.budget) return;
  options_.budget = budget;
  if (!state_.surveyed) return;
  state_.answer.reset();
  state_.polishing = false;
  Step step(*problem_, options_, state_, history_.steps());
  step.explore();
  state_ = step.finish();
}

void Search::set_batch_size(Index size) {
  require(size > 0, "batch_size must be positive, got ", size);
  options_.batch_size = size;
}

Answer Search::answer() const {
  if (state_.answer) return *state_.answer;
  const int best = state_.polishing ? state_.offspring[0].ancestor : leader_of(state_.population);
  Answer answer{state_.population[best].point};
  if (answer.point.failed() && state_.evaluations > 0) answer.status = Status::kNoValue;
  return answer;
}

std::vector<Point> Search::minima() const {
  const Space space(*problem_, state_.scales, false);
  std::vector<Point> found{answer().point};
  for (const int i : ranking(values_of(state_.population))) {
    const SearchParticle& particle = state_.population[i];
    const auto near = [&](const Point& other) {
      return space.distance(other.x, particle.point.x) < tuning::search::kDistinct;
    };
    if (particle.resting && !particle.point.failed() &&
        std::none_of(found.begin(), found.end(), near)) {
      found.push_back(particle.point);
    }
  }
  found.erase(found.begin());
  return found;
}

std::string explain(const Answer& answer, const FunctionProblem& problem) {
  const std::string measured =
      answer.threshold == 0 ? "no gain stands out so far"
      : answer.gain_left < kInfinity
          ? text("up to ", answer.gain_left, " may be left to gain, above the threshold of ",
                 answer.threshold)
          : text("nothing shows that less than ", answer.threshold, " is left to gain");
  switch (answer.status) {
    case Status::kConverged:
      if (std::isnan(answer.gain_left))
        return "converged: further gains are below the noise or rounding";
      if (answer.threshold == 0 && answer.point.noise == 0)
        return "converged: no short step from x lowers the value, which may be flat here";
      return text("converged: at most about ", answer.gain_left,
                  " is left to gain nearby, within the threshold of ", answer.threshold);
    case Status::kOutOfBudget:
      return text("the budget ended while the value was still falling: ", measured,
                  "; raise max_nfev",
                  problem.traits().has_derivative ? ", or check that jac matches fun" : "");
    case Status::kTooNoisy:
      return text("too noisy to tell with this budget: ", measured, "; raise max_nfev",
                  problem.traits().takes_seeds ? "" : ", or use pass_rng=True");
    case Status::kNoValue:
      return "no evaluation succeeded: each gave NaN, infinity or an error, which "
             "on_error='raise' would show";
    case Status::kStopped:
      break;
  }
  return answer.point.failed() ? "the start has not been evaluated yet"
                               : "x is the best point so far, and its value has not been confirmed";
}

}  // namespace pfcore
