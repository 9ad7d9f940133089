#include "bindings/bindings.hpp"
#include "move/function/function_move.hpp"

namespace pfcore {
namespace {

std::shared_ptr<FunctionProblem> function_problem(const py::object& batches, const Vector& lower,
                                                  const Vector& upper, const Vector& scale,
                                                  FunctionTraits traits, const Mask& whole,
                                                  const Mask& logarithmic,
                                                  const py::object& excess) {
  const auto evaluate =
      callback_of<RowMatrix, int, const RowMatrix&, const std::vector<std::uint64_t>&,
                  const std::vector<double>&>(batches);
  const auto evaluator = [evaluate](const Requests& batch) {
    RowMatrix points(batch.size(), batch.front().x.size());
    std::vector<std::uint64_t> seeds;
    std::vector<double> dampings;
    for (Index i = 0; i < points.rows(); ++i) {
      points.row(i) = batch[i].x;
      seeds.push_back(batch[i].seed);
      if (batch[i].call == Call::kMap) dampings.push_back(batch[i].damping);
    }
    return evaluate(static_cast<int>(batch.front().call), points, seeds, dampings);
  };
  return std::make_shared<FunctionProblem>(
      evaluator, Box{lower, upper}, scale, traits,
      Restrictions{whole, logarithmic, callback_of<RowMatrix, const RowMatrix&>(excess), {}});
}

}  // namespace

void bind_functions(py::module_& module) {
  py::class_<FunctionTraits>(module, "FunctionTraits").def(py::init<bool, bool, bool>());
  py::class_<FunctionProblem, std::shared_ptr<FunctionProblem>>(module, "FunctionProblem")
      .def(py::init(&function_problem))
      .def("allowed_starts", &allowed_starts);
  module.def("function_move",
             [](const std::shared_ptr<FunctionProblem>& problem, const std::string& name,
                double damping_factor) -> std::shared_ptr<Move> {
               return std::make_shared<FunctionMove>(problem, stepper_named(name), damping_factor);
             });
}

}  // namespace pfcore
