// Helpers that all the pybind11 bindings share, and the entry point of each binding file.
#pragma once

#include <pybind11/eigen.h>
#include <pybind11/numpy.h>
#include <pybind11/pybind11.h>
#include <pybind11/stl.h>

#include "base/fields.hpp"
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

template <class Run>
py::dict saved(Run& run) {
  Archive archive;
  run.transfer(Fields::writing(archive));
  return as_arrays(archive);
}

/// If this throws, `run` is partly overwritten and must be discarded.
template <class Run>
void restore(Run& run, const py::dict& arrays) {
  Archive archive;
  for (const auto& [name, values] : arrays) {
    const auto flat = values.template cast<py::array_t<double, py::array::c_style>>();
    archive[name.template cast<std::string>()].assign(flat.data(), flat.data() + flat.size());
  }
  run.transfer(Fields::reading(archive));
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
void bind_potts(py::module_& module);
void bind_flexible(py::module_& module);
void bind_tabular(py::module_& module);
void bind_filter(py::module_& module);
void bind_functions(py::module_& module);
void bind_search(py::module_& module);
void bind_smc(py::module_& module);
void bind_posterior(py::module_& module);

}  // namespace pfcore
