// The user's `move` as a local optimiser. Its step is always taken, unless `fun` fails there.
#pragma once

#include "search/local/local_optimiser.hpp"

namespace pfcore {

class UserMap : public LocalOptimiser {
 public:
  UserMap(const Point& start, double damping) : LocalOptimiser(start), damping_(damping) {}

  OptimiserKind kind() const override { return OptimiserKind::kUserMap; }
  std::unique_ptr<LocalOptimiser> clone() const override {
    return std::make_unique<UserMap>(*this);
  }
  Index wanted(const Context& context) const override;
  double damping() const override { return damping_; }
  void set_damping(double damping) override { damping_ = damping; }
  void transfer(const Fields& io, const Context& context) override;

 private:
  void request_round(const Context& context, Index count, Random& random) override;
  void tell(const Context& context, const Ids& round) override;

  double damping_;
  /// The point that the map returned; empty until it has been called in this iteration.
  Vector image_;
  Index stalls_ = 0;
};

}  // namespace pfcore
