// A Jacobian by finite differences on common random numbers. Each variable's step adapts, so that
// its effect stands well clear of the noise.
#pragma once

#include "search/local/local_optimiser.hpp"

namespace pfcore {

class Differences {
 public:
  Differences() = default;
  Differences(const Context& context, const Vector& u);

  /// `central` differences cost twice as much, and are exact for a quadratic.
  void begin(bool central);
  /// Whether every column is measured, or has been given up on.
  bool complete() const { return pending_.empty(); }
  bool retrying() const { return attempts_ > 0; }
  Index wanted() const { return static_cast<Index>(pending_.size()) * (central_ ? 2 : 1); }

  /// It may ask for one more than `wanted`, in a corner of the constraints.
  void ask(const Context& context, const Vector& u, std::uint64_t seed, Random& random);
  /// Fills in columns of `base.jacobian`. `first` is the id of the first request, and `variances`
  /// has each output's noise variance.
  void tell(const Context& context, Id first, const Vector& variances, Point& base);

  const Vector& steps() const { return steps_; }
  void transfer(const Fields& io, Index dim);

 private:
  bool fill_column(const Context& context, Index axis, const Point& from, const Point& to,
                   const Vector& variances, Point& base);

  Vector steps_;
  Vector signs_;
  std::vector<Index> pending_;
  Index attempts_ = 0;
  bool central_ = false;
  /// Whether the last `ask` first requested a base point moved inside the constraints.
  bool inset_ = false;
};

}  // namespace pfcore
