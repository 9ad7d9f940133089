#include "bindings/bindings.hpp"
#include "estimator/mcmc.hpp"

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
}

}  // namespace pfcore
