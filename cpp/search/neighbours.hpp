// Mixed-integer search: tries the integers next to the leader's, and refits the real variables.
//
// Where the two kinds trade off in a narrow valley, every step in an integer alone is uphill.
#pragma once

#include "search/state.hpp"

namespace pfcore {

/// Adds a held particle for each value of each integer variable that has only a few, since those
/// are often codes for unrelated options. Each starts from the first of `known` that has that
/// value, or else from the first of all.
void add_options(const SearchState& state, const std::vector<Point>& known,
                 std::vector<SearchParticle>& particles);

bool tries_neighbours(const SearchState& state);
/// Adds the first particle's neighbours to the population when due. True while they should have the
/// budget. `moving` is the number of particles that are still gaining.
bool visit_neighbours(SearchState& state, Index moving);

}  // namespace pfcore
