// A change of variables: a smooth map from R^d onto a box, under which a density of any usual shape
// is roughly a standard Gaussian. Points are rows.
#pragma once

#include "base/types.hpp"

namespace pfcore {

/// t maps to y = mixing * stretch(t), then to v = centre + width * y, then to x. On an interval v
/// is the logit of x, and on a half-line the log of its distance from the end. On a whole line v is
/// x, and y is stretched once more. Power laws at an edge or in a tail then decay doubly
/// exponentially in t, as in double-exponential quadrature, which suits MCMC too.
class Chart {
 public:
  /// `mixing` is lower triangular with a positive diagonal.
  Chart(Box support, Vector centre, Vector width, Matrix mixing);

  /// Points with a larger |t| are treated as having overflowed.
  static constexpr double kReach = 32;

  struct Image {
    Matrix v;
    Matrix x;
    /// log |dx / dt|.
    Vector log_jacobian;
    /// The log of the distance to the nearest end of each axis, which x may have rounded away.
    Matrix log_gap;
  };

  int dim() const { return static_cast<int>(centre_.size()); }
  const Box& support() const { return support_; }

  Image image(const Matrix& t) const;
  bool mixes() const { return !mixing_.isDiagonal(0); }
  /// Updates an image after a change of one coordinate, in a chart that does not mix.
  void move(Image& whole, Index axis, const Vector& from, const Vector& to) const;
  Matrix v_of_x(const Matrix& x) const;
  Matrix y_of_v(const Matrix& v) const;
  Matrix t_of_x(const Matrix& x) const;

  /// Linear near zero and exponential beyond.
  static Matrix stretch(const Matrix& t);
  static Matrix unstretch(const Matrix& y);

 private:
  bool unlimited(Index axis) const;

  Box support_;
  Vector centre_;
  Vector width_;
  Matrix mixing_;
  double log_volume_;
};

}  // namespace pfcore
