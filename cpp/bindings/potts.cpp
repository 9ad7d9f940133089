#include "bindings/bindings.hpp"
#include "families/potts/potts_fit.hpp"
#include "families/potts/potts_sums.hpp"

namespace pfcore {

void bind_potts(py::module_& module) {
  py::class_<Levels>(module, "Levels")
      .def(py::init<std::vector<int>>())
      .def("pair_sums",
           [](const Levels& levels, const Codes& codes, const FloatVector& weights, int threads) {
             return run_released(threads, [&](ThreadPool& pool) {
               return pair_sums(levels, codes, weights, pool);
             });
           })
      .def("sum_over_gaps", [](const Levels& levels, const Vector& fields, const Matrix& couplings,
                               const Codes& codes, const Vector& weights) {
        PottsSums sums = run_released(1, [&](ThreadPool& pool) {
          return sum_over_gaps(levels, fields, couplings, codes, weights, pool);
        });
        return std::pair{std::move(sums.log_masses), std::move(sums.pairs)};
      });

  module.def("weight_of_similar_rows",
             [](const Codes& codes, const Vector& weights, Index least, int threads) {
               return run_released(threads, [&](ThreadPool& pool) {
                 return weight_of_similar_rows(codes, weights, least, pool);
               });
             });

  py::class_<PottsModel>(module, "PottsModel")
      .def(py::init<Levels, FloatVector>())
      .def(py::init([](const Levels& levels, const FloatVector& shares, const FloatVector& fields,
                       const Eigen::Ref<const FloatMatrix>& couplings) {
        auto model = std::make_unique<PottsModel>(levels, shares);
        model->couplings() = couplings;
        for (Index k = 0; k < shares.size(); ++k) model->offsets[k] = -couplings.col(k).dot(shares);
        model->fields = fields - model->offsets;
        return model;
      }))
      .def_readonly("centred_fields", &PottsModel::fields)
      .def("fields",
           [](const PottsModel& model) { return FloatVector(model.fields + model.offsets); })
      .def("couplings",
           [](const PottsModel& model) {
             return FloatMatrix(model.couplings().selfadjointView<Eigen::Lower>());
           })
      .def("local_fields",
           [](const PottsModel& model, const Codes& codes, int threads) {
             return run_released(threads,
                                 [&](ThreadPool& pool) { return model.local_fields(codes, pool); });
           })
      .def("sweep", [](const PottsModel& model, Codes codes, const Codes& free,
                       const Vector& powers, std::uint64_t seed, int threads) {
        Vector logs = run_released(threads, [&](ThreadPool& pool) {
          return model.sweep(codes, free, powers, Random(seed), pool);
        });
        return std::pair{std::move(codes), std::move(logs)};
      });

  py::class_<PottsPenalty>(module, "PottsPenalty")
      .def(py::init<double, double>())
      .def_readonly("ridge", &PottsPenalty::ridge)
      .def_readonly("lasso", &PottsPenalty::lasso);

  py::class_<PottsSteps>(module, "PottsSteps")
      .def(py::init<Index, Index, double, double, PottsPenalty, double>(), py::arg("count"),
           py::arg("sweeps"), py::arg("first_length"), py::arg("last_length"), py::arg("penalty"),
           py::arg("averaging"));

  py::class_<PottsFit>(module, "PottsFit")
      .def(py::init([](const Levels& levels, FloatMatrix target, const FloatVector& shares,
                       const Codes& edges, int threads) {
        return run_released(threads, [&](ThreadPool& pool) {
          return std::make_unique<PottsFit>(levels, std::move(target), shares, edges, pool);
        });
      }))
      .def("set_target", &PottsFit::set_target)
      .def("squared_covariances", &PottsFit::squared_covariances)
      .def("axes", &PottsFit::axes)
      .def("average", &PottsFit::average, py::return_value_policy::reference_internal)
      .def("step",
           [](PottsFit& fit, const PottsSteps& steps, Codes chains, std::uint64_t seed,
              int threads) {
             run_released(threads,
                          [&](ThreadPool& pool) { fit.step(steps, chains, Random(seed), pool); });
             return chains;
           })
      .def("slope", [](PottsFit& fit, const Codes& draws, PottsPenalty penalty, int threads) {
        return run_released(threads, [&](ThreadPool& pool) {
          return FloatMatrix(fit.slope(draws, penalty, pool));
        });
      });
}

}  // namespace pfcore
