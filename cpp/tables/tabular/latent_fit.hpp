// Choosing among mixtures of 1, 2, 4 and more latent Gaussians, by cross-validation.
//
// Each size is fitted several times from different seeds, and its smoothing is tuned on held-out
// rows. The sizes are then averaged with the weights under which those rows are likeliest, which is
// stacking (Smyth and Wolpert, 1999).
#pragma once

#include "tables/tabular/latent_em.hpp"

namespace pfcore {

struct LatentFit {
  LatentMixture mixture;
  /// A row for each size that was kept: its components, its weight, and its held-out `log_ratio`.
  Matrix sizes;
};

/// `folds` gives each row's fold, from 0 to 4.
LatentFit fit_latent_mixture(const MixedRows& rows, const std::vector<int>& folds,
                             ThreadPool& pool);

}  // namespace pfcore
