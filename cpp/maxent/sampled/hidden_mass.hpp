// Finds modes that the draws have missed, estimates their effect, and adds draws around them.
#pragma once

#include <vector>

#include "maxent/sampled/draw_pool.hpp"

namespace pfcore {

struct Mode {
  Basin basin;
  /// How far the mode moves the moments (RMS, in standard deviations), or log Z if that is more.
  double shift;
  /// False for the least modes, whose shifts add up to a small part of any usual tolerance.
  bool matters = true;
};

/// The low points of the energy at `alpha`. Descents start from `known`, from the edges of the
/// support, and from beyond some of the pool's draws; `effort` multiplies the last two.
Basins search_for_basins(const Target& target, const Vector& alpha, Basins known,
                         const DrawPool& draws, int effort, Random random, Work& work);

/// The modes among `basins`, from the greatest shift down.
std::vector<Mode> weigh_modes(const Target& target, const Basins& basins, const Bulk& bulk);

/// Adds draws around the modes that matter, where the pool has too few. False if it added none.
bool cover_modes(const Target& target, const std::vector<Mode>& modes, DrawPool& draws,
                 Random random, Work& work);

Matrix points_of(const Basins& basins);

}  // namespace pfcore
