// Saved state as named fields. One function for each type serves both to write and to read them.
#pragma once

#include <cstdint>
#include <memory>

#include "base/archive.hpp"

namespace pfcore {

/// Each field is one stream of an archive. The items of a list share their fields' streams.
class Fields {
 public:
  static constexpr Index kAny = -1;

  static Fields writing(Archive& archive) { return {&archive, nullptr}; }
  static Fields reading(const Archive& archive) { return {nullptr, &archive}; }

  bool reading() const { return in_ != nullptr; }

  /// While reading: whether the archive has a field that older ones lack.
  bool has(const char* name) const { return in_->count(prefix_ + name) > 0; }

  /// The fields whose names start with `name` and a dot.
  Fields within(const char* name) const {
    Fields inner = *this;
    inner.prefix_ += std::string(name) + ".";
    return inner;
  }

  /// While reading, throws unless `condition` holds.
  void expect(bool condition) const {
    require(condition || !reading(), "its '", prefix_, "*' entries are damaged");
  }

  void operator()(const char* name, double& value) const;
  void operator()(const char* name, std::uint64_t& seed) const;
  void operator()(const char* name, Index& count) const {
    whole(name, count, static_cast<Index>(1e15));
  }
  void operator()(const char* name, bool& flag) const { whole(name, flag, true); }
  void operator()(const char* name, std::vector<Index>& counts) const;
  void operator()(const char* name, Vector& values, Index size = kAny) const;
  void operator()(const char* name, Matrix& values, Index rows = kAny, Index columns = kAny) const;
  void positive(const char* name, double& value) const;
  /// A count, or -1 for none.
  void id(const char* name, Index& value) const;
  /// For values that are either empty or of the given size.
  void optional(const char* name, Vector& values, Index size) const;
  void optional(const char* name, Matrix& values, Index rows, Index columns) const;

  /// For a count or an enum, from 0 to `most`.
  template <class Whole>
  void whole(const char* name, Whole& value, Whole most) const {
    if (reading()) {
      value = static_cast<Whole>(reader(name).count(static_cast<double>(most)));
    } else {
      Writer(*out_, prefix_ + name).number(static_cast<double>(value));
    }
  }

  /// Calls `each(fields, item)` for every item. When reading, items are added one at a time, so
  /// that a damaged length cannot cause a huge allocation.
  template <class Items, class Each>
  void list(const char* name, Items& items, const Each& each) const {
    auto size = static_cast<Index>(items.size());
    (*this)(name, size);
    if (reading()) items.clear();
    const Fields inner = within(name);
    for (Index i = 0; i < size; ++i) each(inner, reading() ? items.emplace_back() : items[i]);
  }

 private:
  Fields(Archive* out, const Archive* in) : out_(out), in_(in) {}
  Reader& reader(const char* name) const;

  Archive* out_;
  const Archive* in_;
  std::string prefix_;
  std::shared_ptr<std::map<std::string, Reader>> readers_ =
      std::make_shared<std::map<std::string, Reader>>();
};

}  // namespace pfcore
