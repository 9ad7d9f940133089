#include "bindings/bindings.hpp"
#include "move/derivative_move.hpp"
#include "move/evolution_move.hpp"
#include "move/user_map.hpp"
#include "search/search.hpp"

namespace pfcore {
namespace {

using PythonEvaluator = std::function<RowMatrix(
    int, const RowMatrix&, const std::vector<std::uint64_t>&, const std::vector<double>&)>;

std::shared_ptr<FunctionProblem> function_problem(const PythonEvaluator& evaluate,
                                                  const Vector& lower, const Vector& upper,
                                                  const Vector& scale, bool has_residuals) {
  const auto evaluator = [evaluate](Call what, const Batch& batch) {
    RowMatrix points(batch.points.size(), batch.points.front().size());
    for (Index i = 0; i < points.rows(); ++i) points.row(i) = batch.points[i];
    return evaluate(static_cast<int>(what), points, batch.seeds, batch.damping);
  };
  return std::make_shared<FunctionProblem>(evaluator, Box{lower, upper}, scale, has_residuals);
}

std::shared_ptr<FunctionMove> function_move(const std::shared_ptr<FunctionProblem>& problem,
                                            const std::string& name, bool has_jac, bool ladder) {
  const Derivatives derivatives = has_jac ? Derivatives::kGiven : Derivatives::kDifferences;
  if (name == "lm") return std::make_shared<ResidualMove>(problem, derivatives, ladder);
  if (name == "robbins-monro")
    return std::make_shared<GradientMove>(problem, Derivatives::kGiven, ladder);
  if (name == "kiefer-wolfowitz")
    return std::make_shared<GradientMove>(problem, Derivatives::kDifferences, ladder);
  if (name == "spsa")
    return std::make_shared<GradientMove>(problem, Derivatives::kSimultaneous, ladder);
  if (name == "evolution") return std::make_shared<EvolutionMove>(problem);
  require(name == "map", "there is no move called ", name);
  return std::make_shared<UserMap>(problem);
}

}  // namespace

void bind_functions(py::module_& module) {
  py::class_<FunctionProblem, std::shared_ptr<FunctionProblem>>(module, "FunctionProblem")
      .def(py::init(&function_problem));
  py::class_<FunctionMove, Move, std::shared_ptr<FunctionMove>>(module, "FunctionMove")
      .def(py::init(&function_move));
  py::class_<Search, Schedule, Move, std::shared_ptr<Search>>(module, "Search")
      .def(py::init([](const std::shared_ptr<FunctionProblem>& problem,
                       const std::shared_ptr<FunctionMove>& local, const Vector& origin,
                       Index budget, bool selection, bool recombination, bool screening) {
        return std::make_shared<Search>(problem, local, origin,
                                        SearchOptions{budget, selection, recombination, screening});
      }));
}

}  // namespace pfcore
