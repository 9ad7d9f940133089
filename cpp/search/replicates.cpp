#include "search/replicates.hpp"

#include "base/statistics.hpp"

namespace pfcore {

Replicates::Replicates(SearchState& state, const std::vector<Vector>& places, Index count) {
  if (places.empty()) return;
  each_ =
      std::clamp<Index>(state.budget().remaining() / static_cast<Index>(places.size()), 0, count);
  const Random random = state.stream();
  for (const Vector& x : places) {
    for (Index k = 0; k < each_; ++k)
      ids_.push_back(state.study.request({x, random.fork(k).bits()}));
  }
}

Ids Replicates::of(Index place) const {
  if ((place + 1) * each_ > static_cast<Index>(ids_.size())) return {};
  return {ids_.begin() + place * each_, ids_.begin() + (place + 1) * each_};
}

Point Replicates::pooled(const SearchState& state, Index place) const {
  return pfcore::pooled(state, of(place));
}

void Replicates::transfer(const Fields& io) {
  io("ids", ids_);
  io.whole("each", each_, static_cast<Index>(ids_.size()));
}

Point pooled(const SearchState& state, const Ids& ids) {
  // A median's standard error over robust deviation / sqrt(n), for Cauchy noise or milder.
  constexpr double kErrorOfAMedian = 1.5;
  Point point = Point::at(state.log()[ids.empty() ? -1 : ids[0]].x);
  const Matrix rows = state.log().outputs(ids);
  if (rows.rows() == 0) return point;
  const auto count = static_cast<double>(rows.rows());
  point.replicates = rows;
  point.residuals = column_means(rows);
  Vector variances = column_variances(rows);
  for (Index k = 0; k < rows.cols() && state.noise().heavy_tailed(); ++k) {
    point.residuals[k] = median(rows.col(k));
    variances[k] =
        square(kErrorOfAMedian * robust_deviation(rows.col(k).array() - point.residuals[k]));
  }
  if (rows.rows() == 1) {
    variances = state.noise().variances_near(state.log(), point.x,
                                             state.space(false).scale_at(point.x), kPairsNearby);
  }
  if (state.study.scalar()) variances[0] = std::max(variances[0], state.noise().least_variance());
  const Vector weights = balancing_weights(point.residuals, variances, count, true);
  const Vector outputs = weights.cwiseProduct(point.residuals);
  point.value = state.objective().value(outputs);
  point.noise =
      state.objective().error(outputs, weights.cwiseAbs2().cwiseProduct(variances) / count);
  return point;
}

double error_between(const SearchState& state, const Point& a, const Point& b, bool paired) {
  const NoiseModel& noise = state.noise();
  const Index count = std::min(a.replicates.rows(), b.replicates.rows());
  const double few = count > 1 ? 1 + 1.0 / static_cast<double>(count - 1) : 1;
  if (!paired || count < 2 || a.replicates.rows() != b.replicates.rows() || noise.heavy_tailed() ||
      noise.jumps() || !noise.pairing_helps())
    return few * std::hypot(a.noise, b.noise);
  const Objective objective = state.objective();
  const Vector changes = matmul(a.replicates, objective.gradient(a.residuals)) -
                         matmul(b.replicates, objective.gradient(b.residuals));
  return few * std::sqrt(column_variances(changes)[0] / static_cast<double>(count));
}

}  // namespace pfcore
