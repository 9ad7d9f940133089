// Summary statistics: the transformed outputs that the likelihood's models are fitted to.
//
// Any map of the outputs gives a valid posterior, if the observed ones go through it too. This one
// makes them continuous, few, and roughly linear in the parameters with constant noise.
#pragma once

#include "base/random.hpp"
#include "base/thread_pool.hpp"
#include "posterior/output_model.hpp"

namespace pfcore {

struct Summaries {
  Matrix rows;
  /// For each simulation: 1 if they are exactly those observed.
  Vector ties;
  /// The nats of information that they are known to lose.
  double lost = 0;
  /// If they are all the outputs, the one model that suits so many.
  ModelFitter only = {};
};

/// The first row of `outputs` is the observed one, and the next match the rows of `parameters`. The
/// map is fitted to the first `near` simulations. Any further rows repeat those `near` without
/// measurement error, and get no rows in the result.
///
/// Gives the plain summaries, then learnt ones if those may tell more, and then the outputs
/// themselves if they look like a raw sample or had to be reduced. There are none if no output
/// varies.
std::vector<Summaries> summaries_of(const Matrix& parameters, Matrix outputs, Index near,
                                    Random random, ThreadPool& pool);

}  // namespace pfcore
