#include "bindings/bindings.hpp"
#include "estimator/grid_draws.hpp"
#include "estimator/mcmc.hpp"
#include "estimator/polynomial_integrand.hpp"
#include "estimator/polynomial_target.hpp"
#include "estimator/tempered.hpp"

namespace pfcore {

void bind_estimators(py::module_& module) {
  py::class_<Estimate>(module, "Estimate")
      .def_readonly("moments", &Estimate::moments)
      .def_readonly("covariance", &Estimate::covariance)
      .def_readonly("standard_error", &Estimate::standard_error)
      .def_readonly("r_hat", &Estimate::r_hat);

  module.def("estimate", [](const Polynomial& family, const Vector& alpha, Index n_samples,
                            std::uint64_t seed) {
    require(alpha.size() == family.size(), "alpha must have one entry for each potential");
    return run_released(1, [&](ThreadPool& pool) {
      const PolynomialProgram program(family);
      Vector cold_start;
      Estimate result;
      McmcEstimator(program).estimate(alpha, n_samples, Random(seed), cold_start, result, pool);
      return result;
    });
  });

  py::class_<AxisRule>(module, "AxisRule")
      .def(py::init<Vector, int>())
      .def_readonly("edges", &AxisRule::edges)
      .def_readonly("order", &AxisRule::order);

  py::class_<Integrand>(module, "Integrand")
      .def("log_z", [](const Integrand& integrand, const Vector& alpha, const Grid& grid) {
        return run_released(
            1, [&](ThreadPool& pool) { return integrand.on(grid)->tilt(alpha, pool); });
      });
  py::class_<PolynomialIntegrand, Integrand>(module, "PolynomialIntegrand")
      .def(py::init<Polynomial>());
  module.def("grid_draws", [](const Polynomial& family, const Vector& alpha, const Grid& grid,
                              Index count, std::uint64_t seed, int threads) {
    return run_released(threads, [&](ThreadPool& pool) {
      return grid_draws(family, alpha, grid, count, Random(seed), pool);
    });
  });

  py::class_<Target>(module, "Target")
      .def("draws", [](const Target& target, const Vector& alpha, Index count, std::uint64_t seed,
                       int threads) {
        return run_released(threads, [&](ThreadPool& pool) {
          return thinned_draws(target, alpha, count, Random(seed), pool);
        });
      });
  py::class_<PolynomialTarget, Target>(module, "PolynomialTarget")
      .def(py::init<const Polynomial&, const Vector&>());
}

}  // namespace pfcore
