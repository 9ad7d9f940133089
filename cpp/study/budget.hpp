// A run's budget of evaluations, and how much of it the present phase may spend.
#pragma once

#include "study/log.hpp"

namespace pfcore {

class Budget {
 public:
  explicit Budget(const Log& log) : log_(log) {}

  Index total() const { return total_; }
  /// What the whole run, and the present phase, may still ask for.
  Index unspent() const { return total_ - log_.charged(); }
  Index remaining() const { return unspent() - kept_; }

  /// The present phase may spend all but `count`.
  void keep_back(Index count) { kept_ = count; }
  /// It may spend only `count` more.
  void allow(Index count) { kept_ = unspent() - count; }
  void set_total(Index total) { total_ = total; }

  void transfer(const Fields& io) { io.whole("kept", kept_, kNoLimit); }

 private:
  const Log& log_;
  Index total_ = kNoLimit;
  Index kept_ = 0;
};

}  // namespace pfcore
