#include "study/study.hpp"

#include "base/random.hpp"

namespace pfcore {

Id Study::request(Evaluation wanted) {
  const bool finite = wanted.x.allFinite();
  if (!finite) wanted.x.setZero();
  wanted.x = problem.rounded(problem.bounds.clamp(wanted.x));
  if (!finite || (wanted.call == Call::kValue && remaining() <= 0) ||
      !problem.met_by(wanted.x.transpose())[0])
    wanted.state = Evaluation::State::kRefused;
  if (dither.size() > 0 && wanted.state == Evaluation::State::kQueued) {
    Random random = Random(wanted.seed).fork(log.end());
    const Vector moved = wanted.x + dither.cwiseProduct(random.normals(dither.size()));
    const Vector within = problem.bounds.clamp(2 * problem.bounds.clamp(moved) - moved);
    if (problem.met_by(within.transpose())[0]) wanted.dithered = within;
  }
  return log.add(std::move(wanted));
}

Ids Study::take_news() {
  Ids news = log.take_news();
  Ids unseen = news;
  if (!news.empty() && penalties.fail_among(news, log)) {
    // The noise model has treated those penalties as real values, so it must start again.
    noise.forget_replicates();
    unseen = log.ids();
  }
  for (const Id id : unseen) {
    if (log[id].is_measurement() && (log[id].asked || learns_from_unasked))
      noise.observe(log, id, problem.traits.takes_seeds);
  }
  return news;
}

void Study::transfer_findings(const Fields& io) {
  log.transfer(io.within("log"));
  bool noisy = !noise.exact();
  io("noise.present", noisy);
  if (noisy) noise.assume_noise();
  io("noise.unpaired_share", noise.unpaired_share);
  io("noise.additive", noise.additive);
  if (!io.reading() || io.has("dither")) io.optional("dither", dither, problem.dim());
}

void Study::transfer_work(const Fields& io) {
  budget.transfer(io.within("budget"));
  io.whole("emulated", emulated, log.end());
  penalties.transfer(io.within("penalties"));
  noise.transfer(io.within("noise"), log);
  for (Id id = log.begin(); io.reading() && id < log.end(); ++id) {
    if (log[id].is_measurement() && !std::isnan(log[id].value) && !log.is_news(id) &&
        (log[id].asked || learns_from_unasked))
      noise.recall(log, id);
  }
}

void Study::relearn() {
  log.cancel_queue();
  log.take_news();
  for (const Id id : log.ids()) {
    if (log[id].is_measurement() && (log[id].asked || learns_from_unasked))
      noise.observe(log, id, problem.traits.takes_seeds);
  }
}

bool holds_work(const Fields& io) {
  // Increment this whenever the saved fields of optimisers or phases change in form or meaning.
  constexpr Index kRevision = 5;
  Index revision = kRevision;
  io("work.revision", revision);
  return revision == kRevision;
}

}  // namespace pfcore
