#include "bindings/bindings.hpp"
#include "tables/flexible/dependence_fit.hpp"
#include "tables/flexible/draws.hpp"
#include "tables/flexible/imputation.hpp"
#include "tables/margin/margin_fit.hpp"

namespace pfcore {
namespace {

auto for_each_value(double (Margin::*function)(double) const) {
  return [function](const Margin& margin, Vector values) {
    for (double& value : values) value = (margin.*function)(value);
    return values;
  };
}

}  // namespace

void bind_flexible(py::module_& module) {
  py::class_<Margin>(module, "Margin")
      .def_property_readonly("alpha", &Margin::alpha, py::return_value_policy::copy)
      .def_property_readonly("log_z", &Margin::log_z)
      .def_property_readonly("spikes", [](const Margin& margin) { return margin.family().spikes; })
      .def("log_density", for_each_value(&Margin::log_density))
      .def("cdf", for_each_value(&Margin::cdf))
      .def("quantile", for_each_value(&Margin::quantile));

  py::class_<FlexibleDensity>(module, "FlexibleDensity")
      .def(py::init(&FlexibleDensity::read))
      .def(py::init(
          [](const std::vector<Margin>& margins) { return FlexibleDensity{margins, {}, {}}; }))
      .def("write", [](const FlexibleDensity& density) { return as_arrays(density.write()); })
      .def_readonly("margins", &FlexibleDensity::margins, py::return_value_policy::copy)
      .def_readonly("strengths", &FlexibleDensity::strengths, py::return_value_policy::copy)
      .def_property_readonly("coordinates",
                             [](const FlexibleDensity& density) {
                               py::list kinds;
                               for (const Dependence& each : density.dependences)
                                 kinds.append(static_cast<int>(each.coordinates));
                               return kinds;
                             })
      .def("restricted", &FlexibleDensity::restricted)
      .def("acceptances",
           [](const FlexibleDensity& density, Matrix rows) {
             return density.acceptances(density.scored(std::move(rows)));
           })
      .def("proposals",
           [](const FlexibleDensity& density, Index count, int threads) {
             return run_released(threads, [&](ThreadPool& pool) {
               return proposals_with_chances(density, count, Random(0), pool);
             });
           })
      .def("complete",
           [](const FlexibleDensity& density, const Matrix& known, Index draws, bool alike,
              std::uint64_t seed, int threads) {
             Completions found = run_released(threads, [&](ThreadPool& pool) {
               return complete(density, known, draws, alike, Random(seed), pool);
             });
             return std::pair(std::move(found.values), std::move(found.weights));
           })
      .def("potentials", &FlexibleDensity::potentials)
      .def("log_height",
           [](const FlexibleDensity& density, const Matrix& rows) {
             const LockReleased released;
             return density.log_height(rows);
           })
      .def("normalise",
           [](const FlexibleDensity& density, double aim, double most_draws, std::uint64_t seed,
              int threads) {
             const Normalisation found = run_released(threads, [&](ThreadPool& pool) {
               return normalise(density, aim, most_draws, Random(seed), pool);
             });
             return std::tuple(found.log_z, found.log_z_error, found.entropy);
           })
      .def("sample",
           [](const FlexibleDensity& density, Index count, std::uint64_t seed, int threads) {
             return run_released(threads, [&](ThreadPool& pool) {
               return sample(density, count, Random(seed), pool);
             });
           });

  py::class_<WeightedColumn>(module, "WeightedColumn")
      .def(py::init([](Vector values, Vector weights, double count) {
        require(values.size() == weights.size(), "each value needs a weight");
        return WeightedColumn{std::move(values), std::move(weights), count};
      }));
  py::class_<MarginFit>(module, "MarginFit")
      .def_readonly("margin", &MarginFit::margin)
      .def_readonly("converged", &MarginFit::converged)
      .def_readonly("moments", &MarginFit::moments)
      .def_readonly("standard_errors", &MarginFit::standard_errors)
      .def_readonly("error", &MarginFit::error)
      .def_readonly("parameters", &MarginFit::parameters);
  py::class_<DependenceFit>(module, "DependenceFit")
      .def_readonly("density", &DependenceFit::density)
      .def_readonly("moments", &DependenceFit::moments)
      .def_readonly("standard_errors", &DependenceFit::standard_errors)
      .def_readonly("components", &DependenceFit::components);

  module.def("fit_margin", [](const WeightedColumn& sample, const WeightedColumn& all,
                              const std::array<double, 2>& support, double step, int threads) {
    return run_released(
        threads, [&](ThreadPool& pool) { return fit_margin(sample, all, support, step, pool); });
  });
  module.def("with_spikes", &with_spikes);
  module.def("fit_dependence", [](const std::vector<MarginFit>& margins, const Matrix& rows,
                                  const Vector& weights, int threads) {
    return run_released(
        threads, [&](ThreadPool& pool) { return fit_dependence(margins, rows, weights, pool); });
  });
}

}  // namespace pfcore
