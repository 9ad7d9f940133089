#include "bindings/bindings.hpp"
#include "tables/tabular/latent_fit.hpp"
#include "tables/tabular/tilt.hpp"

namespace pfcore {

void bind_tabular(py::module_& module) {
  using Order = std::vector<Index>;
  py::enum_<Spread>(module, "Spread")
      .value("random", Spread::kRandom)
      .value("same_points", Spread::kSamePoints)
      .value("other_points", Spread::kOtherPoints);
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
                          Index draws, Spread spread, std::uint64_t seed, int threads) {
        return run_released(threads, [&](ThreadPool& pool) {
          return mixture.complete(cells, order, draws, spread, Random(seed), pool);
        });
      });

  py::class_<Feature>(module, "Feature").def(py::init<Index, Vector, Vector, std::vector<int>>());
  module.def("feature_table", [](const std::vector<Feature>& features, const Vector& centre,
                                 const RowMatrix& known, const RowMatrix& gaps, int threads) {
    return run_released(threads, [&](ThreadPool& pool) {
      return feature_table(features, centre, known, gaps, pool);
    });
  });
  module.def("quadratic_forms", [](const FloatTable& table, const FloatMatrix& form, int threads) {
    return run_released(threads,
                        [&](ThreadPool& pool) { return quadratic_forms(table, form, pool); });
  });
  module.def(
      "weighted_products", [](const FloatTable& table, const FloatVector& weights, int threads) {
        return run_released(
            threads, [&](ThreadPool& pool) { return weighted_products(table, weights, pool); });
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
