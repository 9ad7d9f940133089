#pragma once

#include <pybind11/eigen.h>
#include <pybind11/numpy.h>
#include <pybind11/pybind11.h>
#include <pybind11/stl.h>

#include "base/archive.hpp"
#include "base/thread_pool.hpp"
#include "bindings/interpreter.hpp"

namespace pfcore {

inline std::function<Matrix(const Matrix&)> batch_function(const py::object& function) {
  return callback_of<Matrix, const Matrix&>(function);
}

/// Runs `work(pool)` with the GIL released, and lets Ctrl-C stop it.
template <class Work>
auto run_released(int threads, const Work& work) {
  const LockReleased released;
  ThreadPool pool(threads, [] {
    const LockHeld held;
    if (PyErr_CheckSignals() != 0) throw py::error_already_set();
  });
  return work(pool);
}

inline py::dict as_arrays(const Archive& archive) {
  py::dict arrays;
  for (const auto& [name, stream] : archive) {
    arrays[name.c_str()] =
        py::array_t<double>(static_cast<py::ssize_t>(stream.size()), stream.data());
  }
  return arrays;
}

/// A row for each particle.
template <class Particles>
RowMatrix places_of(const Particles& population) {
  RowMatrix x(population.size(), population.front().point.x.size());
  for (Index i = 0; i < x.rows(); ++i) x.row(i) = population[i].point.x;
  return x;
}

void bind_families(py::module_& module);
void bind_estimators(py::module_& module);
void bind_solvers(py::module_& module);
void bind_flexible(py::module_& module);
void bind_filter(py::module_& module);
void bind_functions(py::module_& module);
void bind_search(py::module_& module);

}  // namespace pfcore
