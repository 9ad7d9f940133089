// Simultaneous perturbation stochastic approximation, or SPSA (Spall, 1992), with iterate
// averaging. Two evaluations along random signs give a step, at a cost linear in the dimension.
//
// It needs no step-size schedule. An occasional third evaluation shows the mean curvature along
// such directions, which gives the step of Newton's method. It also sizes the perturbation, so that
// its effect stands clear of the noise.
#pragma once

#include "search/local/local_optimiser.hpp"

namespace pfcore {

class Spsa : public LocalOptimiser {
 public:
  Spsa(const Point& start, double damping);

  OptimiserKind kind() const override { return OptimiserKind::kSpsa; }
  std::unique_ptr<LocalOptimiser> clone() const override { return std::make_unique<Spsa>(*this); }

  Index wanted(const Context& /*context*/) const override { return wants_centre() ? 3 : 2; }
  double damping() const override { return damping_; }
  void set_damping(double damping) override { damping_ = damping; }
  Vector estimate() const override { return average_; }
  void transfer(const Fields& io, const Context& context) override;

 private:
  bool overlaps() const override { return true; }
  void request_round(const Context& context, Index count, Random& random) override;
  void tell(const Context& context, const Ids& round) override;

  bool wants_centre() const;
  void learn_shape(const Context& context, const Point& centre, const Point& to, const Point& from);
  void judge_progress(const Context& context, double value);

  double damping_;
  Vector place_;
  Vector average_;
  /// The length of a perturbation, in the space's scales.
  double length_;
  /// The rounds that have been asked for, and the triples (a pair and its centre) that are back.
  Index pairs_ = 0;
  Index triples_ = 0;
  /// Running means, along random unit vectors, of the curvature and of the squared slope.
  double curvature_ = 0;
  double slope_square_ = 0;
  /// The mean value over the end of the path, and over a longer part of it.
  double recent_value_ = 0;
  double earlier_value_ = 0;
};

}  // namespace pfcore
