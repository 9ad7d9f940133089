// Densities q(x) exp(-alpha . psi(x)) / Z whose psi and q are callbacks, in a Chart's coordinates.
#pragma once

#include "families/callback/chart.hpp"

namespace pfcore {

/// The solvers see the potentials matrix * (psi - shift), and the log reference less `log_offset`.
struct Basis {
  Vector shift;
  Matrix matrix;
  double log_offset = 0;
};

class ChartedFamily {
 public:
  /// `log_reference` may be empty.
  ChartedFamily(BatchFunction potentials, BatchFunction log_reference, Chart chart, Basis basis);

  struct Table {
    Matrix potentials;
    /// The log density of t at alpha = 0. Minus infinity for overflowed or invalid points.
    Vector log_base;
    /// The points left out because their coordinates or potentials are too large.
    Mask overflowed;
  };

  int size() const { return static_cast<int>(basis_.shift.size()); }
  int dim() const { return chart_.dim(); }
  const Chart& chart() const { return chart_; }

  Table table(const Matrix& t) const;
  /// The log of the unnormalised density of t.
  Vector log_density(const Matrix& t, const Vector& alpha) const {
    return log_density_of(t, chart_.image(t), alpha);
  }
  Vector log_density_of(const Matrix& t, const Chart::Image& image, const Vector& alpha) const;

 private:
  /// In the user's basis, less the shift.
  Table shifted_table(const Matrix& t, const Chart::Image& image) const;
  /// A column for each potential, then one for the log reference.
  Matrix call(const Matrix& x) const;
  Matrix call_up_to_edges(const Chart::Image& image) const;

  BatchFunction potentials_;
  BatchFunction log_reference_;
  Chart chart_;
  Basis basis_;
  /// For each axis, the least distance from its lower and upper end at which the callbacks run.
  Matrix least_gap_;
  Matrix log_least_gap_;
};

}  // namespace pfcore
