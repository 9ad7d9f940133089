#include "search/design.hpp"

#include "base/linalg.hpp"
#include "base/statistics.hpp"
#include "search/local/response_surface.hpp"

namespace pfcore {

// A scale may come from bounds that are far too wide, so a variable's own size counts too.
Vector fine_steps(const Space& space, const Vector& x) {
  constexpr double kLeastShareOfScale = 0.01;
  const Vector scale = space.scale_at(x);
  return kFineStep * x.cwiseAbs().cwiseMax(kLeastShareOfScale * scale).cwiseMin(scale);
}

// The scatter is the upper quartile, since most calls agree under discrete noise.
std::vector<Index> usual_rows(const Matrix& offsets) {
  const Vector sizes = offsets.rowwise().norm();
  const double most = sizes.size() > 0 ? kEventSize * quantile(sizes, 0.75) : 0;
  std::vector<Index> rows;
  for (Index i = 0; i < sizes.size(); ++i) {
    if (sizes[i] <= most || most == 0) rows.push_back(i);
  }
  return rows;
}

Design::Design(const Context& context, const Vector& x, const Matrix& guess)
    : centre(x), coarse(context.space.whole().cast<double>()) {
  const Space& space = context.space;
  const Vector fine = space.felt(fine_steps(space, x));
  axes = fine.asDiagonal();
  to_z = fine.cwiseInverse().asDiagonal();
  const Matrix spread = guess.size() > 0 ? gram(matmul(to_z, guess).transpose()) : Matrix();
  const std::vector<Index> real = smooth_axes();
  if (!real.empty() && guess.size() > 0 && spread.allFinite()) {
    const Spectrum spectrum = spectrum_of(spread(real, real));
    rotate(spectrum.vectors);
    for (Index k = 0; k < spectrum.values.size() && !context.noise().exact(); ++k)
      stretch(real[k], std::sqrt(std::max(spectrum.values[k], 1.0)));
  }
  coarse.setZero();
  const Vector reaches = reach(context).diagonal();
  for (const Index axis : real) stretch(axis, std::min(1.0, 1 / std::sqrt(reaches[axis])));
}

bool Design::shows_events(const Context& context) const {
  // Events lie this many times further out than the other values; a skewed tail does not.
  constexpr double kGap = 8;
  const Matrix values = context.log().outputs(replicates(context.log()));
  if (values.rows() < 4 || context.noise().heavy_tailed()) return false;
  Vector distances = (values.col(0).array() - median(values.col(0))).abs();
  std::sort(distances.begin(), distances.end());
  const Index upper = distances.size() / 3;
  return (distances.tail(upper).array() >
          kGap * distances.segment(distances.size() - upper - 1, upper).array())
      .any();
}

bool Design::paired(const Context& context) const {
  if (context.noise().exact() || context.study.rough()) return false;
  return context.study.scalar() ? fits_differences(context) && !events
                                : context.traits().takes_seeds;
}

Id Design::request(const Context& context, const Vector& z, std::uint64_t seed) {
  const Space& space = context.space;
  Vector step = matmul(axes, z);
  const Vector end = centre + step;
  // Merely clipped or rounded, the point would leave a narrow valley.
  if (!z.isZero(0) && (space.nearest(end) != end) && coarse.dot(z.cwiseAbs()) == 0)
    step = space.newton_step(centre, gram(to_z), matmul(-to_z.transpose(), z));
  return ids.emplace_back(context.request(centre + step, seed));
}

void Design::request_replicates(const Context& context, Index count, Random random) {
  for (count = std::min(count, context.study.remaining()); count > 0; --count)
    ids.push_back(context.study.request({centre, random.bits()}));
}

void Design::request_points(const Context& context, Index count, Random random) {
  // A group has the centre, a point on the inner ellipsoid and three on the outer.
  constexpr Index kGroup = 5;
  const bool exact = context.noise().exact();
  if (!exact && !context.study.scalar()) {
    // The mean of residuals matters as much as their slopes do.
    request_replicates(context, count / 3, random.fork(0));
    count -= count / 3;
  }
  const auto smooth = static_cast<Index>(smooth_axes().size());
  const Index turns = exact ? 1 : std::max<Index>(count / (kGroup * centre.size()), 2);
  std::uint64_t seed = random.bits();
  const auto ask = [&](const Vector& z) {
    request(context, z, paired(context) ? seed : random.bits());
  };
  for (Index turn = 0; turn < turns && smooth < centre.size(); ++turn, seed = random.bits()) {
    if (!exact) ask(0 * centre);
    for (Index k = 0; k < centre.size(); ++k) {
      if (coarse[k] == 0) continue;
      for (const double sign : {1, -1}) {
        ask(sign * Vector::Unit(centre.size(), k));
        --count;
        if (smooth + 1 == centre.size()) continue;
        ask(coarse.cwiseProduct(
            Vector::NullaryExpr(centre.size(), [&] { return random.below(3) - 1; })));
        --count;
      }
    }
  }
  for (Index k = 0; k < count && smooth > 0; ++k) {
    if (k % kGroup == 0) seed = random.bits();
    const Vector direction = Vector::NullaryExpr(
        centre.size(), [&](Index i) { return (1 - coarse[i]) * random.normal(); });
    const double radius = k % kGroup == 0 && !exact ? 0 : k % kGroup == 2 ? kInnerRadius : 1;
    // Beside a bound, the unblocked direction is more informative.
    const Vector z = radius * direction.normalized();
    const auto blocked = [&](const Vector& each) {
      const Vector end = centre + matmul(axes, each);
      return (context.space.bounds().clamp(end) - end).cwiseQuotient(axes.rowwise().norm()).norm();
    };
    ask(blocked(z) > blocked(-z) + radius / 2 ? Vector(-z) : z);
  }
}

// Without bounds or a given scale, a valley may lead far beyond the sizes that the start suggests.
Matrix Design::reach(const Context& context, bool guessed) const {
  constexpr double kWithinScale = 0.5;
  const FunctionProblem& problem = context.study.problem;
  const Vector scale = context.space.scale_at(centre);
  // A scalar may drift over a plateau, which must not lengthen its reach.
  const Vector trusted = scale.cwiseMax(
      kTrustInScale * (context.study.scalar() ? scale.cwiseMin(problem.scale) : scale));
  const Vector widths = problem.bounds.upper - problem.bounds.lower;
  Vector far = problem.scale_given.select(scale, widths.cwiseMin(trusted));
  if (guessed)
    far = (problem.scale_given || widths.array() <= trusted.array()).select(kInfinity, far);
  return gram((kWithinScale * far).cwiseInverse().asDiagonal() * axes);
}

Ids Design::replicates(const Log& log) const {
  Ids found;
  std::copy_if(ids.begin(), ids.end(), std::back_inserter(found),
               [&](Id id) { return log[id].x == centre; });
  return found;
}

Matrix Design::outputs(const Context& context, const Ids& chosen) const {
  const Loss& loss = context.study.problem.loss;
  Matrix rows = context.log().outputs(chosen);
  if (!loss.robust() || context.noise().exact()) return rows;
  return loss.linearised(std::move(rows), context.log().outputs(replicates(context.log())));
}

Vector Design::lengths(const Context& context) const {
  return (fine_steps(context.space, centre).cwiseInverse().asDiagonal() * axes).colwise().norm();
}

std::vector<Index> Design::axes_where(bool is_coarse) const {
  std::vector<Index> smooth;
  for (Index k = 0; k < coarse.size(); ++k) {
    if ((coarse[k] != 0) == is_coarse) smooth.push_back(k);
  }
  return smooth;
}

void Design::rotate(const Matrix& turn) {
  const std::vector<Index> smooth = smooth_axes();
  Matrix whole = Matrix::Identity(centre.size(), centre.size());
  whole(smooth, smooth) = turn;
  axes = matmul(axes, whole);
  to_z = matmul(whole.transpose(), to_z);
}

void Design::stretch(Index axis, double factor) {
  axes.col(axis) *= factor;
  to_z.row(axis) /= factor;
}

void Design::set_coarse(const Space& space) {
  for (Index k = 0; k < centre.size(); ++k) {
    if (!space.whole()[k] || axes(k, k) >= 1 / kInnerRadius) continue;
    coarse[k] = 1;
    stretch(k, 1 / axes(k, k));
  }
}

Matrix Design::deviations(const Context& context) const {
  const Log& log = context.log();
  Ids central;
  std::copy_if(ids.begin(), ids.end(), std::back_inserter(central),
               [&](Id id) { return z_of(log[id].x).norm() < kInnerRadius / 2; });
  Matrix rows(0, log.width());
  double freedom = 0;
  for (const Ids& replicates : log.by_point(central)) {
    if (replicates.size() < 2) continue;
    const Matrix own = outputs(context, replicates);
    const bool by_median = context.noise().heavy_tailed();
    const Vector middle =
        by_median ? Vector::NullaryExpr(own.cols(), [&](Index k) { return median(own.col(k)); })
                  : column_means(own);
    append_rows(rows, own.rowwise() - middle.transpose(), kNoLimit);
    freedom += static_cast<double>(own.rows() - 1);
  }
  // Heavy tails may have no variance, so they are winsorised: to nothing, if most calls agree.
  for (Index k = 0; k < rows.cols() && freedom > 0 && context.noise().heavy_tailed(); ++k) {
    const bool agree = median(rows.col(k).cwiseAbs()) == 0;
    const double limit = agree ? 0 : kClear * robust_deviation(rows.col(k));
    rows.col(k) = rows.col(k).cwiseMin(limit).cwiseMax(-limit);
  }
  rows /= std::sqrt(std::max(freedom, 1.0));
  if (log_events.missed > 0) append_rows(rows, log_events.missed_rows(), kNoLimit);
  return rows;
}

// Which outputs of a rough function vary between replicates is only chance.
Vector Design::weights(const Context& context) const {
  if (context.study.rough()) return Vector::Ones(context.log().width());
  return variance_weights(deviations(context).colwise().squaredNorm(), true);
}

double Design::noise(const Context& context) const {
  const Vector variances = deviations(context).colwise().squaredNorm();
  if (context.study.scalar()) {
    // The design's own replicates may have missed events that the search has met nearby.
    constexpr Index kPairsForEvents = 60;
    const double known =
        context.noise().outliers() > 0 ? context.variances_near(centre, kPairsForEvents)[0] : 0;
    return std::sqrt(std::max({variances[0], known, context.noise().least_variance()}));
  }
  return weights(context).cwiseAbs2().dot(variances) / 2;
}

// The errors of a fitted curvature grow with the number of variables, and the target with them.
// Residuals need more, since their misfit multiplies the errors of their slopes.
double Design::multiple(const Context& context) const {
  return static_cast<double>(4 + centre.size()) * (!context.study.scalar() ? 3
                                                   : paired(context)       ? kPairedTarget
                                                                           : 1);
}

double Design::target(const Context& context) const {
  return std::max({share * multiple(context) * noise(context), least_target, 1e-300});
}

// A narrow valley rises steeply along every variable, so the design's longer axes count too.
double Design::fine_gain(const Context& context) const {
  const Vector all = lengths(context);
  const double length = all[ranking(all)[all.size() / 2]];
  return std::min(fine_rise, target(context) / square(length));
}

void Design::transfer(const Fields& io, Index dim) {
  io.optional("centre", centre, dim);
  if (empty()) return;
  io("axes", axes, dim, dim);
  io("to_z", to_z, dim, dim);
  io("coarse", coarse, dim);
  io("ids", ids);
  io("sized", sized);
  io("aligned", aligned);
  io("events", events);
  io("fine_rise", fine_rise);
  io("least_target", least_target);
  io("share", share);
  io("rise", rise);
  io("log_events.rows", log_events.rows);
  io("log_events.calls", log_events.calls);
  io("log_events.usual", log_events.usual);
  io("log_events.missed", log_events.missed);
}

}  // namespace pfcore
