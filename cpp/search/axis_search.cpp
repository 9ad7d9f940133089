#include "search/axis_search.hpp"

#include "base/statistics.hpp"

namespace pfcore {
namespace {

bool compares_by_seed(const Context& context, const Design& design) {
  return context.study.scalar() && design.paired(context) &&
         !design.replicates(context.log()).empty();
}

/// The outputs at the centre, from its replicates.
Vector level_of(const Context& context, const Design& design) {
  const Matrix rows = design.outputs(context, design.replicates(context.log()));
  if (rows.rows() == 0) return {};
  return context.study.scalar() ? Vector::Constant(1, median(rows.col(0))) : column_means(rows);
}

/// Without noise the rise must still stand well above rounding, in single precision too.
void set_least_target(const Context& context, Design& design, const Vector& rises) {
  const Vector level = level_of(context, design);
  const Vector lengths = design.lengths(context);
  Matrix fine(0, 1);
  for (Index k = 0; k < rises.size(); ++k) {
    if (rises[k] > 0 && !context.space.whole()[k])
      append_rows(fine, Matrix{{rises[k] / square(lengths[k])}}, kNoLimit);
  }
  // Noise sets the precision that is worth having, unless it vanishes at the minimum.
  const Matrix deviations = design.deviations(context);
  if (fine.rows() == 0 || !(context.noise().exact() || context.noise().dwarfs(deviations.norm())))
    return;
  const double fine_rise = fine(ranking(fine)[(fine.rows() - 1) / 2]);
  if (design.sized && !(10 * fine_rise < design.fine_rise)) return;
  design.fine_rise = fine_rise;
  if (context.study.scalar()) {
    const bool single = static_cast<double>(static_cast<float>(level[0])) == level[0];
    const double rounding = single ? std::numeric_limits<float>::epsilon() : kRounding / 10;
    design.least_target = std::max(design.fine_rise, 100 * rounding * std::abs(level[0]));
  } else {
    const double cost = context.noise().exact() ? level.squaredNorm() / 2 : 0;
    design.least_target = kFineStep * std::max(design.fine_rise, cost);
  }
}

}  // namespace

AxisSearch::AxisSearch(const Context& context, Design& design, std::vector<Index> axes,
                       Random random)
    : axes_(std::move(axes)),
      too_short_(Vector::Zero(design.centre.size())),
      too_long_(Vector::Constant(design.centre.size(), kInfinity)) {
  request(context, design, random);
}

void AxisSearch::request(const Context& context, Design& design, Random random) {
  ends_.clear();
  const Ids replicates = design.replicates(context.log());
  for (const Index axis : axes_) {
    for (const double sign : {1, -1}) {
      const std::uint64_t seed =
          compares_by_seed(context, design)
              ? context.log()[replicates[random.below(static_cast<int>(replicates.size()))]].seed
              : random.bits();
      ends_.push_back(
          design.request(context, sign * Vector::Unit(design.centre.size(), axis), seed));
    }
  }
}

Vector AxisSearch::rises(const Context& context, const Design& design) const {
  const Log& log = context.log();
  const Vector level = level_of(context, design);
  const Vector weights = design.weights(context);
  const Ids replicates = design.replicates(log);
  const double noise = context.study.scalar() ? 0 : design.noise(context);
  return Vector::NullaryExpr(static_cast<Index>(axes_.size()), [&](Index k) {
    double sum = 0;
    double count = 0;
    double least = kInfinity;
    for (const Id id : {ends_[2 * k], ends_[2 * k + 1]}) {
      const bool moved = design.z_of(log[id].x).norm() > kInnerRadius;
      if (!(log.value(id) < kInfinity) || !moved || level.size() == 0) continue;
      const auto twin = std::find_if(replicates.begin(), replicates.end(), [&](Id other) {
        return log[other].seed == log[id].seed && log.value(other) < kInfinity;
      });
      const Vector before =
          twin == replicates.end() ? level : Vector(design.outputs(context, {*twin}).row(0));
      const Vector after = design.outputs(context, {id}).row(0);
      const double change = weights.cwiseProduct(after - before).stableNorm();
      sum += context.objective().rise(change);
      least = std::min(least, context.objective().rise(change));
      ++count;
    }
    if (count == 0) return -1.0;
    // Under heavy tails, the higher end may be an outlier.
    return std::max((context.noise().heavy_tailed() ? least : sum / count) - noise, 0.0);
  });
}

bool AxisSearch::advance(const Context& context, Design& design, Index most, Random random) {
  constexpr Index kMostRounds = 8;
  // The most that a length changes in one round.
  constexpr double kMostChange = 100;
  if (axes_.empty()) return true;
  const Vector seen = rises(context, design);
  // Long axes overstate the rise of an exponential, so shorter ones measure it again.
  if ((rounds_++ == 0 && !design.sized) ||
      (!context.study.scalar() && seen.size() == design.centre.size()))
    set_least_target(context, design, seen);
  design.sized = true;
  const double target = design.target(context);
  const double noise = design.noise(context) *
                       (compares_by_seed(context, design)
                            ? std::min(std::sqrt(context.noise().unpaired_share), kPairedTarget)
                            : 1);
  const Vector reach = design.reach(context).diagonal();
  std::vector<Index> again;
  for (Index k = 0; k < seen.size(); ++k) {
    const Index axis = axes_[k];
    // A rise that is lost in the noise may be far smaller than it looks, and more so each time.
    const double rise = seen[k] > (context.study.scalar() ? 2 : 1) * noise
                            ? seen[k]
                            : noise / std::pow(4.0, rounds_);
    const double excess = seen[k] < 0 ? kMostChange : std::max(rise / target, reach[axis]);
    double factor = std::clamp(1 / std::sqrt(excess), 1 / kMostChange, kMostChange);
    (factor > 1 ? too_short_ : too_long_)[axis] = 1;
    const double middle = std::sqrt(too_short_[axis] * too_long_[axis]);
    const bool right = excess > 0.6 && excess < 3;
    if (!right && middle > 0 && middle < kInfinity)
      factor = factor > 1 ? std::min(factor, middle) : std::max(factor, middle);
    const double whole = context.space.whole()[axis] ? design.axes(axis, axis) : 0;
    if (whole > 0 && design.axes.col(axis).norm() == whole) factor = std::max(factor, 1 / whole);
    design.stretch(axis, factor);
    too_short_[axis] /= factor;
    too_long_[axis] /= factor;
    if (!right && std::abs(std::log(factor)) > 0.2) again.push_back(axis);
  }
  if (rounds_ >= kMostRounds || 2 * static_cast<Index>(again.size()) > most) again.clear();
  axes_ = std::move(again);
  request(context, design, random);
  return axes_.empty();
}

void AxisSearch::transfer(const Fields& io, Index dim) {
  io("axes", axes_);
  io("ends", ends_);
  io("rounds", rounds_);
  io("too_short", too_short_, axes_.empty() ? Fields::kAny : dim);
  io("too_long", too_long_, too_short_.size());
  io.expect(ends_.size() == 2 * axes_.size());
  for (const Index axis : axes_) io.expect(axis < dim);
}

}  // namespace pfcore
