#include "estimator/tensor_sums.hpp"

#include <algorithm>
#include <cmath>
#include <map>
#include <utility>

namespace pfcore {

// The kernel sums along the last axis, for a batch of nodes of the axis before it.
class TensorSums::Pass {
 public:
  Pass(const TensorSums& grid, ThreadPool& pool)
      : grid_(grid),
        pool_(pool),
        last_(static_cast<int>(grid.powers_.size()) - 1),
        scratch_(grid.line_nodes_.size() * 64 * sizeof(double)) {
    const std::vector<int>& energy_powers = grid.energy_.levels[last_].power;
    const std::vector<int>& wanted_powers = grid.wanted_.levels[last_].power;
    line_ = {grid.line_nodes_.data(), grid.log_weights_[last_].data(),
             static_cast<int>(grid.line_nodes_.size()),
             *std::max_element(energy_powers.begin(), energy_powers.end()),
             *std::max_element(wanted_powers.begin(), wanted_powers.end())};
    batch_.setZero(kChains, line_.degree + 1);
    batch_sums_.setZero(kChains, line_.top_power + 1);
  }

  /// The sums over the axes from `axis` on, of which the first runs over a range of its nodes.
  /// `masses` gets the log mass at each of those nodes.
  Scaled run(int axis, Index begin, Index end, const Vector& coefficients, double* masses) {
    pool_.poll();
    Scaled total{-kInfinity, Vector::Zero(size(grid_.wanted_, axis))};
    if (axis + 1 == last_) {
      for (Index first = begin; first < end; first += kChains) {
        add_lines(first, std::min<Index>(kChains, end - first), coefficients, total, masses);
      }
      return total;
    }
    const Level& energy = grid_.energy_.levels[axis];
    const Level& wanted = grid_.wanted_.levels[axis];
    Vector inner(size(grid_.energy_, axis + 1));
    for (Index node = begin; node < end; ++node) {
      const auto powers = grid_.powers_[axis].row(node);
      inner.setZero();
      inner[0] = -grid_.log_weights_[axis][node];
      for (Index k = 0; k < coefficients.size(); ++k) {
        inner[energy.rest[k]] += coefficients[k] * powers[energy.power[k]];
      }
      const Scaled part = run(axis + 1, 0, grid_.powers_[axis + 1].rows(), inner, nullptr);
      if (masses) masses[node] = part.peak + std::log(part.sums[0]);
      if (part.sums[0] == 0) continue;
      const double factor = rescale(total, part.peak);
      for (Index k = 0; k < total.sums.size(); ++k) {
        total.sums[k] += factor * powers[wanted.power[k]] * part.sums[wanted.rest[k]];
      }
    }
    return total;
  }

  /// Makes room in `total` for sums with this peak, and returns the factor that they need.
  static double rescale(Scaled& total, double peak) {
    if (peak > total.peak) {
      total.sums *= total.peak - peak > -kNegligible ? std::exp(total.peak - peak) : 0;
      total.peak = peak;
    }
    return peak - total.peak > -kNegligible ? std::exp(peak - total.peak) : 0;
  }

 private:
  /// Points this far below the highest log weight add nothing to any moment.
  static constexpr double kNegligible = 70;
  static constexpr Index kMostLanes = 8;

  static Index size(const Tree& tree, int axis) {
    return static_cast<Index>(tree.levels[axis].power.size());
  }

  void add_lines(Index first, Index count, const Vector& coefficients, Scaled& total,
                 double* masses) {
    const int axis = last_ - 1;
    const Matrix& powers = grid_.powers_[axis];
    const Level& energy = grid_.energy_.levels[axis];
    // The batches are so short that plain loops beat Eigen's, with their checks of alignment.
    for (Index i = 0; i < count; ++i) batch_(i, 0) = -grid_.log_weights_[axis][first + i];
    for (Index power = 1; power < batch_.cols(); ++power)
      std::fill_n(&batch_(0, power), count, 0.0);
    if (count < filled_) {
      batch_.bottomRows(kChains - count).setZero();
      batch_.col(0).tail(kChains - count).setConstant(1e290);  // Spare lanes weigh nothing.
    }
    filled_ = count;
    for (Index k = 0; k < coefficients.size(); ++k) {
      double* to = &batch_(0, grid_.energy_.levels[last_].power[energy.rest[k]]);
      const double* from = &powers(first, energy.power[k]);
      const double coefficient = coefficients[k];
      for (Index i = 0; i < count; ++i) to[i] += coefficient * from[i];
    }
    grid_.kernels_.sum_lines(line_, static_cast<int>(count), batch_.data(), highest_ - kNegligible,
                             peaks_.data(), batch_sums_.data(), scratch_.data());
    for (Index i = 0; masses && i < count; ++i) {
      masses[first + i] = peaks_[i] + std::log(batch_sums_(i, 0));
    }
    const double peak = peaks_.head(count).maxCoeff();
    if (peak <= highest_ - kNegligible) return;
    highest_ = std::max(highest_, peak);
    rescale(total, peak);
    for (Index i = 0; i < count; ++i) shares_[i] = peaks_[i] - total.peak;
    const Index whole = (count + kMostLanes - 1) / kMostLanes * kMostLanes;
    std::fill(shares_.data() + count, shares_.data() + whole, 0.0);
    grid_.kernels_.exponentiate(shares_.data(), static_cast<int>(whole));
    for (Index power = 0; power < batch_sums_.cols(); ++power) {
      double* sums = &batch_sums_(0, power);
      for (Index i = 0; i < count; ++i) sums[i] *= shares_[i];
    }
    const Level& wanted = grid_.wanted_.levels[axis];
    for (Index k = 0; k < total.sums.size(); ++k) {
      const int line_power = grid_.wanted_.levels[last_].power[wanted.rest[k]];
      total.sums[k] += powers.col(wanted.power[k])
                           .segment(first, count)
                           .dot(batch_sums_.col(line_power).head(count));
    }
  }

