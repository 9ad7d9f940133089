#pragma once

#include <cstdint>
#include <optional>

#include "base/archive.hpp"

namespace pfcore {

/// Writes state to a stream or reads it back, so that one function describes a layout and its
/// checks for both directions.
class Transfer {
 public:
  static constexpr Index kAny = -1;

  explicit Transfer(const Writer& out) : out_(out) {}
  explicit Transfer(const Reader& in) : in_(in) {}

  bool reading() const { return in_.has_value(); }

  /// Refuses a stream for which `condition` fails.
  void expect(bool condition) const {
    if (in_) in_->expect(condition);
  }

  void number(double& value) {
    if (in_) value = in_->number();
    if (out_) out_->number(value);
  }

  void positive(double& value) {
    number(value);
    expect(value > 0 && value < kInfinity);
  }

  /// For a count, a flag or an enum, from 0 to `most`.
  template <class Whole>
  void whole(Whole& value, Whole most) {
    if (in_) value = static_cast<Whole>(in_->count(static_cast<double>(most)));
    if (out_) out_->number(static_cast<double>(value));
  }
  void count(Index& value) { whole(value, Index{1} << 50); }
  void flag(bool& value) { whole(value, true); }

  /// In two halves, since a double cannot hold 64 bits.
  void seed(std::uint64_t& value) {
    constexpr std::uint64_t kHalf = 0xffffffff;
    std::uint64_t high = value >> 32U;
    std::uint64_t low = value & kHalf;
    whole(high, kHalf);
    whole(low, kHalf);
    value = high << 32U | low;
  }

  void matrix(Matrix& values, Index rows, Index columns) {
    if (in_) values = in_->matrix();
    if (out_) out_->matrix(values);
    expect((rows == kAny || values.rows() == rows) &&
           (columns == kAny || values.cols() == columns));
  }

  void vector(Vector& values, Index size) {
    if (in_) values = in_->vector();
    if (out_) out_->matrix(values);
    expect(size == kAny || values.size() == size);
  }

  /// Calls `each` for every item. Reading, it adds the items one at a time, so that a forged length
  /// costs no memory.
  template <class Item, class Each>
  void list(std::vector<Item>& items, const Each& each) {
    auto size = static_cast<Index>(items.size());
    count(size);
    if (in_) items.clear();
    for (Index i = 0; i < size; ++i) each(in_ ? items.emplace_back() : items[i]);
  }

 private:
  std::optional<Writer> out_;
  std::optional<Reader> in_;
};

}  // namespace pfcore
