// Saved state as named streams of doubles, which Python puts in a file.
#pragma once

#include <cmath>
#include <map>
#include <string>
#include <vector>

#include "base/types.hpp"

namespace pfcore {

using Archive = std::map<std::string, std::vector<double>>;

/// Appends to a stream. A matrix goes as its rows, its columns, then its entries by column.
class Writer {
 public:
  Writer(Archive& archive, const std::string& name) : stream_(archive[name]) {}

  void number(double value) { stream_.push_back(value); }

  template <class Dense>
  void matrix(const Dense& values) {
    number(static_cast<double>(values.rows()));
    number(static_cast<double>(values.cols()));
    stream_.insert(stream_.end(), values.data(), values.data() + values.size());
  }

 private:
  std::vector<double>& stream_;
};

/// Reads a stream back, and checks every length, since the file may be damaged.
class Reader {
 public:
  Reader(const Archive& archive, const std::string& name) : name_(name) {
    const auto found = archive.find(name);
    expect(found != archive.end());
    next_ = found->second.data();
    end_ = next_ + found->second.size();
  }

  void expect(bool condition) const { require(condition, "its '", name_, "' entry is damaged"); }

  double number() {
    expect(next_ != end_);
    return *next_++;
  }

  /// A whole number from 0 to `most`.
  Index count(double most) {
    const double value = number();
    expect(value >= 0 && value <= most && value == std::floor(value));
    return static_cast<Index>(value);
  }

  /// A number of items that follow in this stream.
  Index length() { return count(static_cast<double>(end_ - next_)); }

  Matrix matrix() {
    const Index rows = count(1e9);
    const Index columns = count(1e9);
    expect(rows * columns <= end_ - next_);
    const double* first = next_;
    next_ += rows * columns;
    return Eigen::Map<const Matrix>(first, rows, columns);
  }

  Vector vector() {
    const Matrix column = matrix();
    expect(column.cols() == 1);
    return column;
  }

 private:
  std::string name_;
  const double* next_ = nullptr;
  const double* end_ = nullptr;
};

}  // namespace pfcore
