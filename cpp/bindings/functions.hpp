// Helpers for binding the runs on a user's function: deferred errors, and views of a filter.
#pragma once

#include <exception>

#include "bindings/bindings.hpp"
#include "filter/filter.hpp"

namespace pfcore {

/// The exception that the user's constraints raised during this thread's call of the core.
inline thread_local std::exception_ptr deferred_error;

/// Runs `work` without the GIL, then raises any `deferred_error`, in place of errors that it
/// caused.
template <class Work>
auto guarded(const Work& work) {
  const auto raise_deferred = [] {
    if (deferred_error) std::rethrow_exception(std::exchange(deferred_error, nullptr));
  };
  try {
    auto result = [&] {
      const LockReleased released;
      return work();
    }();
    raise_deferred();
    return result;
  } catch (const std::exception&) {
    raise_deferred();
    throw;
  }
}

/// Binds a Filter's accessors on another class. `of` maps its objects to pointers to their Filter.
template <class Class, class Of>
void bind_filter_views(Class& bound, Of of) {
  using Run = const typename Class::type&;
  bound.def("particles", [of](Run run) { return places_of(of(run)->population()); })
      .def("values", [of](Run run) { return values_of(of(run)->population()); })
      .def("weights", [of](Run run) { return of(run)->weights(); })
      .def("damping", [of](Run run) { return of(run)->offspring().damping; })
      .def("ancestors", [of](Run run) { return of(run)->offspring().ancestors; })
      .def("lineage", [of](Run run) { return of(run)->history().lineage(); })
      .def("evaluations", [of](Run run) { return of(run)->evaluations(); })
      .def("history", [of](Run run) { return of(run)->history().table(); })
      .def("iteration", [of](Run run) { return of(run)->iteration(); })
      .def("best", [of](Run run) {
        const Population& population = of(run)->population();
        return population[ranking(values_of(population))[0]].point;
      });
}

}  // namespace pfcore
