// Summaries that are regressions of the parameters on features of the outputs (Fearnhead and
// Prangle, 2012).
#pragma once

#include "base/thread_pool.hpp"
#include "base/types.hpp"

namespace pfcore {

/// The first row of `outputs` is the observed one, and the next ones match the `parameters`.
/// `plain` has other summaries of the same rows. There are no columns if those predict about as
/// well.
Matrix learnt_summaries(const Matrix& parameters, const Matrix& outputs, const Matrix& plain,
                        ThreadPool& pool);

}  // namespace pfcore
