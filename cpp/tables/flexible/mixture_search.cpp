#include "tables/flexible/mixture_search.hpp"

#include <optional>
#include <utility>

#include "base/linalg.hpp"
#include "base/statistics.hpp"
#include "tables/tuning.hpp"

namespace pfcore {
namespace {

/// Limits on component_work * rows * EM fits in a fold; the second is times the components too.
constexpr double kWorkOfRepeats = 4e5;
constexpr double kWorkOfCandidate = 1e8;
constexpr double kMostRepeats = 4;
/// Student scores are for the tails, which many small components would not fit.
constexpr double kMostComponentsInStudentScores = 2;
constexpr double kRowsPerStudentComponent = 4;
constexpr int kStepsBetweenTunings = 6;
constexpr int kRefitSteps = 3;
constexpr Index kMostComponentsTunedTwice = 8;
/// A series of sizes ends early if kCatchingUp times its last gain would still leave it
/// kHopelessGap behind the best series.
constexpr double kCatchingUp = 2;
constexpr double kHopelessGap = 0.3;
/// Values are clipped at this size for seeding, so that outliers do not distort the first clusters.
constexpr double kOutlier = 10;

EmRows em_rows(const WeightedRows& all, Coordinates coordinates, double floor) {
  return {all.rows.in(coordinates), all.weights,
          all.rows.log_margins_in(coordinates).array() + std::log(floor)};
}

Dependence averaged(const MixtureCandidate& candidate, const std::vector<Clusters>& fits,
                    std::size_t first, std::size_t stride, double floor) {
  std::vector<StudentComponent> components;
  for (std::size_t k = first; k < fits.size(); k += stride) {
    const StudentMixture mixture = mixture_of(fits[k], candidate.smoothing);
    components.insert(components.end(), mixture.components().begin(), mixture.components().end());
  }
  return {candidate.coordinates, StudentMixture(std::move(components), candidate.smoothing.degrees),
          floor};
}

double held_out_mean(const MixtureCandidate& candidate, const RowFolds& folds, ThreadPool& pool) {
  Matrix sums(kFolds, 2);
  pool.for_each(kFolds, [&](int fold, int /*worker*/) {
    pool.poll();
    const WeightedRows& test = folds.test[fold];
    sums(fold, 0) = candidate.of_fold(fold, folds.floor).potential(test.rows).dot(test.weights);
    sums(fold, 1) = test.weights.sum();
  });
  return sums.col(0).sum() / sums.col(1).sum();
}

/// One step up or down in one of the four settings, or nothing beyond its limits.
std::optional<Smoothing> stepped(Smoothing smoothing, int setting, bool up) {
  const int odd = smoothing.degrees % 2;
  double degrees = smoothing.degrees - odd;
  const bool allowed = setting == 0   ? scale_within(smoothing.diagonal_shrinkage, 4, up, 1e-9, 1e3)
                       : setting == 1 ? scale_within(smoothing.pooling, 3, up, 0.05, 1e3)
                       : setting == 2 ? scale_within(smoothing.inflation, 1.15, up, 0.99, 4)
                                      : scale_within(degrees, 2, up, 4, 128);
  smoothing.degrees = static_cast<int>(degrees) + odd;
  return allowed ? std::optional(smoothing) : std::nullopt;
}

void tune(MixtureCandidate& candidate, const RowFolds& folds, ThreadPool& pool) {
  Smoothing smoothing = candidate.smoothing;
  candidate.held_out = coordinate_search(
      smoothing, 4, 1e-3 + 1 / (folds.training[0].weights.sum() + folds.test[0].weights.sum()),
      [&](const Smoothing& from, int setting, bool up) {
        return setting == 1 && candidate.components == 1 ? std::nullopt
                                                         : stepped(from, setting, up);
      },
      [&](const Smoothing& tried) {
        candidate.smoothing = tried;
        return held_out_mean(candidate, folds, pool);
      });
  candidate.smoothing = smoothing;
}

/// The rows with outliers clipped, both as they are and whitened. Seeding on the first finds
/// clusters along a ridge, and on the second finds clusters that lie side by side.
std::array<Matrix, 2> seeding_places(const EmRows& rows) {
  const Matrix plain =
      rows.points.padded().topRows(rows.points.size()).cwiseMax(-kOutlier).cwiseMin(kOutlier);
  Matrix centred = plain;
  for (Index j = 0; j < plain.cols(); ++j) centred.col(j).array() -= plain.col(j).mean();
  const Spectrum spectrum = spectrum_of(gram(centred));
  const Vector variances = spectrum.values.cwiseMax(1e-12 * spectrum.values.maxCoeff() + 1e-300);
  const Matrix whitening = spectrum.vectors * variances.cwiseSqrt().cwiseInverse().asDiagonal();
  return {plain, matmul(centred, whitening)};
}

/// Moves a cluster that was seeded on clipped outliers to the median of their true values.
void release(Clusters& clusters, const EmRows& rows) {
  for (Cluster& cluster : clusters.each) {
    for (Index j = 0; j < cluster.centre.size(); ++j) {
      if (std::abs(cluster.centre[j]) < 0.9 * kOutlier) continue;
      std::vector<double> beyond;
      for (const double value : rows.points.padded().col(j).head(rows.points.size())) {
        if (value * cluster.centre[j] > 0 && std::abs(value) > kOutlier) beyond.push_back(value);
      }
      if (!beyond.empty()) cluster.centre[j] = median(vector_of(beyond));
    }
  }
}

/// Ever larger mixtures in one kind of coordinates. Each starts from the previous one's smoothing.
class MixtureSeries {
 public:
  MixtureSeries(const RowFolds& folds, Coordinates coordinates, double credit, const Random& random)
      : folds_(folds), coordinates_(coordinates), credit_(credit), random_(random) {
    for (const WeightedRows& rows : folds.training) {
      training_.push_back(em_rows(rows, coordinates, folds.floor));
      places_.push_back(seeding_places(training_.back()));
      pulled_in_.push_back({Points(places_.back()[0]), rows.weights, {}});
    }
    const Index dim = places_[0][0].cols();
    const double work = static_cast<double>(places_[0][0].rows()) * component_work(dim);
    repeats_ = static_cast<int>(std::clamp(kWorkOfRepeats / work, 1.0, kMostRepeats));
    most_components_ = std::min(kWorkOfCandidate / (work * repeats_),
                                training_[0].weights.sum() / kRowsPerStudentComponent);
    if (coordinates == Coordinates::kStudentScores) {
      most_components_ = std::min(most_components_, kMostComponentsInStudentScores);
      smoothing_.degrees = 4;
    } else {
      smoothing_.degrees += static_cast<int>(dim % 2);
    }
  }

