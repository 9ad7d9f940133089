#include "posterior/scouts.hpp"

#include "base/statistics.hpp"

namespace pfcore {

/// How far a lead is followed, in steps as long as those to its neighbours.
constexpr double kMostSteps = 4;

Scouts::Scouts(const Matrix& parameters, const Matrix& offsets, Index near)
    : parameters_(parameters),
      offsets_(offsets),
      near_(near),
      units_((column_variances(parameters.topRows(near)).array() + 1e-300).rsqrt()) {
  constexpr Index kSimulationsForAScout = 10;
  constexpr Index kMostTried = 10;
  const Vector distances = offsets.rowwise().norm();
  closest_ = ranking(distances.head(near));
  closest_.resize(near / kSimulationsForAScout + 1);
  // The best simulation of another basin is far from any better one (Preuss, 2010).
  const std::vector<int> order = ranking(distances);
  const Matrix places = rows_of(parameters, order) * units_.asDiagonal();
  Vector isolation = Vector::Zero(places.rows());
  Eigen::ArrayXd squares(places.rows());
  for (Index i = 1; i < places.rows(); ++i) {
    squares.head(i).setZero();
    for (const auto axis : places.colwise())
      squares.head(i) += (axis.head(i).array() - axis[i]).square();
    isolation[i] = squares.head(i).minCoeff();
  }
  // It is a lead if a few steps like those to its neighbours could reach the observed outputs.
  const std::vector<int> isolated = ranking(-isolation);
  for (Index rank = 0; rank < std::min(kMostTried, places.rows() - 1); ++rank) {
    const Index own = order[isolated[rank]];
    std::vector<int> others = neighbours(own, distances.size());
    others.resize(std::min<std::size_t>(others.size(), 2 * parameters.cols() + 2));
    const double reach =
        (rows_of(offsets, others).rowwise() - offsets.row(own)).rowwise().norm().maxCoeff();
    if (distances[own] <= distances(others).minCoeff() && distances[own] < kMostSteps * reach)
      leads_.push_back(static_cast<int>(own));
  }
  const double close = median(distances.head(near));
  std::copy_if(leads_.begin(), leads_.end(), std::back_inserter(arrived_),
               [&](int own) { return distances[own] <= close; });
}

std::vector<int> Scouts::neighbours(Index own, Index count) const {
  const Matrix steps = parameters_.topRows(count).rowwise() - parameters_.row(own);
  std::vector<int> order = ranking((steps * units_.asDiagonal()).rowwise().squaredNorm());
  order.erase(order.begin());
  return order;
}

// Each point is a random step from a simulation along the line to one of its neighbours, so the
// steps are longer where simulations are sparse.
Matrix Scouts::draw(Index count, bool follow, Random random) const {
  constexpr int kNeighbours = 4;
  const std::vector<int>& leads = follow ? leads_ : arrived_;
  Matrix points(near_ > 0 ? count : 0, parameters_.cols());
  for (Index i = 0; i < points.rows(); ++i) {
    const bool lead = i % 2 == 0 && !leads.empty();
    const std::vector<int>& starts = lead ? leads : closest_;
    const int own = starts[random.below(static_cast<int>(starts.size()))];
    const int other = neighbours(own, lead ? parameters_.rows() : near_)[random.below(kNeighbours)];
    // In high dimensions a neighbour is nearly as far off as any other point, so step less far.
    double step = 0.7 * std::pow(static_cast<double>(points.cols()), -0.25) * random.normal();
    if (lead) {
      // Or about as far as the secant says.
      const Vector change = offsets_.row(other) - offsets_.row(own);
      const double secant = -change.dot(offsets_.row(own)) / (change.squaredNorm() + 1e-300);
      step += 1.5 * random.uniform() * std::clamp(secant, -kMostSteps, kMostSteps);
    }
    points.row(i) = parameters_.row(own) + step * (parameters_.row(other) - parameters_.row(own));
  }
  return points;
}

}  // namespace pfcore
