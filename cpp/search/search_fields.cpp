// A search's saved state, in two parts, which docs/file-formats.md describes.
//
// Its findings are what any later release needs to show the run and to go on from it. Its work is
// the state of its phase and its optimisers, which only the same revision of the search can use.
#include "search/confirm_exact.hpp"
#include "search/confirm_noisy.hpp"
#include "search/emulation.hpp"
#include "search/opening.hpp"
#include "search/probe.hpp"
#include "search/race.hpp"
#include "search/refine.hpp"
#include "search/roughness.hpp"
#include "search/run_off.hpp"
#include "search/search.hpp"
#include "search/selection.hpp"
#include "search/verdict.hpp"

namespace pfcore {

static std::unique_ptr<Phase> blank_phase(Phase::Kind kind) {
  using Kind = Phase::Kind;
  if (kind == Kind::kProbe) return std::make_unique<Probe>();
  if (kind == Kind::kEmulation) return std::make_unique<Emulation>();
  if (kind == Kind::kRoughness) return std::make_unique<Roughness>();
  if (kind == Kind::kSelection) return std::make_unique<Selection>();
  if (kind == Kind::kRace) return std::make_unique<Race>();
  if (kind == Kind::kWhiten) return std::make_unique<Whiten>();
  if (kind == Kind::kRefine) return std::make_unique<Refine>();
  if (kind == Kind::kRunOff) return std::make_unique<RunOff>();
  if (kind == Kind::kExactConfirm) return std::make_unique<ExactConfirm>();
  if (kind == Kind::kNoisyConfirm) return std::make_unique<NoisyConfirm>();
  return std::make_unique<End>();
}

void Search::transfer_findings(const Fields& io) {
  const Index dim = problem_.dim();
  const auto transfer_point = [&](const Fields& fields, Point& point) {
    log().transfer(fields, point);
    fields.expect(problem_.bounds.contains(point.x));
  };
  Scales scales = state_.scales();
  scales.transfer(io.within("scales"), dim);
  state_.set_scales(scales);
  transfer_point(io.within("origin"), state_.origin);
  io("start_value", state_.start_value);
  io.list("particles", state_.population, [&](const Fields& item, SearchParticle& particle) {
    transfer_point(item, particle.point);
    item("resting", particle.resting);
  });
  io.expect(!state_.population.empty());
  state_.incumbent.transfer_findings(io);
  io("whitened_at_minimum", state_.whitened_at_minimum);
  Weighed& weighed = state_.weighed;
  io("weighed.x", weighed.x, Fields::kAny, dim);
  io("weighed.values", weighed.values, weighed.x.rows());
  io("weighed.weights", weighed.weights, weighed.x.rows());
  state_.history.transfer(io.within("history"));

  transfer_answer(io, "answered", "answer", state_.answer, study_);
}

void Search::transfer_work(const Fields& io) {
  study_.transfer_work(io);
  io("streams", state_.streams);
  io("capacity", state_.capacity);
  io("leads", state_.leads);
  io.optional("visited", state_.visited, problem_.dim());
  io.optional("tested_for_roughness", state_.tested_for_roughness, problem_.dim());
  io("neighbours_settled", state_.neighbours_settled);
  state_.incumbent.transfer_work(io, study_);
  const Fields each = io.within("particles");
  for (SearchParticle& particle : state_.population) {
    each("logarithmic", particle.logarithmic);
    each("held", particle.held);
    each("initial", particle.initial);
    each("relieved", particle.relieved);
    each.whole("shares", particle.shares, Index{1'000'000});
    each("restarts", particle.restarts);
    each("replicated_in", particle.replicated_in);
    each("place", particle.place);
    particle.optimiser.transfer(each.within("optimiser"), state_.context_of(particle));
  }
  Phase::Kind kind = phase_->kind();
  io.whole("phase", kind, Phase::Kind::kSelection);
  if (io.reading()) phase_ = blank_phase(kind);
  io.expect(kind != Phase::Kind::kRefine || state_.best().optimiser);
  phase_->transfer(io.within("phase"), state_);
}

void Search::transfer(const Fields& io) {
  study_.transfer_findings(io);
  transfer_findings(io);
  bool probed = phase_->kind() != Phase::Kind::kProbe;
  io("probed", probed);
  if (holds_work(io)) return transfer_work(io.within("work"));
  study_.relearn();
  state_.streams = unused_streams(log().completed());
  for (std::size_t i = 0; i < state_.population.size(); ++i)
    state_.population[i].place = std::min(static_cast<Index>(i), state_.weighed.x.rows() - 1);
  if (state_.answer) {
    phase_ = std::make_unique<End>();
  } else if (probed && problem_.needs_selection()) {
    phase_ = std::make_unique<Selection>(state_);
  } else if (probed) {
    phase_ = Emulation::suits(state_) ? std::make_unique<Emulation>(state_) : reopen(state_);
  }
}

}  // namespace pfcore