  const TensorSums& grid_;
  ThreadPool& pool_;
  int last_;
  GridLine line_{};
  AlignedBuffer scratch_;
  Matrix batch_;
  Matrix batch_sums_;
  Vector peaks_ = Vector::Zero(kChains);
  Eigen::Matrix<double, kChains, 1> shares_;
  Index filled_ = kChains;
  double highest_ = -kInfinity;
};

// Entry 0 of every level is the constant.
TensorSums::Tree TensorSums::tree_of(const IntMatrix& exponents) {
  Tree tree{std::vector<Level>(exponents.cols()), std::vector<int>(exponents.rows(), 0)};
  for (Index axis = exponents.cols() - 1; axis >= 0; --axis) {
    Level& level = tree.levels[axis] = {{0}, {0}};
    std::map<std::pair<int, int>, int> known{{{0, 0}, 0}};
    for (Index row = 0; row < exponents.rows(); ++row) {
      const auto [entry, added] = known.try_emplace({exponents(row, axis), tree.roots[row]},
                                                    static_cast<int>(known.size()));
      if (added) {
        level.power.push_back(exponents(row, axis));
        level.rest.push_back(tree.roots[row]);
      }
      tree.roots[row] = entry->second;
    }
  }
  return tree;
}

TensorSums::TensorSums(const Polynomial& family, const Grid& grid, const IntMatrix& wanted)
    : energy_(tree_of(family.exponents())), wanted_(tree_of(wanted)) {
  require(family.dim() >= 2 && static_cast<int>(grid.size()) == family.dim(),
          "a tensor grid needs a rule for each of two or more variables");
  line_nodes_ = grid.back().nodes;
  for (int axis = 0; axis < family.dim(); ++axis) {
    const int top =
        std::max(family.degree(axis), wanted.rows() > 0 ? wanted.col(axis).maxCoeff() : 0);
    Matrix powers = Matrix::Ones(grid[axis].size(), top + 1);
    for (int p = 1; p <= top; ++p) powers.col(p) = powers.col(p - 1).cwiseProduct(grid[axis].nodes);
    powers_.push_back(std::move(powers));
    log_weights_.emplace_back(grid[axis].weights.array().log());
  }
}

TensorSums::Result TensorSums::sum(const Vector& alpha, ThreadPool& pool) const {
  Vector coefficients = Vector::Zero(static_cast<Index>(energy_.levels[0].power.size()));
  coefficients(energy_.roots) = alpha;

  // The slabs depend on the grid alone, so the bits do not depend on the threads.
  const Index nodes = powers_[0].rows();
  const Index slab = powers_.size() == 2 ? 4 * kChains : (nodes + 7) / 8;
  std::vector<Scaled> parts((nodes + slab - 1) / slab);
  Vector masses(nodes);
  pool.for_each(static_cast<int>(parts.size()), [&](int index, int /*worker*/) {
    parts[index] =
        Pass(*this, pool)
            .run(0, index * slab, std::min(nodes, (index + 1) * slab), coefficients, masses.data());
  });
  Scaled total{-kInfinity, Vector::Zero(parts[0].sums.size())};
  for (const Scaled& part : parts) {
    const double factor = Pass::rescale(total, part.peak);
    total.sums += factor * part.sums;
  }
  const double log_z = total.peak + std::log(total.sums[0]);
  return {std::isfinite(log_z) ? log_z : kInfinity, total.sums(wanted_.roots) / total.sums[0],
          masses};
}

}  // namespace pfcore
