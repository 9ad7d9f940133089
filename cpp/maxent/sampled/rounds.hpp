// Makes the rounds of draws that feed the pool and check the answer.
#pragma once

#include <optional>

#include "maxent/chains/tempered.hpp"
#include "maxent/sampled/convergence_test.hpp"
#include "maxent/sampled/head_start.hpp"
#include "maxent/sampled/hidden_mass.hpp"
#include "maxent/sampled/importance.hpp"
#include "maxent/sampled/iterate.hpp"

namespace pfcore {

/// The test of an iterate on fresh draws, which took no part in the fit.
struct Check {
  enum class Doubt { kNone, kChainsDisagree, kHiddenMode };

  Sample sample;
  Verdict verdict;
  Vector variances;
  /// Why the sample itself cannot be trusted.
  Doubt doubt = Doubt::kNone;
  double r_hat = 1;

  bool passes() const { return verdict.passes() && doubt == Doubt::kNone; }
};

/// The first round comes from tempered chains. So do the others for states, spins, very many
/// variables, and densities so simple that control variates make chains the cheaper sampler.
/// Otherwise they come from a mixture that is fitted to the pool, which reaches narrow modes and
/// long ridges that chains hardly enter; fresh chains then look for mass that the mixture lacks.
class SamplingRounds {
 public:
  SamplingRounds(const Target& target, const Likelihood& likelihood, const Tolerance& tolerance,
                 DrawPool& draws, Work& work);

  static bool suits_a_mixture(const Target& target);

  /// Adds `share` of a usual round of draws at the iterate to the pool.
  void explore(Iterate& iterate, double share, Random random);
  /// Draws until the noise is within the tolerance, or the iterate is plainly off.
  Check check(Iterate& iterate, Random random);
  /// Checks a head start by chains, which need few draws there thanks to their control variates.
  Check check(const Iterate& iterate, const HeadStart& head, Random random);

  /// Refreshes the iterate's low points.
  void search(Iterate& iterate, int effort, Random random);
  ConvergenceTest test_at(const Vector& alpha);
  /// The proposal for importance sampling, or nothing where chains are to be used.
  std::optional<ProposalMixture> mixture_at(const Iterate& iterate, const ConvergenceTest& test,
                                            Random random);

 private:
  template <class Runs>
  Verdict grow(Runs& runs, const ConvergenceTest& test);
  Check check_by_mixture(const Vector& alpha, ImportanceRuns& runs, const ConvergenceTest& test,
                         Random random);
  Check check_by_chains(const Iterate& iterate, const ConvergenceTest& test, const HeadStart* head,
                        Random random);
  bool chains_are_cheaper(const Iterate& iterate, const Sample& by_mixture,
                          const ConvergenceTest& test, Random random);
  bool chains_find_more(const ImportanceRuns& runs, const Vector& alpha, const Check& check,
                        Random random);
  bool chains_miss_a_mode(const Iterate& iterate, const TemperedSample& sample,
                          const ConvergenceTest& test);
  void add(TemperedRuns&& runs, Random random);

  const Target& target_;
  const Likelihood& likelihood_;
  const Tolerance& tolerance_;
  DrawPool& draws_;
  Work& work_;
  bool by_chains_;
  /// Whether chains have had their one chance to take over from the mixture.
  bool chains_tried_;
  /// Whether every round looks for far states. Otherwise only the checks do.
  bool far_modes_;
  Index capacity_;
};

}  // namespace pfcore
