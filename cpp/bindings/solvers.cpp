#include "bindings/bindings.hpp"
#include "maxent/finite.hpp"
#include "maxent/quadrature/exact.hpp"
#include "maxent/sampled/solve.hpp"

namespace pfcore {

void bind_solvers(py::module_& module) {
  py::class_<Likelihood>(module, "Likelihood")
      .def(py::init([](const Vector& moments, const Vector& lower, const Matrix& penalty_map,
                       const Vector& penalty_diagonal, const Vector& signs, const Vector& lasso) {
        // A positive sign marks an upper limit on a moment, whose multiplier cannot be negative.
        Likelihood likelihood{
            moments, Box::at_least(lower), {penalty_map, penalty_diagonal}, {}, lasso};
        require(lasso.size() == 0 || lasso.size() == lower.size(),
                "there must be a weight for each moment");
        if (signs.size() == 0) return likelihood;
        require(signs.size() == lower.size(), "there must be a sign for each moment");
        likelihood.inequalities = signs.array() != 0;
        likelihood.bounds.lower = (signs.array() > 0).select(0, lower);
        likelihood.bounds.upper =
            (signs.array() < 0).select(0, Vector::Constant(signs.size(), kInfinity));
        return likelihood;
      }));
  py::class_<Tolerance>(module, "Tolerance").def(py::init<double, double, Matrix, Vector>());
  py::class_<FoldMoments>(module, "Folds").def(py::init<Matrix, Matrix>());

  py::enum_<Outcome>(module, "Outcome")
      .value("converged", Outcome::kConverged)
      .value("no_maximiser", Outcome::kNoMaximiser)
      .value("constrained", Outcome::kConstrained)
      .value("collapsed", Outcome::kCollapsed)
      .value("on_boundary", Outcome::kOnBoundary)
      .value("infeasible", Outcome::kInfeasible)
      .value("chains_disagree", Outcome::kChainsDisagree)
      .value("hidden_mode", Outcome::kHiddenMode)
      .value("out_of_budget", Outcome::kOutOfBudget)
      .value("stalled", Outcome::kStalled);

  py::class_<Solution>(module, "Solution")
      .def_readonly("outcome", &Solution::outcome)
      .def_readonly("alpha", &Solution::alpha)
      .def_readonly("log_z", &Solution::log_z)
      .def_readonly("log_z_error", &Solution::log_z_error)
      .def_readonly("moments", &Solution::moments)
      .def_readonly("relative_error", &Solution::relative_error)
      .def_readonly("covariance", &Solution::covariance)
      .def_readonly("variances", &Solution::variances)
      .def_readonly("multiplier_variances", &Solution::multiplier_variances)
      .def_readonly("escape", &Solution::escape)
      .def_readonly("grid", &Solution::grid, py::return_value_policy::copy)
      .def_readonly("effective_draws", &Solution::effective_draws)
      .def_readonly("r_hat", &Solution::r_hat)
      .def_readonly("held_out", &Solution::held_out);

  module.def("newton", [](Measure& measure, const Likelihood& likelihood, const Vector& start,
                          int max_steps, double decrement, int threads) {
    return run_released(threads, [&](ThreadPool& pool) {
      const NewtonResult fit =
          maximise_likelihood(measure, likelihood, start, {max_steps, decrement, 1, {}}, pool);
      return std::pair(fit.alpha, fit.stop == NewtonStop::kConverged);
    });
  });
  module.def("solve_finite", [](Measure& measure, const Likelihood& likelihood, const Vector& start,
                                const Tolerance& tolerance, int threads) {
    return run_released(threads, [&](ThreadPool& pool) {
      return solve_finite(measure, likelihood, start, tolerance, pool);
    });
  });
  module.def("solve_exact", [](const Integrand& integrand, const Likelihood& likelihood,
                               const Vector& start, const Tolerance& tolerance, double good_enough,
                               const Vector& lower, const Vector& upper, double budget,
                               const Vector& breaks, const FoldMoments& folds, int threads) {
    return run_released(threads, [&](ThreadPool& pool) {
      return solve_exact(integrand, likelihood, start,
                         {tolerance, good_enough, {lower, upper}, budget, breaks}, folds, pool);
    });
  });
  module.def("solve_sampled", [](const Target& target, const Likelihood& likelihood,
                                 const Vector& start, const Tolerance& tolerance, double budget,
                                 int particles, const Vector& guess, const FoldMoments& folds,
                                 std::uint64_t seed, int threads) {
    return run_released(threads, [&](ThreadPool& pool) {
      return solve_sampled(target, likelihood, start, {tolerance, budget, particles, guess}, folds,
                           Random(seed), pool);
    });
  });
}

}  // namespace pfcore
