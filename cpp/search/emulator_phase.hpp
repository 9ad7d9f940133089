// What the phases that are led by an emulator share: a first design, and sites read from the log.
#pragma once

#include "search/emulator/emulator.hpp"
#include "search/replicates.hpp"

namespace pfcore {

class EmulatorPhase : public Phase {
 public:
  void transfer(const Fields& io, SearchState& state) override;

 protected:
  /// A fit's cost is cubic in the number of its sites.
  static constexpr Index kMostSites = 400;

  static Context context_of(const SearchState& state);
  static std::uint64_t next_seed(const SearchState& state);
  /// The number of sites that replicates aim for.
  static Index usual_sites(const SearchState& state);
  static Index in_whole_batches(const SearchState& state, Index count);
  /// A Latin hypercube over the box, or else over one scale around the leader.
  static void request_hypercube(SearchState& state, Index count);

  /// Takes on the evaluations made so far, and makes the lowest the only particle.
  void begin(SearchState& state);
  /// Adds the finished evaluations to the sites or the failures. With `merge`, those of one point
  /// make one site.
  void read_log(const Log& log, bool merge);
  /// How often to evaluate each new site, with `left` evaluations to spend.
  Index replicates_for(const SearchState& state, Index left) const;
  /// Of the hyperparameters in each round: a small fit is cheap enough for two.
  Index passes() const { return memory_.sites.size() < 55 ? 2 : 1; }
  /// The number of sites in the next round.
  Index round_size(Index replicates) const;

  EmulatorMemory memory_;
  /// Ids before `seen_` have been read. Of those, `out_` were unfinished and `failures_` failed.
  Id seen_ = 0;
  Ids out_;
  Ids failures_;
};

/// Gives a least-squares answer the emulator's Jacobian and noise.
void add_slopes(const Emulator& emulator, Answer& answer);

}  // namespace pfcore
