#pragma once

#include <optional>

#include "maxent/sampled/convergence_test.hpp"
#include "maxent/sampled/hidden_mass.hpp"
#include "maxent/sampled/proposal_mixture.hpp"

namespace pfcore {

/// A mixture from which importance sampling finds the moments at `alpha` with few draws. It is
/// fitted to the pool, and has a component of its own for each small mode among `modes`. Nothing if
/// too few of the pool's draws have any weight.
std::optional<ProposalMixture> adapted_mixture(const Target& target, const Vector& alpha,
                                               const std::vector<Mode>& modes,
                                               const ConvergenceTest& test, DrawPool& draws,
                                               Random random, Work& work);

}  // namespace pfcore
