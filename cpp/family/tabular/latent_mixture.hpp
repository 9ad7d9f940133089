// The dependence among the columns of a mixed table: a mixture of latent Gaussians.
//
// A column's distribution function maps each cell to a point or an interval on a standard normal
// axis. A column of many unordered categories is a label instead, with its own probabilities in
// each component. Gaps are simply not observed, so marginals and conditionals have closed forms.
#pragma once

#include <vector>

#include "base/archive.hpp"
#include "base/random.hpp"
#include "base/thread_pool.hpp"
#include "family/tabular/observed_gaussian.hpp"

namespace pfcore {

/// Rows of a table. A gap is NaN.
struct Cells {
  RowMatrix lower;
  RowMatrix upper;
  /// The index of each label's category.
  RowMatrix labels;

  Index size() const { return lower.rows(); }
};

struct LatentComponent {
  double log_share;
  Gaussian gaussian;
  /// For each label, the log probabilities of its categories.
  std::vector<Vector> log_labels;
};

/// Draws of the gaps: a row for each gap, in reading order, and a column for each draw.
struct Completions {
  RowMatrix axes;
  RowMatrix labels;
};

struct LatentMixture {
  std::vector<LatentComponent> components;

  static LatentMixture read(const Archive& archive);
  Archive write() const;

  Index dim() const { return components[0].gaussian.centre.size(); }
  void check(const Cells& cells) const;

  /// For each row, the log probability of its labels and cells, less that of the cells under
  /// independent standard normals. Axes are observed in `order`.
  Vector log_ratio(const Cells& cells, const std::vector<Index>& order, ThreadPool& pool) const;

  /// Given one row: each component's share, and its mean and deviation on one axis, as columns.
  Matrix on_axis(const Cells& row, const std::vector<Index>& order, Index axis) const;

  /// With `balanced`, the draws are stratified and antithetic, which suits taking their mean.
  Completions complete(const Cells& cells, const std::vector<Index>& order, Index draws,
                       bool balanced, const Random& random, ThreadPool& pool) const;
};

/// Shares out rows among the components, for one thread.
class Responsibilities {
 public:
  /// A component is dropped once it is `margin` nats behind the best on the cells so far.
  Responsibilities(const LatentMixture& mixture, const Cells& cells,
                   const std::vector<Index>& order, double margin);

  /// Returns the row's `log_ratio`.
  double take(Index row);
  /// They add up to 1.
  const Vector& shares() const { return shares_; }
  const Gaussian& posterior(Index component);

 private:
  const LatentMixture& mixture_;
  const Cells& cells_;
  const std::vector<Index>& order_;
  double margin_;
  Index row_ = 0;
  std::vector<Index> observed_;
  ObservedGaussian gaussian_;
  Vector shares_;
  Vector path_;
  Vector best_path_;
};

}  // namespace pfcore
