#include "search/search.hpp"

#include "bindings/functions.hpp"
#include "search/verdict.hpp"

namespace pfcore {
namespace {

template <class Field>
auto of_particles(const Search& search, const Field& field) {
  std::vector<decltype(field(SearchParticle{}))> values;
  for (const SearchParticle& particle : search.state().population)
    values.push_back(field(particle));
  return values;
}

void bind_search_options(py::module_& module) {
  py::class_<SearchOptions>(module, "SearchOptions")
      .def(py::init([](const std::string& move) {
        SearchOptions options;
        options.move = optimiser_named(move);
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
      .def_readwrite("least_places", &SearchOptions::least_places)
      .def("use_only", [](SearchOptions& options, const std::string& move) {
        options.move = optimiser_named(move);
        options.alone = true;
      });
}

}  // namespace

// Search gets the same accessors as Filter, so that Python can treat both alike.
void bind_search(py::module_& module) {
  bind_search_options(module);
  py::enum_<Status>(module, "Status")
      .value("converged", Status::kConverged)
      .value("out_of_budget", Status::kOutOfBudget)
      .value("too_noisy", Status::kTooNoisy)
      .value("stopped", Status::kStopped)
      .value("no_value", Status::kNoValue)
      .value("no_effect", Status::kNoEffect)
      .value("infeasible", Status::kInfeasible);
  py::class_<Answer>(module, "Answer")
      .def_readonly("point", &Answer::point)
      .def_readonly("status", &Answer::status)
      .def_readonly("deviations", &Answer::deviations)
      .def_readonly("standings", &Answer::standings)
      .def_readonly("prices", &Answer::prices)
      .def_readonly("event_variances", &Answer::event_variances)
      .def_readonly("runners_up", &Answer::runners_up)
      .def("slope_errors", [](const Answer& answer) {
        return std::pair{answer.slope_errors.variances, answer.slope_errors.covariance};
      });

  py::class_<Search, AskTell>(module, "Search")
      .def(py::init<FunctionProblem, const RowMatrix&, SearchOptions, Index>())
      .def("has_measured_starts", &Search::has_measured_starts)
      .def("raise_budget",
           [](Search& search, Index budget) {
             guarded([&] {
               search.raise_budget(budget);
               return true;
             });
           })
      .def("set_batch_size", &Search::set_batch_size)
      .def("answer", &Search::answer)
      .def("explain",
           [](const Search& search) {
             const bool rough = search.state().study.rough();
             return explain(search.answer(), search.problem().traits) +
                    (rough ? "; fun repeats exactly but is rough, so it was averaged over small "
                             "random shifts of x"
                           : "");
           })
      .def("minima", &Search::minima)
      .def("best", [](const Search& search) { return search.best(); })
      .def("particles", [](const Search& search) { return RowMatrix(search.state().weighed.x); })
      .def("values", [](const Search& search) { return search.state().weighed.values; })
      .def("weights", [](const Search& search) { return search.state().weighed.weights; })
      .def("damping",
           [](const Search& search) {
             return of_particles(search, [&](const SearchParticle& each) {
               return each.optimiser ? each.optimiser->damping() : search.state().options.damping;
             });
           })
      .def("ancestors",
           [](const Search& search) {
             return of_particles(search, [](const SearchParticle& each) { return each.place; });
           })
      .def("lineage", [](const Search& search) { return search.state().history.lineage(); })
      .def("evaluations", [](const Search& search) { return search.log().completed(); })
      .def("history", [](const Search& search) { return search.state().history.table(); })
      .def("iteration", [](const Search& search) { return search.state().history.steps(); })
      .def("save", &saved<Search>)
      .def("restore", [](Search& search, const py::dict& arrays) {
        restore(search, arrays);
        guarded([] { return true; });
      });
}

}  // namespace pfcore
