// The dependence among the columns of a mixed table: a mixture of Gaussian copulas.
//
// A column's distribution function maps each cell to a point or an interval on a standard normal
// axis. A column of unordered categories is a label instead, with its own probabilities in
// each component. Gaps are simply not observed, so marginals and conditionals have closed forms.
#pragma once

#include <vector>

#include "base/archive.hpp"
#include "base/random.hpp"
#include "base/thread_pool.hpp"
#include "kernels/dispatch.hpp"
#include "tables/tabular/observed_gaussian.hpp"

namespace pfcore {

/// Rows of a table, as intervals on the latent axes. A gap (a missing cell) is NaN.
struct Cells {
  RowMatrix lower;
  RowMatrix upper;
  /// The index of each label's category.
  RowMatrix labels;

  Index size() const { return lower.rows(); }
  /// The log probability of a row's cells under independent standard normals.
  double log_reference(Index row) const;
};

struct LatentComponent {
  double log_share;
  Gaussian gaussian;
  /// For each label, the log probabilities of its categories.
  std::vector<Vector> log_labels;
};

/// How a row's gaps are drawn. Quasi-Monte Carlo points suit taking means: with the same ones for
/// every row its result does not depend on the others, and with other ones the rows' errors cancel.
enum class Spread { kRandom, kSamePoints, kOtherPoints };

class LatentMixture {
 public:
  explicit LatentMixture(std::vector<LatentComponent> components);
  static LatentMixture read(const Archive& archive);
  Archive write() const;

  const std::vector<LatentComponent>& components() const { return components_; }
  /// The Gaussians from `first` on, as the kernel takes them.
  GaussianBlock block(Index first) const;
  Index dim() const { return components_[0].gaussian.centre.size(); }
  void check(const Cells& cells) const;

  /// For each row, the log probability of its labels and cells, less its `log_reference`. Axes are
  /// observed in `order`.
  Vector log_ratio(const Cells& cells, const std::vector<Index>& order, ThreadPool& pool) const;

  /// Given one row: each component's share, and its mean and deviation on one axis, as columns.
  Matrix on_axis(const Cells& row, const std::vector<Index>& order, Index axis) const;

  /// A row of draws for each gap, in reading order, with a row's axes before its labels.
  RowMatrix complete(const Cells& cells, const std::vector<Index>& order, Index draws,
                     Spread spread, const Random& random, ThreadPool& pool) const;

 private:
  std::vector<LatentComponent> components_;
  std::vector<float> packed_;
};

/// The E step: each component's posterior probability for one row at a time. One for each thread.
class Responsibilities {
 public:
  Responsibilities(const LatentMixture& mixture, const Cells& cells,
                   const std::vector<Index>& order);

  /// Makes `row` the current row, and returns its log probability.
  double take(Index row);
  /// The current row's responsibilities, which add up to 1.
  const Vector& shares() const { return shares_; }
  const Gaussian& posterior(Index component) { return observed_in(component).posterior(); }
  /// The same for a few axes, at less cost.
  const Gaussian& posterior(Index component, const std::vector<Index>& axes) {
    return observed_in(component).posterior(axes);
  }

 private:
  ObservedGaussian& observed_in(Index component);

  const LatentMixture& mixture_;
  const Cells& cells_;
  const std::vector<Index>& order_;
  const KernelSet& kernels_ = kernels_for();
  Index row_ = 0;
  std::vector<ObservedCell> observed_;
  ObservedGaussian gaussian_;
  Vector shares_;
  std::vector<float> scratch_;
};

}  // namespace pfcore
