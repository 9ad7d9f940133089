#include "filter/filter.hpp"

#include "bindings/functions.hpp"
#include "filter/levenberg_marquardt.hpp"
#include "maxent/chains/moment_problem.hpp"

namespace pfcore {
namespace {

void bind_options(py::module_& module) {
  py::enum_<Method>(module, "Method")
      .value("naive", Method::kNaive)
      .value("generic", Method::kGeneric)
      .value("modified", Method::kModified);
  py::enum_<Resampling>(module, "Resampling")
      .value("multinomial", Resampling::kMultinomial)
      .value("systematic", Resampling::kSystematic)
      .value("stratified", Resampling::kStratified)
      .value("residual", Resampling::kResidual);
  py::class_<FilterOptions>(module, "FilterOptions")
      .def(py::init<>())
      .def_readwrite("method", &FilterOptions::method)
      .def_readwrite("resampling", &FilterOptions::resampling)
      .def_readwrite("gamma", &FilterOptions::gamma)
      .def_readwrite("damping", &FilterOptions::damping)
      .def_readwrite("delay", &FilterOptions::delay)
      .def_readwrite("ranking", &FilterOptions::ranking)
      .def_readwrite("recombination", &FilterOptions::recombination)
      .def_readwrite("jitter", &FilterOptions::jitter)
      .def_readwrite("seed", &FilterOptions::seed);
}

}  // namespace

void bind_filter(py::module_& module) {
  bind_options(module);

  py::class_<Point>(module, "Point")
      .def_readonly("x", &Point::x)
      .def_readonly("value", &Point::value)
      .def_readonly("noise", &Point::noise)
      .def_readonly("replicates", &Point::replicates)
      .def_readonly("r_hat", &Point::r_hat)
      .def_readonly("jacobian", &Point::jacobian)
      .def_readonly("residuals", &Point::residuals);

  const py::class_<Move, std::shared_ptr<Move>> move(module, "Move");
  module.def(
      "moment_move",
      [](const std::shared_ptr<Target>& target, const Vector& lower, const Vector& moments,
         Index n_samples, double damping_factor) -> std::shared_ptr<Move> {
        return std::make_shared<LevenbergMarquardt>(
            std::make_shared<MomentProblem>(target, Box::at_least(lower), moments, n_samples),
            DampingSchedule{damping_factor});
      });

  py::class_<Filter> bound(module, "Filter");
  bound.def(py::init<std::shared_ptr<Move>, const RowMatrix&, FilterOptions>())
      .def("start",
           [](Filter& filter, int threads) {
             run_released(threads, [&](ThreadPool& pool) { filter.start(pool); });
           })
      .def("step",
           [](Filter& filter, int threads) {
             run_released(threads, [&](ThreadPool& pool) { filter.step(pool); });
           })
      .def("answer",
           [](Filter& filter, int threads) {
             return run_released(threads, [&](ThreadPool& pool) { return filter.answer(pool); });
           })
      .def("finished", [](const Filter& /*filter*/) { return false; })
      .def("save", &saved<Filter>)
      .def("restore", &restore<Filter>);
  bind_filter_views(bound, [](const Filter& filter) { return &filter; });
}

}  // namespace pfcore
