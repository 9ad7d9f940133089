#include "bindings/functions.hpp"

#include "search/function_filter.hpp"

namespace pfcore {
namespace {

// The core cannot stop in mid-step, so an exception in the constraints is deferred to the end of
// the call. They are tried once more, which works after Ctrl-C, and otherwise count as violated.
std::function<RowMatrix(const RowMatrix&)> deferring(const py::object& excess) {
  const auto call = callback_of<RowMatrix, const RowMatrix&>(excess);
  if (!call) return {};
  return [call](const RowMatrix& points) -> RowMatrix {
    for (int attempt = 0; attempt < 2; ++attempt) {
      try {
        return call(points);
      } catch (const py::error_already_set&) {
        if (!deferred_error) deferred_error = std::current_exception();
      }
    }
    return RowMatrix::Constant(points.rows(), 1, std::nan(""));
  };
}

FunctionProblem function_problem(const Vector& lower, const Vector& upper, const Vector& scale,
                                 FunctionTraits traits, const Mask& whole, const Mask& logarithmic,
                                 const Mask& scale_given, const py::object& excess) {
  FunctionProblem problem{{lower, upper}, scale,       traits,           whole,
                          logarithmic,    scale_given, deferring(excess)};
  problem.validate();
  return problem;
}

/// The ids, kinds of call, points, seeds and dampings of these evaluations.
py::tuple requests(const AskTell& run, const Ids& ids) {
  RowMatrix points(ids.size(), run.problem().dim());
  std::vector<int> calls;
  std::vector<std::uint64_t> seeds;
  std::vector<double> dampings;
  for (Index i = 0; i < points.rows(); ++i) {
    const Evaluation& entry = run.log()[ids[i]];
    points.row(i) = entry.called_at();
    calls.push_back(static_cast<int>(entry.call));
    seeds.push_back(entry.seed);
    dampings.push_back(entry.damping);
  }
  return py::make_tuple(ids, calls, points, seeds, dampings);
}

/// The `others` of these evaluations as rows, with NaN where one has fewer.
RowMatrix others_of(const Log& log, const Ids& ids) {
  Index width = 0;
  for (const Id id : ids) width = std::max(width, log[id].others.size());
  RowMatrix rows = RowMatrix::Constant(static_cast<Index>(ids.size()), width, std::nan(""));
  for (Index i = 0; i < rows.rows(); ++i)
    rows.row(i).head(log[ids[i]].others.size()) = log[ids[i]].others;
  return rows;
}

/// The completed calls of `fun`, as columns. Only the rows in `kept` have their outputs.
py::dict measurements(const AskTell& run) {
  const Log& log = run.log();
  Ids ids;
  for (Id id = log.begin(); id < log.end(); ++id) {
    if (log[id].is_measurement()) ids.push_back(id);
  }
  RowMatrix points(ids.size(), run.problem().dim());
  RowMatrix notes(ids.size(), 4);
  std::vector<std::uint64_t> seeds;
  std::map<Index, Vector> given;
  std::vector<Index> kept;
  for (Index row = 0; row < points.rows(); ++row) {
    const Evaluation& entry = log[ids[row]];
    points.row(row) = entry.called_at();
    notes.row(row) << entry.value, entry.seconds, static_cast<double>(entry.reason),
        entry.asked ? 1 : 0;
    seeds.push_back(entry.seed);
    if (entry.given.size() > 0) given[row] = entry.given;
    if (entry.outputs.size() > 0 && run.problem().traits.has_residuals) kept.push_back(row);
  }
  RowMatrix outputs(kept.size(), log.width());
  for (Index k = 0; k < outputs.rows(); ++k) outputs.row(k) = log[ids[kept[k]]].outputs;
  return py::dict(py::arg("x") = std::move(points), py::arg("given") = given,
                  py::arg("seeds") = seeds, py::arg("notes") = std::move(notes),
                  py::arg("kept") = kept, py::arg("outputs") = std::move(outputs),
                  py::arg("others") = others_of(log, ids), py::arg("dropped") = log.dropped());
}

void bind_ask_tell(py::module_& module) {
  py::class_<AskTell>(module, "AskTell")
      .def("ask",
           [](AskTell& run, Index count) {
             return requests(run, guarded([&] { return run.ask(count); }));
           })
      .def("ask_batch",
           [](AskTell& run, Index most) {
             return requests(run, guarded([&] { return run.ask_batch(most); }));
           })
      .def("out",
           [](const AskTell& run) {
             return requests(run, {run.log().out().begin(), run.log().out().end()});
           })
      .def("requests", &requests)
      .def("tell",
           [](AskTell& run, Id id, const Vector& outputs, double seconds, Index reason,
              const Vector& others) {
             guarded([&] {
               run.tell(id, outputs, seconds, reason, others);
               return true;
             });
           })
      .def("enter", &AskTell::enter)
      .def("set_sigma", [](AskTell& run, const Vector& deviations,
                           const Matrix& factor) { run.set_sigma({deviations, factor}); })
      .def("whitening",
           [](const AskTell& run) {
             const Whitening& own = run.log().whitening();
             return std::pair{own.deviations(), own.factor()};
           })
      .def("measurements", &measurements)
      .def("others_at",
           [](const AskTell& run, const Vector& x) {
             Ids ids;
             for (const Id id : run.log().successes(run.log().ids())) {
               if (run.log()[id].x == x || run.log()[id].called_at() == x) ids.push_back(id);
             }
             return others_of(run.log(), ids);
           })
      .def("entries", [](const AskTell& run) { return run.log().end(); })
      .def("completed", [](const AskTell& run) { return run.log().completed(); })
      .def("penalties",
           [](const AskTell& run) {
             Index count = 0;
             for (Id id = run.log().begin(); id < run.log().end(); ++id)
               count += run.log()[id].asked && run.log()[id].reason == kPenaltyReason ? 1 : 0;
             return count;
           })
      .def("finished", &AskTell::finished);
}

}  // namespace

void bind_functions(py::module_& module) {
  py::class_<FunctionTraits>(module, "FunctionTraits").def(py::init<bool, bool, bool>());
  py::class_<Loss>(module, "Loss")
      .def(py::init<std::string, double>())
      .def("undo", &Loss::undo)
      .def("weights", &Loss::weights)
      .def("slopes", &Loss::slopes);
  py::class_<FunctionProblem>(module, "FunctionProblem")
      .def(py::init(&function_problem))
      .def_readwrite("unordered", &FunctionProblem::unordered)
      .def_readwrite("loss", &FunctionProblem::loss)
      .def("set_limits", [](FunctionProblem& problem, const Vector& lower,
                            const Vector& upper) { problem.limits = {lower, upper}; })
      .def("allowed_starts", [](FunctionProblem& problem, const RowMatrix& starts) {
        return guarded([&] { return allowed_starts(problem, starts); });
      });
  bind_ask_tell(module);

  py::class_<FunctionFilter, AskTell> filter(module, "FunctionFilter");
  filter
      .def(py::init([](const FunctionProblem& problem, const RowMatrix& starts,
                       FilterOptions options, const std::string& move, double damping_factor,
                       Index most_bytes) {
        return std::make_unique<FunctionFilter>(problem, starts, options, optimiser_named(move),
                                                damping_factor, most_bytes);
      }))
      .def("has_measured_starts", &FunctionFilter::has_measured_starts)
      .def("answer",
           [](FunctionFilter& run, const py::object& have_told) {
             const auto call = callback_of<bool, const Ids&>(have_told);
             return guarded([&] { return run.answer(call); });
           })
      .def("save", &saved<FunctionFilter>)
      .def("restore", &restore<FunctionFilter>);
  bind_filter_views(filter, [](const FunctionFilter& run) { return &run.filter(); });
}

}  // namespace pfcore
