#pragma once

#include "base/types.hpp"

namespace pfcore {

/// A smooth map from all of R^d onto a box, under which a density of any usual shape is about a
/// standard Gaussian. Points are rows.
///
/// It goes from t to y = mixing * stretch(t), to v = centre + width * y, to x. Here v is the logit
/// of x on an interval, and the log of its distance from the end on a half-line. On a whole line v
/// is x itself, and y is stretched once more. So power laws at an edge or in a tail fall off doubly
/// exponentially in t, which suits both quadrature and MCMC.
class Chart {
 public:
  /// `mixing` is lower triangular with a positive diagonal.
  Chart(Box support, Vector centre, Vector width, Matrix mixing);

  /// Further out than this in t, nothing can be represented.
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
