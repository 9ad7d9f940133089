// Adaptive importance sampling: fits a proposal that gives the moments at `alpha` from few draws.
#pragma once

#include <optional>

#include "maxent/sampled/convergence_test.hpp"
#include "maxent/sampled/hidden_mass.hpp"
#include "maxent/sampled/proposal_mixture.hpp"

namespace pfcore {

/// The mixture is fitted to the pool, with an extra component for each small mode among `modes`.
/// Returns nothing if too few of the pool's draws have any weight.
std::optional<ProposalMixture> adapted_mixture(const Target& target, const Vector& alpha,
                                               const std::vector<Mode>& modes,
                                               const ConvergenceTest& test, DrawPool& draws,
                                               Random random, Work& work);

}  // namespace pfcore
