#pragma once

#include <memory>

#include "filter/filter.hpp"
#include "move/function_move.hpp"

namespace pfcore {

struct SearchOptions {
  Index budget = 1000;
  /// Drop particles that cannot catch up with the best.
  bool selection = true;
  /// Start some newcomers from the best particle, with a few coordinates redrawn.
  bool recombination = true;
  /// Start each newcomer from the best of several candidates.
  bool screening = true;
};

/// A global search within a budget: the filter's schedule, and the move that carries it out.
///
/// 1. A few particles move at a time. One that settles comes to rest as a local minimum, one that
///    cannot catch up is dropped, and a newcomer takes the place.
/// 2. The leading minima are measured repeatedly, since each was chosen for a low value.
/// 3. The winner is polished: by regression if it is noisy, and otherwise to full precision,
///    and then tested for a slope along each axis.
/// 4. Fresh evaluations, which choose nothing, give the value that is reported.
class Search : public Schedule, public Move {
 public:
  Search(std::shared_ptr<FunctionProblem> problem, std::shared_ptr<FunctionMove> local,
         Vector origin, SearchOptions options);

  Offspring breed(const Population& parents, Random random) const override;

  Problem& problem() override { return *problem_; }
  void advance(Population& particles, Random random, ThreadPool& pool) override;

 private:
  static constexpr int kStuck = 1 << 30;

  Index left() const { return options_.budget - problem_->evaluations; }
  Index verdict_size() const;
  Index polishing_reserve(const Population& parents) const;
  bool same_minimum(const Particle& a, const Particle& b) const;
  Offspring explore(const Population& parents, Random& random) const;
  Offspring promote(const Population& parents, const std::vector<int>& chosen, Stage stage) const;

  void allow_for_jumps(Population& particles) const;
  void test_minimum(Particle& particle, Random random);
  Vector candidate(const Particle& newcomer, Random& random) const;
  void screen(Population& particles, Random random);
  void measure_again(Population& particles, Stage stage, Random random, ThreadPool& pool);
  Index repeats_of(Stage stage, bool noisy, Index points) const;
  void absorb_mean(Particle& particle, const Point& mean);
  void prepare_to_polish(Particle& particle, const Point& mean, Random random);
  void move_locally(Population& particles, Random random, ThreadPool& pool);

  std::shared_ptr<FunctionProblem> problem_;
  std::shared_ptr<FunctionMove> local_;
  Vector origin_;
  SearchOptions options_;
};

}  // namespace pfcore
