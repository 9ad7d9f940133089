#pragma once

#include <array>
#include <vector>

#include "search/state.hpp"

namespace pfcore {

/// One step of a search, on its own copy of the state. `Search::step` gives the order of its parts.
class Step {
 public:
  /// `number` names its random streams.
  Step(FunctionProblem& problem, const SearchOptions& options, SearchState state, Index number);
  SearchState finish();

  // founding.cpp
  void measure_starts();
  /// Surveys the function at the best start, and chooses the first moves to suit it.
  void found_population();

  // moving.cpp
  /// Makes the offspring the population. Returns each particle's parent.
  std::vector<int> bear_offspring();
  /// Spends each particle's shares. False if that changed nothing.
  bool move();

  // weighing.cpp
  /// Brings the values of the particles that moved up to date.
  void measure();
  void weigh();

  // breeding.cpp
  /// Plans the next step: it explores while the budget allows, and then polishes the leader.
  void resample();
  /// Hands out shares by weight, and fills the places of particles that have stopped.
  void explore();

  // concluding.cpp
  /// Picks and judges the answer, unless its checks show that the search should go on.
  void conclude();

 private:
  // step.cpp
  Random stream() { return random_.fork(streams_++); }
  const Space& space(bool logarithmic) const { return spaces_[logarithmic ? 1 : 0]; }
  Context context_for(bool logarithmic, bool polishing);
  bool scalar() const { return !problem_.traits().has_residuals; }
  /// The evaluations that are left before those kept for the answer.
  Index left() const { return options_.budget - closing_size() - problem_.evaluations; }
  Index closing_size() const;
  Index verdict_size() const;
  /// `count`, raised to fill its last batch as far as the budget allows.
  Index filled(Index count) const;
  /// The estimate of a particle's move, in the function's variables.
  Vector estimate_of(const SearchParticle& particle) const;
  /// What has been gained since the start, by a point of this value.
  double gain_to(double value) const;

  // founding.cpp
  double unpaired_share(const Requests& repeats, const std::vector<Point>& replies,
                        double distance);
  std::vector<StepperKind> repertoire() const;

  // moving.cpp
  Vector candidate(const Child& child, Random& random) const;
  std::vector<Point> screen_newcomers();
  std::shared_ptr<const Stepper> new_stepper(const Child& child, const SearchParticle& ancestor,
                                             const Point& start, bool polishing);
  Index share_size() const;

  // weighing.cpp
  /// Evaluates each place `repeats` times, with the same seeds for all, and pools the outputs.
  std::vector<Point> weigh_in(const std::vector<Vector>& places, Index repeats);
  Point pooled(const Vector& x, const Matrix& rows) const;
  void weigh_in_particles(const std::vector<int>& chosen, Index repeats);
  /// The standard error of the difference of their values. `paired` points shared their seeds.
  double error_between(const Point& a, const Point& b, bool paired) const;

  // reweighing.cpp
  /// Weighs the residuals by the noise in `rows`, which were measured under the weights so far.
  void whiten(const Matrix& rows, bool correlated);
  /// Measures their covariance at the champion, and starts to polish it under that.
  void whiten_and_polish(int champion);

  // neighbours.cpp
  bool tries_neighbours() const;
  bool same_whole_numbers(const Vector& a, const Vector& b) const;
  /// Adds them to the offspring if that is due. True while they should have the budget.
  bool visit_neighbours(int leader, Index moving);

  // breeding.cpp
  /// How many particles may move at once: for the budget, and to fill a batch.
  Index places() const;
  Index places_in_a_batch() const;
  Index polishing_reserve(const SearchParticle& leader) const;
  bool is_gaining(const SearchParticle& particle) const;
  bool has_better_twin(int particle) const;
  void add_newcomers(Index count);
  Child same(int particle, Index shares) const;
  int run_off();
  void polish(int champion);
  void plan_polishing(const Child& champion);
  Child handed_over(int particle, StepperKind move, double damping = 1) const;

  // concluding.cpp
  void conclude_exactly(int champion);
  void conclude_under_noise(int champion);
  void judge(const Point& point, const Evidence& evidence, double threshold,
             SlopeErrors errors = {});
  SlopeErrors slope_errors_of(const SearchParticle& particle);
  double noisy_threshold(const Evidence& evidence, double value) const;

  FunctionProblem& problem_;
  const SearchOptions& options_;
  SearchState state_;
  Index number_;
  Random random_;
  Index streams_ = 0;
  /// Linear, then logarithmic.
  std::array<Space, 2> spaces_;
  /// Each particle's shares in this step, and the particles that have used any.
  std::vector<Index> shares_;
  std::vector<int> moved_;
};

Vector values_of(const std::vector<SearchParticle>& population);
/// The particle with the least value, allowing for its error.
int leader_of(const std::vector<SearchParticle>& population);

}  // namespace pfcore
