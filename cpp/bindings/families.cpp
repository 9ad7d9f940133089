#include "bindings/bindings.hpp"
#include "families/callback/charted.hpp"
#include "families/polynomial/energy_descent.hpp"
#include "families/polynomial/polynomial.hpp"
#include "families/polynomial/substitution.hpp"

namespace pfcore {

void bind_families(py::module_& module) {
  py::class_<Polynomial>(module, "Polynomial")
      .def(py::init([](const IntMatrix& exponents, const Vector& lower, const Vector& upper) {
        return Polynomial(exponents, {lower, upper});
      }))
      .def("statistics", &Polynomial::statistics, py::call_guard<LockReleased>())
      .def("minima_between", [](const Polynomial& family, const Vector& alpha, const Vector& inner,
                                const Vector& lower, const Vector& upper, int starts) {
        require(alpha.size() == family.size() && inner.size() == family.dim() &&
                    lower.size() == family.dim() && upper.size() == family.dim(),
                "the box does not match the family");
        const Box outer{lower, upper};
        return minima_between(family, alpha, {outer.clamp(-inner), outer.clamp(inner)}, outer,
                              starts);
      });
  module.def("substitute", &substitute);

  py::class_<Chart::Image>(module, "Image")
      .def_readonly("v", &Chart::Image::v)
      .def_readonly("x", &Chart::Image::x)
      .def_readonly("log_jacobian", &Chart::Image::log_jacobian);
  py::class_<Chart>(module, "Chart")
      .def(py::init(
          [](const Vector& lower, const Vector& upper, const Vector& centre, const Vector& width,
             const Matrix& mixing) { return Chart({lower, upper}, centre, width, mixing); }))
      .def("image", &Chart::image)
      .def("v_of_x", &Chart::v_of_x)
      .def("y_of_v", &Chart::y_of_v)
      .def("t_of_x", &Chart::t_of_x);

  py::class_<ChartedFamily>(module, "ChartedFamily")
      .def(py::init([](const py::object& potentials, const py::object& log_reference,
                       const Chart& chart, const Vector& shift, const Matrix& matrix,
                       double log_offset) {
        return ChartedFamily(batch_function(potentials), batch_function(log_reference), chart,
                             {shift, matrix, log_offset});
      }))
      .def("table",
           [](const ChartedFamily& family, const Matrix& t) {
             ChartedFamily::Table table = family.table(t);
             return std::pair(std::move(table.potentials), std::move(table.log_base));
           })
      .def("log_density", &ChartedFamily::log_density);
}

}  // namespace pfcore
