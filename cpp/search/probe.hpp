// The probe, a search's first phase. It measures the starts, replicates the best to learn whether
// there is noise, corrects the scales, and tests whether common random numbers help.
#pragma once

#include "search/restart.hpp"
#include "search/scale_finder.hpp"

namespace pfcore {

class Probe : public Phase {
 public:
  Kind kind() const override { return Kind::kProbe; }
  bool ask(SearchState& state, Index room) override;
  void fill(SearchState& state, Index room) override { request_leads(state, room); }
  std::unique_ptr<Phase> advance(SearchState& state) override;
  void transfer(const Fields& io, SearchState& state) override;

  bool has_measured_starts() const { return stage_ > Stage::kStarts; }

 private:
  enum class Stage { kNew, kStarts, kReplicates, kScales, kPairing, kAdditivity, kOver };

  /// Each `take` reads one stage's evaluations, and requests those of the next.
  void take_starts(SearchState& state);
  void take_replicates(SearchState& state);
  void take_pairs(SearchState& state);
  void replicate(SearchState& state, Index total);
  void request_pairs(SearchState& state, double distance);

  Stage stage_ = Stage::kNew;
  Ids starts_;
  /// Replicates of the best start; and of a point near it, under the same seeds.
  Ids replicates_;
  Ids pairs_;
  ScaleFinder scales_;
};

}  // namespace pfcore
