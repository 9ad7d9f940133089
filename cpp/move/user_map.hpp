#pragma once

#include "move/function_move.hpp"

namespace pfcore {

/// The user's own iteration. Its step is always taken, unless the function fails there.
class UserMap : public FunctionMove {
 public:
  using FunctionMove::FunctionMove;
  void advance(Population& particles, Random random, ThreadPool& pool) override;
  bool settled(const Particle& particle) const override { return particle.stalls >= 10; }
  int probation() const override { return 10; }
};

}  // namespace pfcore
