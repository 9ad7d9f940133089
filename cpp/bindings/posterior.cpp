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
                       const Matrix& cloud, const Mask& whole, bool thorough, std::uint64_t seed,
                       int threads) {
        const Simulated simulated{std::move(parameters), std::move(outputs), std::move(quiet)};
        return run_released(threads, [&](ThreadPool& pool) {
          return std::make_unique<LearntLikelihood>(simulated, observed, cloud, whole, thorough,
                                                    Random(seed), pool);
        });
      }))
      .def(py::init([](const Vector& numbers) {
        const Archive archive{{"likelihood", {numbers.begin(), numbers.end()}}};
        Reader reader(archive, "likelihood");
        return std::make_unique<LearntLikelihood>(reader);
      }))
      .def("numbers",
           [](const LearntLikelihood& likelihood) {
             Archive archive;
             Writer writer(archive, "likelihood");
             likelihood.write(writer);
             return vector_of(archive["likelihood"]);
           })
      .def("ties", &LearntLikelihood::ties)
      .def("informed", &LearntLikelihood::informed)
      .def("log_at", &LearntLikelihood::log_at)
      .def("log_density_at", &LearntLikelihood::log_density_at)
      .def("draw",
           [](const LearntLikelihood& likelihood, const py::object& log_prior, double power,
              Index count, std::uint64_t seed, int threads) {
             const auto prior = callback_of<Vector, const Matrix&>(log_prior);
             return run_released(threads, [&](ThreadPool& pool) {
               return RowMatrix(likelihood.draw(prior, power, count, Random(seed), pool).points);
             });
           })
      .def("redraw",
           [](const LearntLikelihood& likelihood, const py::object& log_prior, const Matrix& points,
              Index count, std::uint64_t seed, int threads) {
             const auto prior = callback_of<Vector, const Matrix&>(log_prior);
             return run_released(threads, [&](ThreadPool& pool) {
               return RowMatrix(likelihood.redraw(prior, points, count, Random(seed), pool));
             });
           })
      .def("scouts",
           [](const LearntLikelihood& likelihood, Index count, bool follow, std::uint64_t seed) {
             return RowMatrix(likelihood.scouts().draw(count, follow, Random(seed)));
           })
      .def("checks", [](const LearntLikelihood& likelihood, int threads) {
        return run_released(threads, [&](ThreadPool& pool) { return likelihood.checks(pool); });
      });

  py::class_<Checks>(module, "Checks")
      .def_readonly("tested", &Checks::tested)
      .def_readonly("missed", &Checks::missed)
      .def_readonly("log_densities", &Checks::log_densities)
      .def_readonly("shortfall", &Checks::shortfall)
      .def_readonly("nearby_ranks", &Checks::nearby_ranks);
}

}  // namespace pfcore
