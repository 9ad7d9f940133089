// An ask-and-tell log of a posterior's simulations. It hands out only the points queued on it.
#pragma once

#include "study/ask_tell.hpp"

namespace pfcore {

class Simulations : public AskTell {
 public:
  /// Every output is kept.
  explicit Simulations(Index dim)
      : AskTell({Box::whole_space(dim), Vector::Ones(dim), {true}}, kNoLimit) {}

  void queue(const Vector& x, std::uint64_t seed) { study_.request({x, seed}); }
  bool finished() const override { return log().first_unfinished() == log().end(); }
  void transfer(const Fields& io) { study_.log.transfer(io.within("log")); }

 private:
  bool request(Index /*room*/, bool /*insist*/) override { return false; }
  void settle() override { study_.log.take_news(); }
};

}  // namespace pfcore
