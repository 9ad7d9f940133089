#include "search/incumbent.hpp"

namespace pfcore {

void transfer_answer(const Fields& io, const char* flag, const char* name,
                     std::optional<Answer>& held, const Study& study) {
  bool present = held.has_value();
  io(flag, present);
  if (!present) return;
  Answer& answer = held ? *held : held.emplace();
  const Fields own = io.within(name);
  study.log.transfer(own, answer.point);
  own.expect(study.problem.bounds.contains(answer.point.x));
  own.whole("status", answer.status, Status::kInfeasible);
  own("gain_left", answer.gain_left);
  own("threshold", answer.threshold);
  answer.slope_errors.transfer(own.within("slope_errors"), study.problem.dim());
  if (!own.reading() || own.has("deviations")) own("deviations", answer.deviations);
  if (!own.reading() || own.has("doubt")) own.whole("doubt", answer.doubt, Answer::Doubt::kAbrupt);
  if (study.problem.needs_selection()) {
    own.optional("standings", answer.standings, study.problem.limits.size());
    own("prices", answer.prices, answer.standings.size());
    own("event_variances", answer.event_variances, answer.standings.size());
    own.optional("runners_up", answer.runners_up, study.problem.dim(), 3);
  }
  own.expect(answer.deviations.size() == 0 || answer.deviations.cols() == study.log.width());
}

void Incumbent::transfer_work(const Fields& io, const Study& study) {
  design.transfer(io.within("design"), study.problem.dim());
  io.list("unbeaten", unbeaten,
          [&](const Fields& item, Vector& x) { item("x", x, study.problem.dim()); });
  io.expect(design.log_events.rows.size() == 0 ||
            design.log_events.rows.cols() == study.log.width());
  io("tested_early", tested_early_);
  transfer_answer(io, "has_passed", "passed", passed_, study);
}

}  // namespace pfcore
