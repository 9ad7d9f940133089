#include "filter/filter.hpp"

#include <gtest/gtest.h>

#include "filter/levenberg_marquardt.hpp"
#include "helpers.hpp"
#include "maxent/chains/moment_problem.hpp"

namespace pfcore {

/// |x|, without noise.
class Distance : public Problem {
 public:
  const Box& bounds() const override { return bounds_; }
  void evaluate(const std::vector<Point*>& points, Random /*random*/,
                ThreadPool& /*pool*/) override {
    for (Point* point : points) point->value = point->x.norm();
  }
  double value_of(const Vector& residuals) const override { return residuals.norm(); }
  double observation_noise(const Point& /*best*/) const override { return 0.01; }

 private:
  Box bounds_ = Box::whole_space(1);
};

/// Halves x, and throws afterwards when told to.
class Halve : public Move {
 public:
  Problem& problem() override { return problem_; }
  void advance(Population& particles, Random random, ThreadPool& pool) override {
    for (Particle& particle : particles) {
      particle.point.x /= 2;
      problem_.evaluate({&particle.point}, random, pool);
    }
    if (broken) throw std::domain_error("broken");
  }
  bool broken = false;

 private:
  Distance problem_;
};

static Filter halving(FilterOptions options,
                      const std::shared_ptr<Move>& move = std::make_shared<Halve>()) {
  return {move, vec({8, 2, 6}), options};
}

TEST(Filter, GivesTheOffspringOfTheBestALadderOfDampings) {
  FilterOptions options;
  options.gamma = 2;
  Filter filter = halving(options);
  ThreadPool pool;
  filter.step(pool);
  EXPECT_EQ(filter.history().table()(0, 0), 1);
  EXPECT_EQ(filter.offspring().ancestors, (std::vector<int>{1, 1, 1}));
  EXPECT_EQ(filter.offspring().damping, (std::vector<double>{1, 0.5, 0.25}));
  filter.step(pool);
  EXPECT_EQ(values_of(filter.population()), vec({0.5, 0.5, 0.5}));
}

TEST(Filter, GenericCopiesTheDampingAndWaitsOutItsDelay) {
  FilterOptions options;
  options.method = Method::kGeneric;
  options.delay = 1;
  Filter filter = halving(options);
  ThreadPool pool;
  filter.step(pool);
  EXPECT_EQ(filter.offspring().ancestors, (std::vector<int>{0, 1, 2}));
  filter.step(pool);
  EXPECT_EQ(filter.offspring().ancestors, (std::vector<int>{1, 1, 1}));
  EXPECT_EQ(filter.offspring().damping, (std::vector<double>{1, 1, 1}));
}

TEST(Filter, NaiveKeepsEveryParticle) {
  FilterOptions options;
  options.method = Method::kNaive;
  Filter filter = halving(options);
  ThreadPool pool;
  filter.step(pool);
  filter.step(pool);
  EXPECT_EQ(values_of(filter.population()), vec({2, 0.5, 1.5}));
}

static Archive saved_state(Filter& filter) {
  Archive archive;
  filter.transfer(Fields::writing(archive));
  return archive;
}

TEST(Filter, AFailedStepChangesNothing) {
  const auto move = std::make_shared<Halve>();
  Filter filter = halving({}, move);
  ThreadPool pool;
  filter.step(pool);
  const Archive before = saved_state(filter);
  move->broken = true;
  EXPECT_THROW(filter.step(pool), std::domain_error);
  EXPECT_EQ(saved_state(filter), before);
}

TEST(Filter, FitsAGaussianToTheSameBitsAcrossThreadsAndARestore) {
  const auto make = [] {
    const auto problem = moment_problem(on_whole_space(IntMatrix{{1}, {2}}), vec({1, 2}), 10'000);
    return Filter(std::make_shared<LevenbergMarquardt>(problem, DampingSchedule{}),
                  RowMatrix::Constant(20, 2, 2.0), {});
  };
  ThreadPool one;
  ThreadPool three(3);
  Filter straight = make();
  Filter resumed = make();
  for (int step = 0; step < 12; ++step) {
    straight.step(one);
    Filter next = make();
    next.transfer(Fields::reading(saved_state(resumed)));
    next.step(three);
    resumed = next;
  }
  EXPECT_EQ(saved_state(straight), saved_state(resumed));
  // The standard errors of the multipliers at 10^4 draws are 0.017 and 0.007.
  const Vector alpha = straight.answer(one).first.x;
  EXPECT_NEAR(alpha[0], -1, 4 * 0.017);
  EXPECT_NEAR(alpha[1], 0.5, 4 * 0.007);
}

TEST(Filter, RefusesEveryTruncatedState) {
  Filter filter = halving({});
  ThreadPool pool;
  filter.step(pool);
  for (const auto& [name, stream] : saved_state(filter)) {
    Archive cut = saved_state(filter);
    while (!cut[name].empty()) {
      cut[name].pop_back();
      EXPECT_THROW(halving({}).transfer(Fields::reading(cut)), std::invalid_argument);
    }
  }
}

}  // namespace pfcore
