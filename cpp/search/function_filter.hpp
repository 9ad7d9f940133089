// The paper's filter (Stinis, 2012) on a user's function, exactly as written: in each step, every
// particle takes one iteration of its own local optimiser.
#pragma once

#include "filter/filter.hpp"
#include "search/local/local_optimiser.hpp"
#include "study/ask_tell.hpp"

namespace pfcore {

class FunctionFilter : public AskTell, private Problem {
 public:
  FunctionFilter(FunctionProblem problem, const RowMatrix& starts, FilterOptions options,
                 OptimiserKind kind, double damping_factor, Index most_bytes = kLogBytes);

  bool finished() const override { return false; }
  bool has_measured_starts() const { return started_; }
  const Filter& filter() const { return filter_; }
  /// As `Filter::answer`. `have_told` must evaluate the ids that it gets, and `tell` the outputs.
  std::pair<Point, Index> answer(std::function<void(const Ids&)> have_told);

  void transfer(const Fields& io);

 private:
  bool request(Index room, bool insist) override;
  void settle() override;

  const Box& bounds() const override { return problem_.bounds; }
  bool recognises(const Point& point) const override {
    return point.residuals.size() == log().width();
  }
  void evaluate(const std::vector<Point*>& points, Random random, ThreadPool& pool) override;
  double value_of(const Vector& outputs) const override {
    return problem_.objective().value(outputs);
  }

  /// Separate from the filter's own streams, whose labels count up from zero.
  Random stream() { return Random(seed_).fork(~std::uint64_t{0}).fork(++streams_); }
  Context context();
  void begin_step();
  void give_optimisers();
  bool has_iterated(std::size_t child) const;

  Filter filter_;
  Space space_;
  OptimiserKind kind_;
  double damping_factor_;
  std::uint64_t seed_;
  Index streams_ = 0;
  bool started_ = false;
  /// One for each particle, once it has moved.
  std::vector<AnyOptimiser> optimisers_;

  /// The step under way. Its children are first measured if they were displaced, and then move.
  struct Child {
    Id measurement = -1;
    AnyOptimiser optimiser;
    Index iterations = 0;
  };
  Population moved_;
  std::vector<Child> children_;
  Index rounds_ = 0;
  /// The log's count of completed evaluations when the step began.
  Index completed_ = 0;
  std::function<void(const Ids&)> have_told_;
};

}  // namespace pfcore
