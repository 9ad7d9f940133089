#include "filter/filter.hpp"

#include "bindings/bindings.hpp"
#include "move/levenberg_marquardt.hpp"
#include "problem/moment_problem.hpp"

namespace pfcore {
namespace {

RowMatrix particles_of(const Filter& filter) {
  const Population& population = filter.population();
  RowMatrix x(population.size(), population.front().point.x.size());
  for (Index i = 0; i < x.rows(); ++i) x.row(i) = population[i].point.x;
  return x;
}

RowMatrix history_of(const Filter& filter) {
  RowMatrix table(filter.iteration(), 5);
  for (Index i = 0; i < table.rows(); ++i) {
    const Record& record = filter.history()[i];
    table.row(i) << record.best, record.median, record.effective_size, record.best_damping,
        record.evaluations;
  }
  return table;
}

py::dict saved_state(const Filter& filter) {
  py::dict state;
  for (const auto& [name, stream] : filter.save()) {
    state[name.c_str()] =
        py::array_t<double>(static_cast<py::ssize_t>(stream.size()), stream.data());
  }
  return state;
}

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

  py::class_<Particle>(module, "Particle")
      .def_readonly("point", &Particle::point)
      .def_readonly("gain", &Particle::gain)
      .def_readonly("spread", &Particle::spread)
      .def_readonly("stalls", &Particle::stalls)
      .def_property_readonly("judged",
                             [](const Particle& each) { return each.stage == Stage::kVerdict; })
      .def_property_readonly("resting",
                             [](const Particle& each) { return each.stage == Stage::kResting; });

  const py::class_<Schedule, std::shared_ptr<Schedule>> schedule(module, "Schedule");
  const py::class_<Move, std::shared_ptr<Move>> move(module, "Move");
  module.def(
      "moment_move",
      [](const std::shared_ptr<Target>& target, const Vector& lower, const Vector& moments,
         Index n_samples, double damping_factor) -> std::shared_ptr<Move> {
        return std::make_shared<LevenbergMarquardt>(
            std::make_shared<MomentProblem>(target, Box::at_least(lower), moments, n_samples),
            DampingSchedule{damping_factor});
      });

  py::class_<Filter>(module, "Filter")
      .def(py::init<std::shared_ptr<Move>, const RowMatrix&, FilterOptions>())
      .def(py::init<std::shared_ptr<Move>, const RowMatrix&, FilterOptions,
                    std::shared_ptr<Schedule>>())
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
      .def("particles", &particles_of)
      .def("values", [](const Filter& filter) { return values_of(filter.population()); })
      .def("weights", [](const Filter& filter) { return filter.weights(); })
      .def("damping", [](const Filter& filter) { return filter.offspring().damping; })
      .def("ancestors", [](const Filter& filter) { return filter.offspring().ancestors; })
      .def("population", [](const Filter& filter) { return filter.population(); })
      .def("lineage", [](const Filter& filter) { return filter.lineage(); })
      .def("evaluations", &Filter::evaluations)
      .def("finished", &Filter::finished)
      .def("history", &history_of)
      .def("iteration", &Filter::iteration)
      .def("save", &saved_state)
      .def("restore", &Filter::restore);
}

}  // namespace pfcore
