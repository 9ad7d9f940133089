#include "bindings/bindings.hpp"
#include "families/callback/charted_integrand.hpp"
#include "families/callback/charted_target.hpp"
#include "families/callback/level_target.hpp"
#include "families/ising/enumeration.hpp"
#include "families/ising/ising_target.hpp"
#include "families/ising/spin_measures.hpp"
#include "families/polynomial/grid_draws.hpp"
#include "families/polynomial/polynomial_integrand.hpp"
#include "families/polynomial/polynomial_target.hpp"
#include "families/rows/row_measure.hpp"
#include "families/states/state_target.hpp"
#include "maxent/chains/mcmc.hpp"
#include "maxent/chains/tempered.hpp"
#include "maxent/sampled/model_draws.hpp"
#include "maxent/table_measure.hpp"

namespace pfcore {
namespace {

void bind_measures(py::module_& module) {
  const py::class_<Measure> measure(module, "Measure");
  py::class_<TableMeasure, Measure>(module, "TableMeasure").def(py::init<Matrix, Vector>());
  py::class_<PseudoLikelihood, Measure>(module, "PseudoLikelihood")
      .def(py::init<const Eigen::Ref<const Matrix>&, const Vector&>());
  py::class_<Enumeration, Measure>(module, "Enumeration")
      .def(py::init<int, Vector, bool>())
      .def("probabilities", [](Enumeration& states, const Vector& alpha) {
        run_released(1, [&](ThreadPool& pool) { states.tilt(alpha, pool); });
        return states.shares();
      });
}

void bind_integrands(py::module_& module) {
  py::class_<AxisRule>(module, "AxisRule")
      .def(py::init<Vector, int>())
      .def_readonly("edges", &AxisRule::edges)
      .def_readonly("order", &AxisRule::order);

  py::class_<Integrand>(module, "Integrand")
      .def("lowest_energy", &Integrand::lowest_energy)
      .def("log_z", [](const Integrand& integrand, const Vector& alpha, const Grid& grid) {
        return run_released(
            1, [&](ThreadPool& pool) { return integrand.on(grid)->tilt(alpha, pool); });
      });
  py::class_<PolynomialIntegrand, Integrand>(module, "PolynomialIntegrand")
      .def(py::init<Polynomial>());
  py::class_<ChartedIntegrand, Integrand>(module, "ChartedIntegrand")
      .def(py::init<ChartedFamily, double>());
  module.def("grid_draws", [](const Polynomial& family, const Vector& alpha, const Grid& grid,
                              Index count, std::uint64_t seed, int threads) {
    return run_released(threads, [&](ThreadPool& pool) {
      return grid_draws(family, alpha, grid, count, Random(seed), pool);
    });
  });
}

void bind_targets(py::module_& module) {
  py::class_<Estimate>(module, "Estimate")
      .def_readonly("moments", &Estimate::moments)
      .def_readonly("covariance", &Estimate::covariance)
      .def_readonly("standard_error", &Estimate::standard_error)
      .def_readonly("r_hat", &Estimate::r_hat);

  py::class_<Target, std::shared_ptr<Target>>(module, "Target")
      .def("admits",
           [](const Target& target, const Vector& alpha) {
             require(alpha.size() == target.size(), "alpha must have one entry for each potential");
             return target.admits(alpha);
           })
      .def("estimate",
           [](const Target& target, const Vector& alpha, Index n_samples, std::uint64_t seed,
              Vector warm_start) {
             return run_released(1, [&](ThreadPool& pool) {
               Estimate result;
               McmcEstimator(target.make_sampler())
                   .estimate(alpha, n_samples, Random(seed), warm_start, result, pool);
               return std::pair(result, warm_start);
             });
           })
      .def("log_z",
           [](const Target& target, const Vector& alpha, std::uint64_t seed, int threads) {
             return run_released(threads, [&](ThreadPool& pool) {
               return tempered_log_z(target, alpha, Random(seed), pool);
             });
           })
      .def("draws", [](const Target& target, const Vector& alpha, Index count, std::uint64_t seed,
                       int threads) {
        return run_released(threads, [&](ThreadPool& pool) {
          return model_draws(target, alpha, count, Random(seed), pool);
        });
      });
  py::class_<PolynomialTarget, Target, std::shared_ptr<PolynomialTarget>>(module,
                                                                          "PolynomialTarget")
      .def(py::init<const Polynomial&, const Vector&>());
  py::class_<ChartedTarget, Target, std::shared_ptr<ChartedTarget>>(module, "ChartedTarget")
      .def(py::init<ChartedFamily>());
  py::class_<StateTarget, Target, std::shared_ptr<StateTarget>>(module, "StateTarget")
      .def(py::init<Matrix, Vector>());
  py::class_<IsingTarget, Target, std::shared_ptr<IsingTarget>>(module, "IsingTarget")
      .def(py::init([](const Vector& independent, const py::object& log_reference, bool counts) {
        return std::make_shared<IsingTarget>(independent, batch_function(log_reference), counts);
      }));
  py::class_<LevelTarget, Target, std::shared_ptr<LevelTarget>>(module, "LevelTarget")
      .def(py::init([](const std::vector<Index>& counts, int size, const py::object& table,
                       const Matrix& typical) {
        return std::make_shared<LevelTarget>(counts, size, batch_function(table), typical);
      }));
}

void bind_rows(py::module_& module) {
  py::class_<RowMeasure, Measure>(module, "RowMeasure")
      .def(
          py::init([](const py::tuple& arrays, const Vector& centre, const Vector& scale,
                      const Vector& log_weights, double least, double most,
                      const py::list& categories) {
            std::vector<CategoryColumn> factors;
            for (const py::handle each : categories) {
              using Codes = py::array_t<int, py::array::c_style>;
              const auto pair = each.cast<py::tuple>();
              require(py::isinstance<Codes>(pair[0]), "codes must be an array of int32");
              const auto codes = py::reinterpret_borrow<Codes>(pair[0]);
              factors.push_back({{codes.data(), codes.size()}, pair[1].cast<std::vector<Index>>()});
            }
            std::vector<Column> columns;
            for (const py::handle each : arrays) {
              require(py::isinstance<py::array_t<double>>(each),
                      "a column must be an array of float64");
              const auto array = py::reinterpret_borrow<py::array_t<double>>(each);
              const auto width = static_cast<py::ssize_t>(sizeof(double));
              require(array.ndim() == 1 && array.strides(0) > 0 && array.strides(0) % width == 0,
                      "a column must have one axis, and a stride of whole entries");
              columns.emplace_back(array.data(), array.size(),
                                   Eigen::InnerStride<>(array.strides(0) / width));
            }
            return std::make_unique<RowMeasure>(std::move(columns), centre, scale, log_weights,
                                                least, most, std::move(factors));
          }),
          py::keep_alive<1, 2>(), py::keep_alive<1, 8>())
      .def("shares", &RowMeasure::shares)
      .def("sums", [](RowMeasure& measure, const Vector& alpha, int threads) {
        return run_released(threads, [&](ThreadPool& pool) {
          measure.tilt(alpha, pool);
          return std::pair(measure.moments(pool), measure.covariance(pool));
        });
      });
}

}  // namespace

void bind_estimators(py::module_& module) {
  bind_measures(module);
  bind_rows(module);
  bind_integrands(module);
  bind_targets(module);
}

}  // namespace pfcore
