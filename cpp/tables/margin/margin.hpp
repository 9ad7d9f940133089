// A margin: one column's density, whose logarithm is a cubic spline (logspline density estimation).
#pragma once

#include <cmath>

#include "base/archive.hpp"
#include "tables/margin/splines.hpp"

namespace pfcore {

/// t = asinh((x - centre) / scale): linear near the centre, and logarithmic far from it.
struct Warp {
  double centre = 0;
  double scale = 1;

  double to(double x) const { return std::asinh((x - centre) / scale); }
  double from(double t) const { return centre + scale * std::sinh(t); }
  /// log dt/dx.
  double log_slope(double x) const { return -std::log(std::hypot(x - centre, scale)); }
};

/// What fixes one column's potentials and its reference. In the warped variable the reference is
/// flat between the knots and falls exponentially beyond, so in x its tails are powers.
struct MarginFamily {
  Warp warp;
  Splines splines;
  /// The tail indices, lower and upper: the chance of a value beyond x falls as |x|^-power.
  std::array<double, 2> tail_powers;
  /// In x.
  std::array<double, 2> support;
  /// A row for each narrow interval of x that holds a point mass. Its indicator is a potential.
  Matrix spikes = Matrix(0, 2);

  Index size() const { return splines.size() + spikes.rows(); }
  bool in_spike(Index k, double t) const {
    return t >= warp.to(spikes(k, 0)) && t <= warp.to(spikes(k, 1));
  }
  double log_reference(double t) const {
    return -tail_powers[0] * std::max(0.0, splines.front() - t) -
           tail_powers[1] * std::max(0.0, t - splines.back());
  }
  /// The support in t, with each infinite end cut off where the mass is negligible.
  std::array<double, 2> reach() const;
};

/// A density whose logarithm is piecewise linear. Its CDF is accumulated from the lower end.
class LogLinear {
 public:
  LogLinear() = default;
  LogLinear(Vector nodes, Vector logs);

  LogLinear mirrored() const { return {-nodes_.reverse(), logs_.reverse()}; }
  const Vector& nodes() const { return nodes_; }
  double log_z() const { return log_z_; }
  double log_density(double t) const { return log_density(t, interval_of(nodes_, t)); }
  double cdf(double t) const;
  double quantile(double share) const;

 private:
  double slope(Index i) const { return (logs_[i + 1] - logs_[i]) / (nodes_[i + 1] - nodes_[i]); }
  double log_density(double t, Index i) const { return logs_[i] + slope(i) * (t - nodes_[i]); }
  double mass(Index i, double t) const;

  Vector nodes_;
  Vector logs_;
  Vector below_;
  double log_z_ = 0;
};

/// The spline is interpolated linearly between many nodes, which gives Z, the distribution function
/// and its inverse in closed form.
class Margin {
 public:
  /// `squeezed_cdf` stays between `squeeze` and 1 - `squeeze`, so that normal scores are finite.
  Margin(MarginFamily family, Vector alpha, double squeeze);
  static Margin read(Reader& reader, Matrix spikes);
  void write(Writer& writer) const;

  const MarginFamily& family() const { return family_; }
  const Vector& alpha() const { return alpha_; }
  double log_z() const { return rising_.log_z(); }

  Vector potentials(double x) const;
  /// Minus infinity outside the support.
  double log_density(double x) const;
  double cdf(double x) const;
  double quantile(double share) const;
  /// The entropy, and the potentials' means.
  std::pair<double, Vector> expectations() const;

  /// The distribution function, squeezed. Its slope is the density times exp(log_squeeze).
  double squeezed_cdf(double x) const { return squeeze_ + (1 - 2 * squeeze_) * cdf(x); }
  double log_squeeze() const { return std::log1p(-2 * squeeze_); }
  /// The inverse of `squeezed_cdf`. NaN outside its range.
  double squeezed_quantile(double squeezed) const;

 private:
  double within_support(double t) const;

  MarginFamily family_;
  Vector alpha_;
  double squeeze_;
  LogLinear rising_;
  /// The mirror image, which keeps the upper tail's probabilities precise.
  LogLinear falling_;
  double median_;
};

}  // namespace pfcore
