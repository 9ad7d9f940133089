#include "search/search.hpp"

#include <gtest/gtest.h>

#include "base/weights.hpp"
#include "functions.hpp"

namespace pfcore {

/// Rosenbrock's residuals if the move takes residuals, and otherwise their squared norm.
struct Rosenbrock {
  OptimiserKind move;
  double noise;
  Index budget;

  bool residuals() const { return move == OptimiserKind::kLevenbergMarquardt; }

  std::unique_ptr<Search> search() const {
    SearchOptions options;
    options.move = move;
    options.budget = budget;
    return std::make_unique<Search>(problem_of({residuals(), false, true}), RowMatrix{{-1.2, 1}},
                                    options);
  }

  void tell(Search& search, Id id) const {
    const auto fun = [&](const Evaluation& wanted, Random& random) {
      const Vector& x = wanted.x;
      const Vector r =
          vec({10 * (x[1] - x[0] * x[0]), 1 - x[0]}) + noise * random_matrix(2, 1, random);
      return residuals() ? r : vec({r.squaredNorm()});
    };
    search.tell(id, outputs_of(fun, search.log()[id]));
  }

  /// Returns the answer's distance from the minimum.
  double finish(Search& search) const {
    while (!search.finished()) {
      for (const Id id : search.ask_batch(budget)) tell(search, id);
    }
    EXPECT_LE(search.log().completed(), search.state().budget().total());
    return (search.answer().point.x - vec({1, 1})).norm();
  }

  std::unique_ptr<Search> reloaded(Search& old) const {
    Archive archive;
    old.transfer(Fields::writing(archive));
    std::unique_ptr<Search> fresh = search();
    fresh->transfer(Fields::reading(archive));
    return fresh;
  }
};

TEST(Search, LevenbergMarquardtSolvesRosenbrockWithAndWithoutNoise) {
  for (const double noise : {0.0, 0.01}) {
    const Rosenbrock problem{OptimiserKind::kLevenbergMarquardt, noise, 1000};
    const auto search = problem.search();
    // One evaluation locates the minimum to 2.2 times the noise; hundreds are averaged.
    EXPECT_LT(problem.finish(*search), 1e-12 + noise);
    EXPECT_EQ(search->answer().status, Status::kConverged);
  }
}

TEST(Search, ScalarMovesSolveRosenbrock) {
  for (const OptimiserKind move : {OptimiserKind::kCmaEs, OptimiserKind::kQuasiNewton}) {
    const Rosenbrock problem{move, 0, 1000};
    EXPECT_LT(problem.finish(*problem.search()), 1e-6);
  }
}

TEST(Search, GoesOnWithARaisedBudget) {
  const Rosenbrock problem{OptimiserKind::kCmaEs, 0, 40};
  const auto search = problem.search();
  EXPECT_GT(problem.finish(*search), 0.1);
  EXPECT_EQ(search->answer().status, Status::kOutOfBudget);
  search->raise_budget(1000);
  EXPECT_LT(problem.finish(*search), 1e-6);
  EXPECT_THROW(search->raise_budget(999), std::invalid_argument);
}

TEST(Search, BatchesGiveTheSameBitsInAnyOrderAndAcrossSaves) {
  // The smaller budget is an emulator's.
  for (const Rosenbrock problem : {Rosenbrock{OptimiserKind::kCmaEs, 0.01, 20},
                                   {OptimiserKind::kLevenbergMarquardt, 0.01, 20},
                                   {OptimiserKind::kCmaEs, 0.01, 460},
                                   {OptimiserKind::kLevenbergMarquardt, 0.01, 460}}) {
    auto search = problem.search();
    while (!search->finished()) {
      const Ids ids = search->ask_batch(4);
      for (auto id = ids.rbegin(); id != ids.rend(); ++id) {
        if (*id % (problem.budget / 20 + 1) == 0) search = problem.reloaded(*search);
        problem.tell(*search, *id);
      }
    }
    EXPECT_EQ(problem.finish(*search), problem.finish(*problem.search()));
  }
}

TEST(Search, KeepsEightPointsOutWhileRepliesComeInAnyOrder) {
  for (int seed = 0; seed < 6; ++seed) {
    const auto move = seed % 2 == 0 ? OptimiserKind::kCmaEs : OptimiserKind::kLevenbergMarquardt;
    const Rosenbrock problem{move, 0.001, 2000};
    const auto search = problem.search();
    Random random(seed);
    for (Ids out; !search->finished();) {
      for (const Id id : search->ask(8 - static_cast<Index>(out.size()))) out.push_back(id);
      if (out.empty()) continue;
      EXPECT_TRUE(out.size() == 8 || search->state().left() <= 0) << search->log().completed();
      std::swap(out[random.below(static_cast<int>(out.size()))], out.back());
      problem.tell(*search, out.back());
      out.pop_back();
    }
    EXPECT_LT(problem.finish(*search), 0.02);
  }
}

TEST(Search, WorkOfAnotherRevisionIsLeftBehindAndTheRunGoesOn) {
  const Rosenbrock problem{OptimiserKind::kLevenbergMarquardt, 0.01, 600};
  for (const Index calls : {2, 30, 400}) {
    const auto old = problem.search();
    while (old->log().completed() < calls) {
      for (const Id id : old->ask_batch(problem.budget)) problem.tell(*old, id);
    }
    Archive archive;
    old->transfer(Fields::writing(archive));
    archive["work.revision"] = {0};
    const auto search = problem.search();
    search->transfer(Fields::reading(archive));
    EXPECT_LT(problem.finish(*search), 0.02) << calls;
  }
}

TEST(Search, RefusesAStateWithAnyFieldCutShort) {
  for (const Index budget : {30, 1000}) {
    const Rosenbrock problem{OptimiserKind::kLevenbergMarquardt, 0.01, budget};
    const auto search = problem.search();
    while (search->log().completed() < 15) {
      for (const Id id : search->ask_batch(100)) problem.tell(*search, id);
    }
    Archive whole;
    search->transfer(Fields::writing(whole));
    for (const auto& [name, stream] : whole) {
      Archive cut = whole;
      cut[name].pop_back();
      EXPECT_THROW(problem.search()->transfer(Fields::reading(cut)), std::invalid_argument) << name;
    }
  }
}

TEST(Weights, RankingIgnoresHowFarApartValuesAre) {
  EXPECT_EQ(ranking_weights(vec({1e9, -1, 5, 1e10})), vec({0, 2, 1, 0}) / 3);
}

}  // namespace pfcore
