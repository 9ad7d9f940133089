#include "bindings/bindings.hpp"
#include "family/normalisable.hpp"
#include "family/polynomial.hpp"
#include "family/substitution.hpp"

namespace pfcore {

void bind_families(py::module_& module) {
  py::class_<Polynomial>(module, "Polynomial")
      .def(py::init([](const IntMatrix& exponents, const Vector& lower, const Vector& upper,
                       const std::vector<int>& nonnegative) {
        return Polynomial(exponents, {lower, upper}, nonnegative);
      }))
      .def("statistics", &Polynomial::statistics, py::call_guard<py::gil_scoped_release>())
      .def("normalisable", [](const Polynomial& family, const Vector& alpha) {
        require(alpha.size() == family.size(), "alpha must have one entry for each potential");
        return normalisable(family, alpha);
      });
  module.def("substitute", &substitute);
}

}  // namespace pfcore
