#include "search/floor_search.hpp"

#include <array>
#include <optional>

#include "base/linalg.hpp"
#include "base/statistics.hpp"

namespace pfcore {
namespace {

constexpr Index kFloorReplicates = 4;
constexpr std::array<double, 3> kFirstOffsets{-1, 0, 1};

Vector values_on(const Log& log, const Ids& ids) {
  return Vector::NullaryExpr(static_cast<Index>(ids.size()),
                             [&](Index k) { return log.value(ids[k]); });
}

/// Where a line search goes next: outwards until its lowest value is bracketed, then by golden
/// section until the bracket's ends are within `tolerance` of that.
std::optional<double> next_offset(const Vector& offsets, const Vector& values, double tolerance) {
  constexpr Index kMostSteps = 16;
  constexpr double kGolden = 0.382;
  const Index last = offsets.size() - 1;
  Index best = 0;
  if (!(values.minCoeff(&best) < kInfinity) || offsets.size() >= kMostSteps) return {};
  if (best == 0 || best == last) return 3 * offsets[best];
  // The valley is straight, as far as the design can tell.
  if ((last == 2 && offsets[last] == kFirstOffsets.back()) ||
      std::max(values[best - 1], values[best + 1]) <= values[best] + tolerance)
    return {};
  const double below = offsets[best - 1] - offsets[best];
  const double above = offsets[best + 1] - offsets[best];
  return offsets[best] + kGolden * (above > -below ? above : below);
}

}  // namespace

Matrix proportions(const Space& space, const Design& design) {
  const std::vector<Index> smooth = design.smooth_axes();
  const Vector scale = space.scale_at(design.centre);
  return gram(scale.cwiseInverse().asDiagonal() * design.axes)(smooth, smooth);
}

void FloorSearch::start(const Context& context, const Design& design, Index most, Random random) {
  // A floor's slope gains in proportion to the distance, and finding it costs only its logarithm.
  constexpr double kDistance = 3;
  across_.setZero(design.centre.size());
  if (design.smooth_axes().size() < 2) return;
  const Spectrum shape = spectrum_of(proportions(context.space, design));
  const Matrix axes = matmul(Matrix(design.axes(Eigen::all, design.smooth_axes())), shape.vectors);
  across_ = axes.col(0);
  for (Index k = axes.cols() - 1; shape.values[k] > square(kMostAspect) * shape.values[0] && k > 0;
       --k) {
    most -= 2 * static_cast<Index>(kFirstOffsets.size());
    if (most < 0) {
      cut_short_ = lines_.empty();
      return;
    }
    for (const double sign : {1, -1}) {
      Line& line =
          lines_.emplace_back(Line{design.centre + sign * kDistance * axes.col(k), {}, {}});
      for (const double offset : kFirstOffsets)
        request(context, design, line, offset, random.fork(random.bits()));
    }
  }
}

void FloorSearch::request(const Context& context, const Design& design, Line& line, double offset,
                          Random random) const {
  const bool shared = design.paired(context) && !line.ids.empty();
  const std::uint64_t seed = shared ? context.log()[line.ids[0]].seed : random.bits();
  const Index before = (line.offsets.array() < offset).count();
  line.ids.insert(line.ids.begin() + before, context.request(line.origin + offset * across_, seed));
  line.offsets.conservativeResize(line.offsets.size() + 1);
  line.offsets[line.offsets.size() - 1] = offset;
  std::sort(line.offsets.begin(), line.offsets.end());
}

// The steeper the walls, the shorter the design, and the less a floor gains within its reach.
bool FloorSearch::go_further(const Context& context, const Design& design, Random random) {
  constexpr double kFurther = 5;
  went_further_ = true;
  const std::size_t near = lines_.size();
  for (std::size_t k = 0; k < near; ++k) {
    Index best = 0;
    values_on(context.log(), lines_[k].ids).minCoeff(&best);
    const double bend = lines_[k].offsets[best];
    if (std::abs(bend) < 2) continue;
    // The floor is about a parabola.
    Line line{design.centre + kFurther * (lines_[k].origin - design.centre) +
                  square(kFurther) * bend * across_,
              {},
              {}};
    for (const double offset : kFirstOffsets)
      request(context, design, line, square(kFurther) * offset, random.fork(random.bits()));
    lines_.push_back(std::move(line));
  }
  return lines_.size() > near;
}

bool FloorSearch::advance(const Context& context, const Design& design, Index most, Random random) {
  if (!started()) {
    start(context, design, most, random);
    return lines_.empty();
  }
  if (lines_.empty()) return true;
  const Log& log = context.log();
  const double noise = design.noise(context);
  bool finished = true;
  Id lowest = lines_[0].ids[0];
  for (Line& line : lines_) {
    const Vector values = values_on(log, line.ids);
    for (const Id id : line.ids) lowest = log.value(id) < log.value(lowest) ? id : lowest;
    const std::optional<double> offset = next_offset(line.offsets, values, 2 * noise);
    if (!offset) continue;
    cut_short_ = cut_short_ || --most < kFloorReplicates;
    if (cut_short_) break;
    request(context, design, line, *offset, random.fork(random.bits()));
    finished = false;
  }
  if (!finished) return false;
  const Matrix centre = log.outputs(design.replicates(log));
  const bool is_lower = centre.rows() > 0 && log.value(lowest) + 4 * noise < median(centre.col(0));
  const auto first_steps = static_cast<Index>(kFirstOffsets.size() * lines_.size());
  if (!is_lower && !went_further_ && most > first_steps + kFloorReplicates &&
      go_further(context, design, random))
    return false;
  lines_.clear();
  if (centre.rows() == 0 || !(log.value(lowest) < median(centre.col(0)))) return true;
  const Vector x = log[lowest].x;
  for (Index k = 0; k < std::min(kFloorReplicates, most); ++k)
    lowest_.push_back(context.request(x, random.bits()));
  cut_short_ = cut_short_ || lowest_.empty();
  return lowest_.empty();
}

void FloorSearch::transfer(const Fields& io, Index dim) {
  if (io.reading() && !io.has("across")) return;
  io.optional("across", across_, dim);
  io("lowest", lowest_);
  io("cut_short", cut_short_);
  io("went_further", went_further_);
  io.list("lines", lines_, [&](const Fields& each, Line& line) {
    each("origin", line.origin, dim);
    each("ids", line.ids);
    each("offsets", line.offsets, static_cast<Index>(line.ids.size()));
    each.expect(line.ids.size() >= 3 && started());
  });
}

}  // namespace pfcore
