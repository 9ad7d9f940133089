#include "bindings/bindings.hpp"
#include "posterior/smc_sampler.hpp"

namespace pfcore {

void bind_smc(py::module_& module) {
  module.def("temper_from_cover", [](const Matrix& points, const py::object& log_target) {
    const auto target = callback_of<Vector, const Matrix&>(log_target);
    return run_released(1, [&](ThreadPool& pool) {
      const Matrix particles = temper_from_cover(points, target, Random(0), pool).points;
      return std::pair(RowMatrix(particles), log_integral(particles, target, Random(1)));
    });
  });
  module.def("multiply", [](const Matrix& points, const py::object& log_target, Index count,
                            std::uint64_t seed) {
    const auto target = callback_of<Vector, const Matrix&>(log_target);
    return run_released(1, [&](ThreadPool& pool) {
      return RowMatrix(multiply(points, target, count, 0.01, Random(seed), pool).points);
    });
  });
}

}  // namespace pfcore
