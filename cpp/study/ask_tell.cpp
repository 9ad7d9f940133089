#include "study/ask_tell.hpp"

#include "base/quadratic_terms.hpp"

namespace pfcore {

AskTell::AskTell(FunctionProblem problem, Index most_bytes)
    : problem_(std::move(problem)), study_(problem_, most_bytes) {
  problem_.validate();
}

void AskTell::catch_up() {
  settle();
  // Enough for a few batches, derivatives or quadratic models, however many outputs there are.
  constexpr Index kMultiplesKept = 8;
  study_.log.trim(kMultiplesKept * (batch_size() + QuadraticTerms::richest(problem_.dim()).size()));
}

Ids AskTell::ask_batch(Index most) {
  note_capacity(1);
  if (log().queued() == 0) {
    for (catch_up(); log().queued() == 0 && request(0, false);) settle();
  }
  const Index over = log().queued_values() % batch_size();
  if (over > 0 && !log().has_news() && request(batch_size() - over, false)) settle();
  return study_.log.hand_out(most);
}

Ids AskTell::ask(Index count) {
  note_capacity(static_cast<Index>(log().out().size()) + count);
  for (catch_up(); log().queued_values() < count && log().queued() == log().queued_values() &&
                   request(count - log().queued_values(), true);)
    settle();
  return study_.log.hand_out(count);
}

void AskTell::tell(Id id, const Vector& outputs, double seconds, Index reason,
                   const Vector& others) {
  const bool entered = log()[id].given.size() > 0 || !log()[id].asked;
  study_.log.complete(id, outputs, seconds, reason, others);
  if (!entered && log().out().empty() && log().queued() == 0) catch_up();
}

Id AskTell::enter(const Vector& x, const Vector& given, std::uint64_t seed, bool charged) {
  require(x.size() == problem_.dim() && x.allFinite(),
          "x must be finite, with an entry for each variable");
  Evaluation entry{problem_.bounds.clamp(x), seed};
  entry.state = Evaluation::State::kOut;
  entry.asked = charged;
  entry.given = given;
  return study_.log.add(std::move(entry));
}

}  // namespace pfcore
