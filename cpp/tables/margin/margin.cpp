#include "tables/margin/margin.hpp"

#include <algorithm>
#include <utility>

namespace pfcore {
namespace {

constexpr Index kNodesPerKnot = 24;
constexpr double kTailFall = 300;

LogLinear tabulated(const MarginFamily& family, const Vector& alpha) {
  require(alpha.size() == family.size() && alpha.allFinite(),
          "each spline needs a finite multiplier");
  const Vector& knots = family.splines.knots();
  const auto [lowest, highest] = family.reach();
  std::vector<double> nodes{std::min(lowest, knots[0])};
  const auto add = [&](double node) {
    if (node > nodes.back()) nodes.push_back(node);
  };
  for (Index i = 0; i + 1 < knots.size(); ++i) {
    for (Index k = 0; k < kNodesPerKnot; ++k)
      add(knots[i] + (knots[i + 1] - knots[i]) * static_cast<double>(k) / kNodesPerKnot);
  }
  add(family.splines.back());
  add(highest);
  const std::array<double, 2> ends{nodes.front(), nodes.back()};
  for (Index k = 0; k < family.spikes.rows(); ++k) {
    const double from = family.warp.to(family.spikes(k, 0));
    const double to = family.warp.to(family.spikes(k, 1));
    const double slope = 1e-4 * (to - from);
    for (const double node : {from - slope, from, to, to + slope})
      nodes.push_back(std::clamp(node, ends[0], ends[1]));
  }
  std::sort(nodes.begin(), nodes.end());
  nodes.erase(std::unique(nodes.begin(), nodes.end()), nodes.end());
  const Vector places = vector_of(nodes);
  Vector logs(places.size());
  for (Index i = 0; i < places.size(); ++i) {
    logs[i] = family.log_reference(places[i]) - family.splines.at(places[i]).dot(alpha);
    for (Index k = 0; k < family.spikes.rows(); ++k)
      logs[i] -= family.in_spike(k, places[i]) ? alpha[family.splines.size() + k] : 0;
  }
  return {places, logs};
}

}  // namespace

std::array<double, 2> MarginFamily::reach() const {
  return {std::max(warp.to(support[0]), splines.front() - kTailFall / tail_powers[0]),
          std::min(warp.to(support[1]), splines.back() + kTailFall / tail_powers[1])};
}

LogLinear::LogLinear(Vector nodes, Vector logs)
    : nodes_(std::move(nodes)), logs_(std::move(logs)), below_(Vector::Zero(nodes_.size())) {
  const double peak = logs_.maxCoeff();
  logs_.array() -= peak;
  for (Index i = 1; i < nodes_.size(); ++i) below_[i] = below_[i - 1] + mass(i - 1, nodes_[i]);
  const double total = below_[below_.size() - 1];
  require(total > 0 && total < kInfinity, "a column's density cannot be normalised");
  below_ /= total;
  logs_.array() -= std::log(total);
  log_z_ = peak + std::log(total);
}

// From node i to t. It is measured from the higher end, since the lower may underflow.
double LogLinear::mass(Index i, double t) const {
  const double width = t - nodes_[i];
  const double rise = slope(i) * width;
  const double fall = std::abs(rise);
  return std::exp(logs_[i] + std::max(rise, 0.0)) * width *
         (fall > 0 ? -std::expm1(-fall) / fall : 1);
}

double LogLinear::cdf(double t) const {
  t = std::clamp(t, nodes_[0], nodes_[nodes_.size() - 1]);
  const Index i = interval_of(nodes_, t);
  return std::min(below_[i] + mass(i, t), below_[i + 1]);
}

double LogLinear::quantile(double share) const {
  const Index i = interval_of(below_, share);
  const double rate = slope(i);
  const double flat_width = (share - below_[i]) * std::exp(std::min(-logs_[i], 700.0));
  const double width =
      rate == 0 ? flat_width : std::log1p(std::max(rate * flat_width, -1.0)) / rate;
  return std::min(nodes_[i] + width, nodes_[i + 1]);
}

Margin::Margin(MarginFamily family, Vector alpha, double squeeze)
    : family_(std::move(family)),
      alpha_(std::move(alpha)),
      squeeze_(squeeze),
      rising_(tabulated(family_, alpha_)),
      falling_(rising_.mirrored()),
      median_(rising_.quantile(0.5)) {}

Margin Margin::read(Reader& reader, Matrix spikes) {
  const Warp warp{reader.number(), reader.number()};
  const std::array<double, 2> powers{reader.number(), reader.number()};
  const std::array<double, 2> support{reader.number(), reader.number()};
  const double squeeze = reader.number();
  reader.expect(std::isfinite(warp.centre) && warp.scale > 0 && warp.scale < kInfinity &&
                powers[0] >= 1 && powers[1] >= 1 && powers[0] + powers[1] < kInfinity &&
                support[0] < support[1] && squeeze > 0 && squeeze < 0.25 && spikes.cols() == 2 &&
                spikes.allFinite());
  const Splines splines(reader.vector());
  return {{warp, splines, powers, support, std::move(spikes)}, reader.vector(), squeeze};
}

void Margin::write(Writer& writer) const {
  for (const double value :
       {family_.warp.centre, family_.warp.scale, family_.tail_powers[0], family_.tail_powers[1],
        family_.support[0], family_.support[1], squeeze_})
    writer.number(value);
  writer.matrix(family_.splines.knots());
  writer.matrix(alpha_);
}

Vector Margin::potentials(double x) const {
  const Vector& nodes = rising_.nodes();
  const double t = std::clamp(family_.warp.to(x), nodes[0], nodes[nodes.size() - 1]);
  const Index i = interval_of(nodes, t);
  const double along = (t - nodes[i]) / (nodes[i + 1] - nodes[i]);
  Vector values = Vector::Zero(alpha_.size());
  family_.splines.at(nodes[i]).add_to(values, 1 - along);
  family_.splines.at(nodes[i + 1]).add_to(values, along);
  for (Index k = 0; k < family_.spikes.rows(); ++k) {
    values[family_.splines.size() + k] = (family_.in_spike(k, nodes[i]) ? 1 - along : 0) +
                                         (family_.in_spike(k, nodes[i + 1]) ? along : 0);
  }
  return values;
}

double Margin::log_density(double x) const {
  if (!(x >= family_.support[0] && x <= family_.support[1] && std::isfinite(x))) return -kInfinity;
  const double t = family_.warp.to(x);
  if (!std::isfinite(t)) return -kInfinity;
  return rising_.log_density(t) + family_.warp.log_slope(x);
}

double Margin::cdf(double x) const {
  const double t = family_.warp.to(x);
  return t < median_ ? rising_.cdf(t) : 1 - falling_.cdf(-t);
}

double Margin::within_support(double t) const {
  return std::clamp(family_.warp.from(t), family_.support[0], family_.support[1]);
}

double Margin::quantile(double share) const {
  return within_support(share < 0.5 ? rising_.quantile(share) : -falling_.quantile(1 - share));
}

// Two-point Gauss quadrature between nodes, in the CDF's scale, so that long tails need no more.
std::pair<double, Vector> Margin::expectations() const {
  const Vector& nodes = rising_.nodes();
  double entropy = 0;
  Vector means = Vector::Zero(alpha_.size());
  for (Index i = 0; i + 1 < nodes.size(); ++i) {
    const double below = rising_.cdf(nodes[i]);
    const double mass = rising_.cdf(nodes[i + 1]) - below;
    if (mass < 1e-14) continue;
    for (const double side : {-1, 1}) {
      const double x = quantile(below + mass * (0.5 + side / std::sqrt(12.0)));
      entropy -= mass / 2 * log_density(x);
      means += mass / 2 * potentials(x);
    }
  }
  return {entropy, means};
}

double Margin::squeezed_quantile(double squeezed) const {
  const double share = (squeezed - squeeze_) / (1 - 2 * squeeze_);
  return share > 0 && share < 1 ? quantile(share) : std::numeric_limits<double>::quiet_NaN();
}

}  // namespace pfcore
