#include "search/search.hpp"

#include "bindings/bindings.hpp"
#include "search/step.hpp"

namespace pfcore {
namespace {

template <class Field>
std::vector<Field> of_offspring(const Search& search, Field Child::* field) {
  std::vector<Field> values;
  for (const Child& child : search.state().offspring) values.push_back(child.*field);
  return values;
}

void bind_search_options(py::module_& module) {
  py::class_<SearchOptions>(module, "SearchOptions")
      .def(py::init([](const std::string& move) {
        SearchOptions options;
        options.move = stepper_named(move);
        return options;
      }))
      .def_readwrite("budget", &SearchOptions::budget)
      .def_readwrite("batch_size", &SearchOptions::batch_size)
      .def_readwrite("resampling", &SearchOptions::resampling)
      .def_readwrite("damping", &SearchOptions::damping)
      .def_readwrite("gamma", &SearchOptions::gamma)
      .def_readwrite("damping_factor", &SearchOptions::damping_factor)
      .def_readwrite("seed", &SearchOptions::seed)
      .def_readwrite("whiten", &SearchOptions::whiten)
      .def_readwrite("naive", &SearchOptions::naive)
      .def("use_only", [](SearchOptions& options, const std::string& move) {
        options.move = stepper_named(move);
        options.alone = true;
      });
}

}  // namespace

// It has the methods of Filter too, so that Python drives both alike. It uses no threads.
void bind_search(py::module_& module) {
  bind_search_options(module);
  py::enum_<Status>(module, "Status")
      .value("converged", Status::kConverged)
      .value("out_of_budget", Status::kOutOfBudget)
      .value("too_noisy", Status::kTooNoisy)
      .value("stopped", Status::kStopped)
      .value("no_value", Status::kNoValue);
  py::class_<Answer>(module, "Answer")
      .def_readonly("point", &Answer::point)
      .def_readonly("status", &Answer::status)
      .def("slope_errors", [](const Answer& answer) {
        return std::pair{answer.slope_errors.variances, answer.slope_errors.covariance};
      });

  py::class_<Search>(module, "Search")
      .def(py::init<std::shared_ptr<FunctionProblem>, const RowMatrix&, SearchOptions>())
      .def("start", [](Search& search,
                       int /*threads*/) { run_released(1, [&](ThreadPool&) { search.start(); }); })
      .def("step", [](Search& search,
                      int /*threads*/) { run_released(1, [&](ThreadPool&) { search.step(); }); })
      .def("raise_budget", &Search::raise_budget)
      .def("set_batch_size", &Search::set_batch_size)
      .def("write_off", &Search::write_off)
      .def("answer", &Search::answer)
      .def("explain",
           [](const Search& search) { return explain(search.answer(), search.problem()); })
      .def("whitening",
           [](const Search& search) {
             const Whitening& own = search.state().whitening;
             return std::pair{own.deviations(), own.factor()};
           })
      .def("minima", &Search::minima)
      .def("best", [](const Search& search) { return search.answer().point; })
      .def("particles", [](const Search& search) { return places_of(search.state().population); })
      .def("values", [](const Search& search) { return values_of(search.state().population); })
      .def("weights", [](const Search& search) { return search.state().weights; })
      .def("damping", [](const Search& search) { return of_offspring(search, &Child::damping); })
      .def("ancestors", [](const Search& search) { return of_offspring(search, &Child::ancestor); })
      .def("lineage", [](const Search& search) { return search.history().lineage(); })
      .def("evaluations", [](const Search& search) { return search.state().evaluations; })
      .def("finished", &Search::finished)
      .def("history", [](const Search& search) { return search.history().table(); })
      .def("iteration", [](const Search& search) { return search.history().steps(); })
      .def("save", [](const Search& search) { return as_arrays(search.save()); })
      .def("restore", &Search::restore);
}

}  // namespace pfcore
