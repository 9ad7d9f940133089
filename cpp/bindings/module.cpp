#include "base/cross_validation.hpp"
#include "bindings/bindings.hpp"
#include "kernels/dispatch.hpp"

PYBIND11_MODULE(_core, module) {
  module.def("available_instruction_sets", &pfcore::available_instruction_sets);
  module.def("default_instruction_set", &pfcore::default_instruction_set);
  module.attr("FOLDS") = pfcore::kFolds;
  pfcore::bind_families(module);
  pfcore::bind_estimators(module);
  pfcore::bind_solvers(module);
  pfcore::bind_potts(module);
  pfcore::bind_flexible(module);
  pfcore::bind_tabular(module);
  pfcore::bind_filter(module);
  pfcore::bind_functions(module);
  pfcore::bind_search(module);
  pfcore::bind_smc(module);
  pfcore::bind_posterior(module);
}