  double best() const { return best_; }

  bool worth_trying(Index components, double leader) const {
    const bool hopeless =
        components > 4 && best_ + kCatchingUp * last_gain_ < leader - kHopelessGap;
    return components == 1 || (static_cast<double>(components) <= most_components_ &&
                               stalls_ < kMostStalledDoublings && !hopeless);
  }

  MixtureCandidate next(Index components, ThreadPool& pool) {
    const int fits = kFolds * (components == 1 ? 1 : repeats_);
    MixtureCandidate candidate{coordinates_, components, smoothing_, std::vector<Clusters>(fits),
                               0};
    for (const bool seeding : {true, false}) {
      pool.for_each(fits, [&](int k, int /*worker*/) {
        pool.poll();
        const int fold = k % kFolds;
        if (seeding) {
          candidate.fits[k] = seeded_clusters(pulled_in_[fold], places_[fold][k % 2], components,
                                              smoothing_.degrees, random_.fork(components).fork(k));
          release(candidate.fits[k], training_[fold]);
        }
        refine(candidate.fits[k], training_[fold], candidate.smoothing, kStepsBetweenTunings);
      });
      if (!seeding || components <= kMostComponentsTunedTwice) tune(candidate, folds_, pool);
    }
    candidate.held_out += credit_;
    smoothing_ = candidate.smoothing;
    last_gain_ = std::max(0.0, candidate.held_out - best_);
    stalls_ = last_gain_ > kLeastGainOfDoubling ? 0 : stalls_ + 1;
    best_ = std::max(best_, candidate.held_out);
    return candidate;
  }

 private:
  const RowFolds& folds_;
  Coordinates coordinates_;
  double credit_;
  Random random_;
  std::vector<EmRows> training_;
  std::vector<EmRows> pulled_in_;
  std::vector<std::array<Matrix, 2>> places_;
  int repeats_;
  double most_components_;
  Smoothing smoothing_{3, 0.1, 1, 8};
  double best_ = -kInfinity;
  double last_gain_ = 0;
  int stalls_ = 0;
};

}  // namespace

RowFolds::RowFolds(const std::vector<Margin>& margins, const Matrix& rows, const Vector& weights)
    : floor(std::min(0.05, 0.5 / weights.sum())) {
  for (int fold = 0; fold < kFolds; ++fold) {
    const Split split = split_rows(rows.rows(), fold, [](Index i) { return i % kFolds; });
    training.push_back(
        {{margins, rows_of(rows, split.training)}, rows_of(weights, split.training)});
    test.push_back({{margins, rows_of(rows, split.test)}, rows_of(weights, split.test)});
  }
}

Dependence MixtureCandidate::of_fold(int fold, double floor) const {
  return averaged(*this, fits, fold, kFolds, floor);
}

Dependence MixtureCandidate::refitted(const WeightedRows& rows, double floor,
                                      ThreadPool& pool) const {
  const EmRows seen = em_rows(rows, coordinates, floor);
  std::vector<Clusters> again = fits;
  if (components == 1) again.resize(1);
  pool.for_each(static_cast<int>(again.size()), [&](int k, int /*worker*/) {
    pool.poll();
    refine(again[k], seen, smoothing, kRefitSteps);
  });
  return averaged(*this, again, 0, 1, floor);
}

std::vector<MixtureCandidate> search_mixtures(const RowFolds& folds, double optimism,
                                              const Random& random, ThreadPool& pool) {
  // The margins were fitted to all rows, which flatters mixtures of scores. The mixtures of raw
  // values get an equal credit.
  std::array<MixtureSeries, 3> series{
      MixtureSeries(folds, Coordinates::kScores, 0, random.fork(0)),
      MixtureSeries(folds, Coordinates::kValues, optimism, random.fork(1)),
      MixtureSeries(folds, Coordinates::kStudentScores, 0, random.fork(2))};
  std::vector<MixtureCandidate> candidates;
  for (Index components = 1; components <= kLargestMixture; components *= 2) {
    const double leader = std::max({series[0].best(), series[1].best(), series[2].best()});
    for (MixtureSeries& each : series) {
      if (each.worth_trying(components, leader)) candidates.push_back(each.next(components, pool));
    }
  }
  return candidates;
}

}  // namespace pfcore
