#include "bindings/bindings.hpp"
#include "tables/tabular/latent_fit.hpp"

namespace pfcore {

void bind_tabular(py::module_& module) {
  using Order = std::vector<Index>;
  py::class_<Cells>(module, "Cells").def(py::init<RowMatrix, RowMatrix, RowMatrix>());

  py::class_<LatentMixture>(module, "LatentMixture")
      .def(py::init(&LatentMixture::read))
      .def("write", [](const LatentMixture& mixture) { return as_arrays(mixture.write()); })
      .def("on_axis", &LatentMixture::on_axis)
      .def("log_ratio",
           [](const LatentMixture& mixture, const Cells& cells, const Order& order, int threads) {
             return run_released(
                 threads, [&](ThreadPool& pool) { return mixture.log_ratio(cells, order, pool); });
           })
      .def("complete", [](const LatentMixture& mixture, const Cells& cells, const Order& order,
                          Index draws, bool balanced, std::uint64_t seed, int threads) {
        Completions drawn = run_released(threads, [&](ThreadPool& pool) {
          return mixture.complete(cells, order, draws, balanced, Random(seed), pool);
        });
        return std::pair(std::move(drawn.axes), std::move(drawn.labels));
      });

  module.def("fit_latent_mixture", [](const Cells& cells, const Vector& weights, const Order& order,
                                      const std::vector<Vector>& label_shares,
                                      const std::vector<int>& folds, int threads) {
    LatentFit fit = run_released(threads, [&](ThreadPool& pool) {
      return fit_latent_mixture({cells, weights, order, label_shares}, folds, pool);
    });
    return std::pair(std::move(fit.mixture), fit.sizes);
  });
}

}  // namespace pfcore
