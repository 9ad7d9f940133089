// Releasing Python's global interpreter lock (GIL), and calling Python from any thread.
#pragma once

#include <pybind11/pybind11.h>

#include <chrono>
#include <functional>
#include <memory>
#include <thread>

namespace pfcore {

namespace py = pybind11;

/// An exiting interpreter ends a daemon thread by unwinding its stack when it next wants the lock.
/// Destructors on that stack would then abort the process, so such a thread sleeps for ever
/// instead. `call` must use only Python's C API, which never throws, so any unwinding has that
/// cause.
template <class Call>
void or_park(const Call& call) {
  struct Guard {
    bool returned = false;
    ~Guard() {
      while (!returned) std::this_thread::sleep_for(std::chrono::hours(1));
    }
  } guard;
  call();
  guard.returned = true;
}

class LockReleased {
 public:
  LockReleased() = default;
  LockReleased(const LockReleased&) = delete;
  LockReleased& operator=(const LockReleased&) = delete;
  // Within a noexcept function the compiler may skip the guard and abort at once.
  ~LockReleased() noexcept(false) {
    or_park([this] { PyEval_RestoreThread(state_); });
  }

 private:
  PyThreadState* state_ = PyEval_SaveThread();
};

class LockHeld {
 public:
  LockHeld() {
    or_park([this] { state_ = PyGILState_Ensure(); });
  }
  LockHeld(const LockHeld&) = delete;
  LockHeld& operator=(const LockHeld&) = delete;
  ~LockHeld() { PyGILState_Release(state_); }

 private:
  PyGILState_STATE state_{};
};

/// A Python function that any thread may call. None gives an empty one.
template <class Result, class... Arguments>
std::function<Result(Arguments...)> callback_of(const py::object& function) {
  if (function.is_none()) return {};
  const std::shared_ptr<PyObject> shared(function.inc_ref().ptr(), [](PyObject* last) {
    const LockHeld held;
    Py_DECREF(last);
  });
  return [shared](Arguments... arguments) {
    const LockHeld held;
    const py::tuple given = py::make_tuple<py::return_value_policy::copy>(arguments...);
    PyObject* result = nullptr;
    or_park([&] { result = PyObject_CallObject(shared.get(), given.ptr()); });
    if (result == nullptr) throw py::error_already_set();
    return py::reinterpret_steal<py::object>(result).cast<Result>();
  };
}

}  // namespace pfcore
