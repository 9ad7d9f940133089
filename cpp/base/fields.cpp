#include "base/fields.hpp"

namespace pfcore {

Reader& Fields::reader(const char* name) const {
  const std::string whole_name = prefix_ + name;
  return readers_->try_emplace(whole_name, *in_, whole_name).first->second;
}

void Fields::operator()(const char* name, double& value) const {
  if (reading()) {
    value = reader(name).number();
  } else {
    Writer(*out_, prefix_ + name).number(value);
  }
}

// In two halves, since a double cannot hold 64 bits.
void Fields::operator()(const char* name, std::uint64_t& seed) const {
  constexpr std::uint64_t kHalf = 0xffffffff;
  std::uint64_t high = seed >> 32U;
  std::uint64_t low = seed & kHalf;
  whole(name, high, kHalf);
  whole(name, low, kHalf);
  seed = high << 32U | low;
}

void Fields::operator()(const char* name, std::vector<Index>& counts) const {
  list(name, counts, [](const Fields& item, Index& count) { item("each", count); });
}

void Fields::operator()(const char* name, Vector& values, Index size) const {
  if (reading()) {
    values = reader(name).vector();
  } else {
    Writer(*out_, prefix_ + name).matrix(values);
  }
  expect(size == kAny || values.size() == size);
}

void Fields::operator()(const char* name, Matrix& values, Index rows, Index columns) const {
  if (reading()) {
    values = reader(name).matrix();
  } else {
    Writer(*out_, prefix_ + name).matrix(values);
  }
  expect((rows == kAny || values.rows() == rows) && (columns == kAny || values.cols() == columns));
}

void Fields::positive(const char* name, double& value) const {
  (*this)(name, value);
  expect(value > 0 && value < kInfinity);
}

void Fields::id(const char* name, Index& value) const {
  Index from_one = value + 1;
  (*this)(name, from_one);
  value = from_one - 1;
}

void Fields::optional(const char* name, Vector& values, Index size) const {
  (*this)(name, values);
  expect(values.size() == 0 || values.size() == size);
}

void Fields::optional(const char* name, Matrix& values, Index rows, Index columns) const {
  (*this)(name, values);
  expect(values.size() == 0 || (values.rows() == rows && values.cols() == columns));
}

}  // namespace pfcore
