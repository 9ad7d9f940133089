// Weighted quasi-Monte Carlo points that stand in for a family's support, and a measure on them.
#pragma once

#include <memory>

#include "maxent/measure.hpp"

namespace pfcore {

/// A run is a stretch of the sequence. Its count is a power of two, and divides its first index.
class QmcPoints {
 public:
  struct Sums {
    /// Infinite where the points cannot stand for the density. The rest is then empty.
    double log_z;
    /// The run's effective sample size.
    double worth = 0;
    Vector moments = {};
    /// The means of the products of the potentials less their centre, if asked for.
    Matrix products = {};
  };

  virtual ~QmcPoints() = default;

  /// `centre` is a rough mean of the potentials.
  virtual Sums sums(const Vector& alpha, Index first, Index count, const Vector& centre,
                    bool with_products, ThreadPool& pool) const = 0;
  /// Where the points are dense.
  virtual Box core() const = 0;
};

/// A run of quasi-Monte Carlo points. They are made again for each tilt, so they take no memory.
class QmcMeasure : public Measure {
 public:
  /// Without `with_covariance` a tilt is several times as fast, and the covariance is empty.
  QmcMeasure(std::shared_ptr<const QmcPoints> points, Index first, Index count, Vector centre,
             bool with_covariance);

  double tilt(const Vector& alpha, ThreadPool& pool) override;
  Vector moments(ThreadPool& /*pool*/) override { return moments_; }
  Matrix covariance(ThreadPool& /*pool*/) override { return covariance_; }
  /// True while the effective sample size is several times the number of potentials.
  bool trusted() const override { return worth_ >= 5 * static_cast<double>(centre_.size()); }
  double least_entropy() const override { return -kInfinity; }

  /// Rows whose Gram matrix is the moments' covariance. It errs high, as a run's errors cancel.
  const Matrix& noise() const { return noise_; }
  double log_z_error() const { return log_z_error_; }

 private:
  std::shared_ptr<const QmcPoints> points_;
  Index first_;
  Index count_;
  Vector centre_;
  bool with_covariance_;

  Vector alpha_;
  double log_z_ = 0;
  double log_z_error_ = 0;
  double worth_ = 0;
  Vector moments_;
  Matrix noise_;
  Matrix covariance_;
};

}  // namespace pfcore
