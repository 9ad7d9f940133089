#include "bindings/bindings.hpp"
#include "posterior/learnt_likelihood.hpp"
#include "posterior/simulations.hpp"

namespace pfcore {

void bind_posterior(py::module_& module) {
  py::class_<Simulations, AskTell>(module, "Simulations")
      .def(py::init<Index>())
      .def("queue", &Simulations::queue)
      .def("queued", [](const Simulations& run) { return run.log().queued(); })
      .def("charged", [](const Simulations& run) { return run.log().charged(); })
      .def("save", &saved<Simulations>)
      .def("restore", &restore<Simulations>);

  py::class_<LearntLikelihood>(module, "LearntLikelihood")
      .def(py::init([](Matrix parameters, Matrix outputs, Matrix quiet, const Vector& observed,
                       const Matrix& cloud, const Mask& whole, bool thorough, std::uint64_t seed) {
        const Simulated simulated{std::move(parameters), std::move(outputs), std::move(quiet)};
        return run_released(1, [&](ThreadPool& pool) {
          return std::make_unique<LearntLikelihood>(simulated, observed, cloud, whole, thorough,
                                                    Random(seed), pool);
        });
      }))
      .def("informed", &LearntLikelihood::informed)
      .def("log_at", &LearntLikelihood::log_at)
      .def("log_density_at", &LearntLikelihood::log_density_at)
      .def("draw",
           [](const LearntLikelihood& likelihood, const py::object& log_prior, double power,
              Index count, std::uint64_t seed) {
             const auto prior = callback_of<Vector, const Matrix&>(log_prior);
             return run_released(1, [&](ThreadPool& pool) {
               return RowMatrix(likelihood.draw(prior, power, count, Random(seed), pool).points);
             });
           })
      .def("redraw",
           [](const LearntLikelihood& likelihood, const py::object& log_prior, const Matrix& points,
              Index count, std::uint64_t seed) {
             const auto prior = callback_of<Vector, const Matrix&>(log_prior);
             return run_released(1, [&](ThreadPool& pool) {
               return RowMatrix(likelihood.redraw(prior, points, count, Random(seed), pool));
             });
           })
      .def("scouts",
           [](const LearntLikelihood& likelihood, Index count, std::uint64_t seed) {
             return RowMatrix(likelihood.scouts(count, Random(seed)));
           })
      .def("checks", [](const LearntLikelihood& likelihood) {
        Checks checks = run_released(1, [&](ThreadPool& pool) { return likelihood.checks(pool); });
        return py::make_tuple(checks.tested, checks.missed, checks.shortfall,
                              std::move(checks.log_densities));
      });
}

}  // namespace pfcore
