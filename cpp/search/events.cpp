#include "search/events.hpp"

#include <map>

#include "base/linalg.hpp"
#include "base/statistics.hpp"

namespace pfcore {

std::vector<Vector> count_events(const Context& context, const LocalFit& fit, Design& design) {
  constexpr double kFarthest = 3;  // In z.
  constexpr Index kMostCalls = 30'000;
  const Log& log = context.log();
  const Matrix replicates = log.outputs(design.replicates(log));
  design.log_events = {};
  if (context.noise().heavy_tailed() || context.study.problem.loss.robust() ||
      replicates.rows() < 2)
    return {};
  const Vector level =
      Vector::NullaryExpr(replicates.cols(), [&](Index k) { return median(replicates.col(k)); });
  const Matrix slopes = matmul(fit.jacobian(), design.axes);
  // This keeps the part of a change in the outputs that would move the answer.
  const Matrix onto = context.study.scalar() ? Matrix::Ones(1, 1) : polar_factor(slopes);
  struct Call {
    Id id;
    double size;
    double misfit;
  };
  std::vector<Call> calls;
  const auto offset = [&](Id id) {
    return Vector(log[id].residuals() - level - matmul(slopes, design.z_of(log[id].x)));
  };
  for (Id id = std::max(log.begin(), log.end() - kMostCalls); id < log.end(); ++id) {
    const Vector z = design.z_of(log[id].x);
    if (!(log.value(id) < kInfinity) || !(z.norm() < kFarthest) || !log[id].asked ||
        design.coarse.dot(z.cwiseAbs()) > 0.5)
      continue;
    const double change = context.study.scalar() ? fit.rise_at(z) : matmul(slopes, z).norm();
    calls.push_back(
        {id, matmul(onto.transpose(), offset(id)).norm(), change * (2 + z.squaredNorm())});
  }
  if (calls.empty()) return {};
  // The upper quartile, since most calls agree under discrete noise.
  std::vector<double> central;
  for (const Call& call : calls) {
    if (design.z_of(log[call.id].x).norm() < 1.5 * kInnerRadius) central.push_back(call.size);
  }
  const double usual = quantile(vector_of(central), 0.75);
  // For each point, how many calls it has had, and the least of their sizes.
  std::map<std::vector<double>, std::pair<Index, double>> places;
  const auto tally = [&](const Call& call) -> auto& {
    const Vector& x = log[call.id].x;
    return places.try_emplace({x.begin(), x.end()}, 0, kInfinity).first->second;
  };
  for (const Call& call : calls) {
    auto& [count, least] = tally(call);
    ++count;
    least = std::min(least, call.size);
  }
  std::vector<Vector> doubtful;
  Matrix rows(0, log.width());
  for (const Call& call : calls) {
    const auto [count, least] = tally(call);
    if (call.size - (count > 1 ? least : 0) <= kEventSize * usual + call.misfit) continue;
    if (count == 1) doubtful.push_back(log[call.id].x);
    append_rows(rows, offset(call.id).transpose(), kNoLimit);
  }
  if (rows.rows() == 0) return {};
  const double typical = median(matmul(rows, onto).rowwise().norm());
  const auto could_show = [&](const Call& call) {
    return kEventSize * usual + call.misfit < typical;
  };
  const auto count = static_cast<double>(std::count_if(calls.begin(), calls.end(), could_show));
  const double own = matmul(design.deviations(context), onto).squaredNorm();
  const double missed = 1 - own * count / matmul(rows, onto).squaredNorm();
  design.log_events = {rows, count, usual, std::max(missed, 0.0)};
  const auto unproven = static_cast<Index>(doubtful.size());
  const Index wanted = missed > 0 ? kEventsToProve - (rows.rows() - unproven) : 0;
  doubtful.resize(std::clamp<Index>(wanted, 0, unproven));
  return doubtful;
}

void include_events(const Context& context, const Design& design, Point& point) {
  const auto& [rows, calls, usual, missed] = design.log_events;
  if (!(missed > 0) || !context.study.scalar() || point.replicates.rows() < 2 ||
      calls <= static_cast<double>(point.replicates.rows()))
    return;
  const Eigen::ArrayXd values = point.replicates.col(0);
  const Eigen::ArrayXd kept =
      ((values - median(values)).abs() <= kEventSize * usual).cast<double>();
  if (kept.sum() < 2) return;
  const double mean = (kept * values).sum() / kept.sum();
  const double variance = (kept * (values - mean).square()).sum() / (kept.sum() - 1);
  point.value = point.residuals[0] = mean + rows.sum() / calls;
  point.noise = std::sqrt(variance / kept.sum() + rows.squaredNorm() / square(calls));
}

}  // namespace pfcore
