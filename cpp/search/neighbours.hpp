// Trying the whole numbers next to the leader's, with the real variables fitted again to each.
//
// Where the two kinds trade off in a narrow valley, every step in a whole number alone is uphill.
#pragma once

#include "search/state.hpp"

namespace pfcore {

bool tries_neighbours(const SearchState& state);
bool same_whole_numbers(const SearchState& state, const Vector& a, const Vector& b);
/// Adds the neighbours of the first particle to the population if that is due. True while they
/// should have the budget. `moving` particles are still gaining.
bool visit_neighbours(SearchState& state, Index moving);

}  // namespace pfcore
