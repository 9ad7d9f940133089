// A small regression tree for each output, which takes them to be independent. It follows outputs
// that each jump or peak at their own value of a parameter, as those of a series do when a change
// point passes them. No few summaries keep that.
#include "base/linalg.hpp"
#include "base/statistics.hpp"
#include "posterior/hermite_terms.hpp"
#include "posterior/output_model.hpp"

namespace pfcore {
namespace {

/// Of Student's t, with a deviation of at least a tenth of the usual noise.
Eigen::ArrayXd log_densities(const Eigen::ArrayXd& values, const Matrix& predictions) {
  constexpr double kDegrees = 10;
  const Eigen::ArrayXd logs = predictions.col(1).array().max(-4.6);
  const Eigen::ArrayXd squares = (values - predictions.col(0).array()).square() * (-logs).exp();
  constexpr double kLogHeight = -0.832;
  return kLogHeight - (logs + (kDegrees + 1) * (1 + squares / (kDegrees - 2)).log()) / 2;
}

/// The coefficients of the mean, and of the log variance by Fisher scoring.
Matrix fit_leaf(const Matrix& terms, const Vector& values) {
  Matrix products = gram(terms);
  products.diagonal().tail(terms.cols() - 1).array() += 1;
  const Matrix solver = solve_normal_equations(products, terms.transpose());
  Matrix both = Matrix::Zero(terms.cols(), 2);
  both.col(0) = matmul(solver, values);
  const Eigen::ArrayXd squares = (values - matmul(terms, both.col(0))).array().square() + 1e-4;
  both(0, 1) = std::log(squares.mean());
  for (int step = 0; step < 2; ++step)
    both.col(1) += matmul(
        solver, Vector((squares * (-matmul(terms, both.col(1)).array()).exp()).min(9.0) - 1));
  return both;
}

/// How many of the values, in this order, come before the likeliest change; and its gain in nats.
std::pair<Index, double> best_split(const Eigen::ArrayXd& values, Index least) {
  const auto cost = [](const Eigen::Array3d& sums) {
    return sums[0] * std::log(sums[2] / sums[0] - square(sums[1] / sums[0]) + 0.01) / 2;
  };
  const Eigen::Array3d all(static_cast<double>(values.size()), values.sum(), values.square().sum());
  Eigen::Array3d before = Eigen::Array3d::Zero();
  std::pair<Index, double> best{0, 0};
  for (Index k = 0; k + least < values.size(); ++k) {
    before += Eigen::Array3d(1, values[k], square(values[k]));
    if (k < least || k % 4 != 0) continue;
    const double gain = cost(all) - cost(before) - cost(all - before);
    if (gain > best.second) best = {k + 1, gain};
  }
  return best;
}

class TreeModel : public OutputModel {
 public:
  TreeModel(const Training& training, ThreadPool& pool)
      : terms_(training.parameters, 0, 1), nodes_(training.outputs.cols()) {
    const Matrix terms = terms_.at(training.parameters);
    Orders orders;
    for (const auto axis : terms.colwise()) orders.push_back(ranking(axis));
    for (Index k = 0; k < training.outputs.cols(); ++k) {
      pool.poll();
      nodes_[k].fit = fit_leaf(terms, training.outputs.col(k));
      grow(k, terms, training.outputs.col(k), orders, 3);
    }
  }

  explicit TreeModel(Reader& reader) : terms_(reader) {
    for (Index left = reader.length(); left > 0; --left)
      nodes_.push_back({reader.matrix(), reader.count(1e6), reader.number(), reader.count(1e6)});
  }

  void write(Writer& writer) const override {
    writer.number(kTrees);
    terms_.write(writer);
    writer.number(static_cast<double>(nodes_.size()));
    for (const Node& node : nodes_) {
      writer.matrix(node.fit);
      for (const double each :
           {static_cast<double>(node.term), node.edge, static_cast<double>(node.children)})
        writer.number(each);
    }
  }

  Vector log_density(const Matrix& parameters, const Matrix& outputs) const override {
    const Matrix terms = terms_.at(parameters);
    Vector logs = Vector::Zero(outputs.rows());
    for (Index k = 0; k < outputs.cols(); ++k)
      logs.array() += log_densities(outputs.col(k), predictions(k, terms));
    return logs;
  }

 private:
  /// For each term, a node's rows in its order.
  using Orders = std::vector<std::vector<int>>;

  struct Node {
    Matrix fit;
    /// A split parts the rows where this term is below the edge from the rest. It is 0 for a leaf.
    Index term = 0;
    double edge = 0;
    /// The first of the two.
    Index children = 0;
  };

  Matrix predictions(Index index, const Matrix& terms) const {
    const Node& node = nodes_[index];
    if (node.term == 0) return matmul(terms, node.fit);
    return (terms.col(node.term).array() < node.edge)
        .replicate(1, 2)
        .select(predictions(node.children, terms), predictions(node.children + 1, terms));
  }

  void grow(Index index, const Matrix& terms, const Vector& values, const Orders& orders,
            int depth) {
    // The Bayesian information criterion.
    const double cost =
        static_cast<double>(terms.cols() + 1) * std::log(static_cast<double>(orders[0].size()));
    const auto score = [&](const std::vector<int>& rows, const Matrix& fit) {
      return log_densities(values(rows), matmul(rows_of(terms, rows), fit)).sum();
    };
    double best = score(orders[0], nodes_[index].fit) + cost;
    std::array<Matrix, 2> fits;
    for (Index term = 1; term < terms.cols(); ++term) {
      const std::vector<int>& order = orders[term];
      const auto [count, gain] = best_split(values(order), 5 * terms.cols());
      if (gain < cost / 2) continue;
      const std::vector below(order.begin(), order.begin() + count);
      const std::vector above(order.begin() + count, order.end());
      const std::array own{fit_leaf(rows_of(terms, below), values(below)),
                           fit_leaf(rows_of(terms, above), values(above))};
      const double total = score(below, own[0]) + score(above, own[1]);
      const double edge = (terms(below.back(), term) + terms(above[0], term)) / 2;
      if (!(total > best)) continue;
      best = total;
      fits = own;
      nodes_[index] = {{}, term, edge, static_cast<Index>(nodes_.size())};
    }
    const Node node = nodes_[index];
    if (node.term == 0) return;
    nodes_.insert(nodes_.end(), {{fits[0]}, {fits[1]}});
    for (Index side = 0; side < 2 && depth > 1; ++side) {
      Orders own = orders;
      const auto elsewhere = [&](int i) {
        return (terms(i, node.term) < node.edge) == (side == 1);
      };
      for (std::vector<int>& order : own)
        order.erase(std::remove_if(order.begin(), order.end(), elsewhere), order.end());
      if (!own[0].empty()) grow(node.children + side, terms, values, own, depth - 1);
    }
  }

  HermiteTerms terms_;
  /// The outputs' roots come first.
  std::vector<Node> nodes_;
};

}  // namespace

std::unique_ptr<OutputModel> fit_tree_model(const Training& training, Shapes& /*shapes*/,
                                            Random /*random*/, ThreadPool& pool) {
  return std::make_unique<TreeModel>(training, pool);
}

std::unique_ptr<OutputModel> read_tree_model(Reader& reader) {
  return std::make_unique<TreeModel>(reader);
}

}  // namespace pfcore
