// The Ising family: the potentials s_i, then s_i s_j for i < j in row order, of spins -1 and +1.
//
// With a spin 0 that is always +1, these are just the pairs of n + 1 spins. So a vector with an
// entry for each potential is also a symmetric matrix with no diagonal. A family with counts has
// n + 1 more potentials, which indicate how many spins are up.
#pragma once

#include "base/types.hpp"

namespace pfcore {

inline int pair_count(int spins) { return spins * (spins + 1) / 2; }

/// How many spins are up in each row.
inline Eigen::VectorXi counts_up(const Matrix& spins) {
  return (spins.array() > 0).cast<int>().rowwise().sum();
}

inline Matrix pair_matrix(const Vector& pairs, int spins) {
  require(spins > 0 && pairs.size() == pair_count(spins), "there must be an entry for each pair");
  Matrix matrix = Matrix::Zero(spins + 1, spins + 1);
  for (Index i = 0, next = 0; i < spins; ++i) {
    for (Index j = i + 1; j <= spins; ++j) matrix(i, j) = matrix(j, i) = pairs[next++];
  }
  return matrix;
}

/// The inverse of `pair_matrix`. It reads only below the diagonal.
inline Vector pair_vector(const Matrix& matrix) {
  Vector pairs(pair_count(static_cast<int>(matrix.rows()) - 1));
  for (Index i = 0, next = 0; i < matrix.rows(); ++i) {
    for (Index j = i + 1; j < matrix.rows(); ++j) pairs[next++] = matrix(j, i);
  }
  return pairs;
}

}  // namespace pfcore
