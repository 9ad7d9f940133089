// The particle filter of Stinis, "Stochastic global optimization as a filtering problem".
#pragma once

#include <cstdint>
#include <memory>
#include <vector>

#include "base/resampling.hpp"
#include "filter/history.hpp"
#include "filter/move.hpp"

namespace pfcore {

enum class Method { kNaive, kGeneric, kModified };

struct FilterOptions {
  Method method = Method::kModified;
  Resampling resampling = Resampling::kMultinomial;
  /// In the modified method, each child of a parent has the previous child's damping over this.
  double gamma = 1.1;
  double damping = 1;
  /// Iterations before the first resampling.
  int delay = 0;
  /// Weigh particles by their rank, not their value.
  bool ranking = false;
  /// The chance that a child takes each coordinate from one of two parents at random.
  double recombination = 0;
  /// The deviation of noise added to each child, which randomises a deterministic move.
  double jitter = 0;
  std::uint64_t seed = 0;

  void validate() const;
};

/// The particles that the next step moves: each is a copy of an ancestor, with its own damping.
struct Offspring {
  std::vector<int> ancestors;
  std::vector<double> damping;

  void add(int ancestor, double its_damping);
};

/// A step changes nothing until it has succeeded, so an exception leaves the filter as it was.
class Filter {
 public:
  /// `starts` has a row for each particle.
  Filter(const std::shared_ptr<Move>& move, const RowMatrix& starts, FilterOptions options);
  /// For a caller that measures and moves the particles itself. `problem` must outlive the filter.
  Filter(Problem& problem, const RowMatrix& starts, FilterOptions options);

  /// Measures the starting points, if that is still to do.
  void start(ThreadPool& pool);
  void step(ThreadPool& pool);

  /// The stages of `start` and `step`. `evaluations` counts from the start of the run.
  void take_starts(Population measured, Index evaluations);
  /// Copies the offspring into `children`. Returns those that recombination or jitter displaced.
  std::vector<Point*> make_children(Population& children, ThreadPool& pool) const;
  /// Weighs and resamples the moved `children`, and swaps them with the old population.
  void select(Population& children, Index evaluations);

  /// Remeasures the leading particles and the weighted mean, and returns the best. Its value is
  /// measured afresh, since the least of many noisy values is biased low. Also returns the number
  /// of measurements, these included. Calling this does not change later steps.
  std::pair<Point, Index> answer(ThreadPool& pool);

  const Population& population() const { return population_; }
  const Vector& weights() const { return weights_; }
  const Offspring& offspring() const { return offspring_; }
  const History& history() const { return history_; }
  Index evaluations() const { return evaluations_; }
  int iteration() const { return history_.steps(); }

  /// Saves the state, or restores one saved by a filter with the same problem and options.
  void transfer(const Fields& io);

 private:
  enum Stream { kStart, kMove, kResample, kShortlist, kFinalists, kVerdict, kVary };

  Random stream(Stream purpose) const;
  Vector weigh(const Population& particles) const;
  Offspring resample_offspring(const Population& parents, const Vector& weights) const;

  Problem* problem_;
  std::shared_ptr<Move> move_;
  FilterOptions options_;
  Population population_;
  Population moved_;
  Vector weights_;
  Offspring offspring_;
  History history_;
  Index evaluations_ = 0;
};

Vector values_of(const Population& population);

}  // namespace pfcore
