#pragma once

#include <pybind11/eigen.h>
#include <pybind11/functional.h>
#include <pybind11/numpy.h>
#include <pybind11/pybind11.h>
#include <pybind11/stl.h>

#include "base/thread_pool.hpp"

namespace pfcore {

namespace py = pybind11;

/// Runs `work(pool)` with the GIL released, and lets Ctrl-C stop it.
template <class Work>
auto run_released(int threads, const Work& work) {
  const py::gil_scoped_release released;
  ThreadPool pool(threads, [] {
    const py::gil_scoped_acquire held;
    if (PyErr_CheckSignals() != 0) throw py::error_already_set();
  });
  return work(pool);
}

void bind_families(py::module_& module);
void bind_estimators(py::module_& module);
void bind_solvers(py::module_& module);
void bind_filter(py::module_& module);
void bind_functions(py::module_& module);

}  // namespace pfcore
