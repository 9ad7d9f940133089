#include "search/local/local_optimiser.hpp"

#include <numeric>

#include "search/local/evolution_strategy.hpp"
#include "search/local/quasi_newton.hpp"
#include "search/local/response_surface.hpp"
#include "search/local/spsa.hpp"
#include "search/local/stochastic_approximation.hpp"
#include "search/local/trust_region_lm.hpp"
#include "search/local/user_map.hpp"

namespace pfcore {

Point in_variables(const Space& space, Point point) {
  if (!space.has_logarithms()) return point;
  if (point.jacobian.size() > 0)
    point.jacobian *= space.stretch_at(point.x).cwiseInverse().asDiagonal();
  point.x = space.to_x(point.x);
  return point;
}

SlopeErrors in_variables(const Space& space, const Vector& u, SlopeErrors errors) {
  const Vector shrink = space.stretch_at(u).cwiseInverse();
  if (errors.covariance.size() > 0)
    errors.covariance = shrink.asDiagonal() * errors.covariance * shrink.asDiagonal();
  return errors;
}

Point in_coordinates(const Space& space, Point point) {
  if (!space.has_logarithms()) return point;
  point.x = space.from_x(point.x);
  if (point.jacobian.size() > 0) point.jacobian *= space.stretch_at(point.x).asDiagonal();
  return point;
}

Id Context::request(const Vector& u, std::uint64_t seed, Call call, double damping) const {
  if (!u.allFinite()) return study.request({u, seed, call});
  const Vector allowed = space.nearest(u);
  Evaluation wanted{space.to_x(allowed), seed, call, damping};
  if (space.has_logarithms()) wanted.coordinates = allowed;
  return study.request(std::move(wanted));
}

Vector Context::place(Id id) const {
  const Evaluation& entry = log()[id];
  return space.has_logarithms() && entry.coordinates.size() > 0 ? entry.coordinates
                                                                : space.from_x(entry.x);
}

Point Context::read(Id id) const {
  Point point = in_coordinates(space, log().point(id));
  if (space.has_logarithms() && log()[id].call != Call::kMap) point.x = place(id);
  return point;
}

std::vector<Point> Context::read(const Ids& ids) const {
  std::vector<Point> points;
  points.reserve(ids.size());
  for (const Id id : ids) points.push_back(read(id));
  return points;
}

Vector Context::variances_near(const Vector& u, Index pairs) const {
  return noise().variances_near(log(), space.to_x(u),
                                space.scale_at(u).cwiseProduct(space.stretch_at(u)), pairs);
}

double Context::noise_in_value(const Point& point) const {
  if (point.failed()) return 0;
  return objective().error(point.residuals, variances_near(point.x));
}

Index LocalOptimiser::ask(const Context& context, Index spare, Random random) {
  const Id first = context.log().end();
  const Index charged = context.log().charged();
  request_round(context, (waiting() ? 0 : wanted(context)) + spare, random);
  Ids& round = rounds_.emplace_back(context.log().end() - first);
  std::iota(round.begin(), round.end(), first);
  return context.log().charged() - charged;
}

void LocalOptimiser::collect(const Context& context) {
  for (std::size_t k = 0; k < rounds_.size();) {
    if (!context.log().finished(rounds_[k])) {
      ++k;
      continue;
    }
    const Ids round = std::move(rounds_[k]);
    rounds_.erase(rounds_.begin() + static_cast<Index>(k));
    tell(context, round);
  }
}

Progress LocalOptimiser::stalled(const Context& context) {
  if (!context.noise().exact()) return Progress::kNoiseBound;
  return context.refining ? Progress::kDone : Progress::kSlow;
}

Matrix LocalOptimiser::neighbourhood(const Context& context) const {
  // Small, since a response surface grows its region more safely than it shrinks it.
  constexpr double kFirstRegion = 0.02;
  return (kFirstRegion * context.space.scale_at(estimate())).asDiagonal();
}

void LocalOptimiser::transfer(const Fields& io, const Context& context) {
  context.log().transfer(io.within("incumbent"), incumbent_);
  io.whole("progress", status_.progress, Progress::kDone);
  io("optimistic_gain", status_.optimistic_gain);
  io("iterations", status_.iterations);
  io.list("rounds", rounds_, [](const Fields& item, Ids& round) { item("ids", round); });
}

AnyOptimiser::AnyOptimiser(OptimiserKind kind, const Context& context, const Point& start,
                           double damping, const Matrix& axes) {
  using Kind = OptimiserKind;
  const bool by_gradient =
      kind == Kind::kQuasiNewton || kind == Kind::kStochasticApproximation || kind == Kind::kSpsa;
  require(!by_gradient || context.study.scalar(), "this move needs a scalar function");
  require(kind != Kind::kLevenbergMarquardt || !context.study.scalar(),
          "move='lm' needs residuals");
  if (kind == Kind::kCmaEs || kind == Kind::kOneSeedCmaEs) {
    held_ = std::make_unique<EvolutionStrategy>(context, start, damping, axes,
                                                kind == Kind::kOneSeedCmaEs);
  } else if (kind == Kind::kLevenbergMarquardt) {
    held_ = std::make_unique<TrustRegionLm>(context, start, damping);
  } else if (kind == Kind::kQuasiNewton) {
    held_ = std::make_unique<QuasiNewton>(context, start, damping);
  } else if (kind == Kind::kSpsa) {
    held_ = std::make_unique<Spsa>(start, damping);
  } else if (by_gradient) {
    held_ = std::make_unique<StochasticApproximation>(start, damping);
  } else if (kind == Kind::kResponseSurface) {
    held_ = std::make_unique<ResponseSurface>(context, start, start.x, axes);
  } else {
    require(kind == Kind::kUserMap, "AnyOptimiser cannot make this kind of optimiser");
    held_ = std::make_unique<UserMap>(start, damping);
  }
}

void AnyOptimiser::transfer(const Fields& io, const Context& context) {
  bool present = held_ != nullptr;
  io("present", present);
  if (!present) return;
  OptimiserKind kind = held_ ? held_->kind() : OptimiserKind::kLast;
  io.whole("kind", kind, OptimiserKind::kLast);
  const Vector anywhere = context.space.bounds().clamp(Vector::Zero(context.space.dim()));
  if (io.reading()) *this = AnyOptimiser(kind, context, Point::at(anywhere), 1);
  held_->transfer(io, context);
}

OptimiserKind optimiser_named(const std::string& name) {
  if (name == "evolution") return OptimiserKind::kCmaEs;
  if (name == "lm") return OptimiserKind::kLevenbergMarquardt;
  if (name == "bfgs") return OptimiserKind::kQuasiNewton;
  if (name == "approximation") return OptimiserKind::kStochasticApproximation;
  if (name == "spsa") return OptimiserKind::kSpsa;
  if (name == "surface") return OptimiserKind::kResponseSurface;
  require(name == "map", "there is no move called ", name);
  return OptimiserKind::kUserMap;
}

}  // namespace pfcore
