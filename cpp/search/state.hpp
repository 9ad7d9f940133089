// What the phases of a search share: its options, its particles, and what it has learnt.
#pragma once

#include <array>

#include "base/resampling.hpp"
#include "filter/history.hpp"
#include "search/incumbent.hpp"
#include "search/strategy.hpp"

namespace pfcore {

/// Points nearer than this, in the space's scales, count as the same.
constexpr double kDistinct = 0.03;
/// Without noise, a gain below this share of a sum of squares counts as none.
constexpr double kNegligible = 1e-6;

struct SearchOptions {
  Index budget = 1000;
  /// How many evaluations can run at once.
  Index batch_size = 1;
  /// The move that the user named.
  OptimiserKind move = OptimiserKind::kCmaEs;
  Resampling resampling = Resampling::kMultinomial;
  /// The first particles' damping, and the ratio of the dampings of a parent's successive restarts.
  double damping = 1;
  double gamma = 1.1;
  double damping_factor = 10;
  std::uint64_t seed = 0;
  /// Whether residuals are weighed by their measured covariance.
  bool whiten = false;
  /// For benchmarks. `naive` gives equal shares with no resampling, `alone` uses no optimiser but
  /// `move`, and `least_places` is the least number of particles that move at once.
  bool naive = false;
  bool alone = false;
  Index least_places = 0;

  void validate() const;
};

struct SearchParticle {
  /// In the function's own variables, where it has returned values; or a start not yet measured.
  Point point;
  /// Empty for a start, and for a minimum found before whitening or restored without its optimiser.
  AnyOptimiser optimiser = {};
  bool logarithmic = false;
  /// It refits the real variables of one option, and keeps its whole numbers.
  bool held = false;
  /// An initial particle. While it improves, less of the budget is kept for refining.
  bool initial = false;
  /// It has come to a minimum, and gets no more of the budget.
  bool resting = false;
  /// Whether another optimiser has already been tried from where this one stopped.
  bool relieved = false;
  /// Its shares of the next step's budget.
  Index shares = 0;
  Index restarts = 0;
  /// Points whose replicates have the same number here were measured under the same seeds.
  Index replicated_in = 0;
  /// Its index, or its ancestor's, in the last step of the history.
  Index place = 0;

  bool gaining() const {
    return !resting && optimiser && optimiser->status().progress == Progress::kGaining;
  }
};

/// The population as it was last weighed.
struct Weighed {
  Matrix x;
  Vector values;
  Vector weights;
};

struct SearchState {
  SearchState(Study& its_study, SearchOptions its_options);

  Study& study;
  SearchOptions options;
  /// The best of the starts, measured repeatedly; and its typical value.
  Point origin;
  double start_value = kInfinity;
  /// Resampling puts the leader first, and refining the incumbent.
  std::vector<SearchParticle> population;
  Incumbent incumbent;
  /// Evaluations that no optimiser asked for, from which a restart may begin.
  Ids leads;
  /// The residuals are whitened at the start, and then once more.
  bool whitened_at_minimum = false;
  /// The last leader whose integer neighbours were tried, and whether they have all stopped.
  Vector visited;
  bool neighbours_settled = false;
  /// Where the function was last tested for roughness, if anywhere.
  Vector tested_for_roughness;
  Weighed weighed;
  History history;
  std::optional<Answer> answer;
  /// The number of random streams used so far.
  Index streams = 0;
  /// How many evaluations the caller has lately had out at once.
  Index capacity = 1;

  SearchParticle& best() { return population[0]; }
  const SearchParticle& best() const { return population[0]; }
  Random stream() { return Random(options.seed).fork(++streams); }
  Index batch_size() const { return std::max(options.batch_size, capacity); }
  Budget& budget() const { return study.budget; }
  Objective objective() const { return study.problem.objective(); }
  const Log& log() const { return study.log; }
  const NoiseModel& noise() const { return study.noise; }
  Strategy strategy() const;

  const Scales& scales() const { return scales_; }
  void set_scales(Scales scales);
  const Space& space(bool logarithmic) const { return spaces_[logarithmic ? 1 : 0]; }
  Context context_of(const SearchParticle& particle) const;
  /// The estimate of a particle's optimiser, in the function's variables.
  Vector estimate_of(const SearchParticle& particle) const;

  /// The evaluations kept for measuring the answer, for the design that tests it, and in total.
  Index verdict_size() const { return strategy().verdict_size(); }
  Index design_size() const { return strategy().design_size(); }
  Index closing_size() const;
  /// The evaluations left, apart from `closing_size()`.
  Index left() const { return budget().unspent() - closing_size(); }
  /// What has been gained since the start, by a point of this value.
  double gain_to(double value) const;

  /// The particle with the least value, allowing for its error.
  int leader() const;
  Vector values() const;
  /// A particle with one share, whose new optimiser starts from `start`. The `parent` gives its
  /// coordinates and its ancestry. `axes` may span the region to start in.
  SearchParticle child_of(const SearchParticle& parent, const Point& start, const Choice& choice,
                          const Matrix& axes = {}) const;
  /// A child at the parent's point. A response surface inherits the parent's estimate and region.
  SearchParticle successor_of(const SearchParticle& parent, const Choice& choice) const;
  /// Adds a step to the history, unless nothing has been evaluated since the last.
  void record(const Vector& weights);
  void show(const Vector& weights);

 private:
  Scales scales_;
  /// Linear, then logarithmic.
  std::array<Space, 2> spaces_;
};

/// A stage of the search, or one step of it.
class Phase {
 public:
  /// Checkpoints hold these numbers.
  enum class Kind {
    kProbe,
    kRace,
    kWhiten,
    kRefine,
    kRunOff,
    kExactConfirm,
    kNoisyConfirm,
    kEnd,
    kEmulation,
    kRoughness,
    kSelection
  };

  virtual ~Phase() = default;
  virtual Kind kind() const = 0;
  /// Queues what its particles want next, and about `room` evaluations if they can use that many.
  /// False if none of them can ask.
  virtual bool ask(SearchState& /*state*/, Index /*room*/) { return false; }
  /// Finds some use for `room` idle workers while the phase waits for its own evaluations.
  virtual void fill(SearchState& /*state*/, Index /*room*/) {}
  /// Goes on as far as the log allows. Returns the phase that follows, once this one is over.
  virtual std::unique_ptr<Phase> advance(SearchState& state) = 0;
  virtual void transfer(const Fields& io, SearchState& state) = 0;
};

}  // namespace pfcore
