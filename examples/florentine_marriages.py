"""An exponential random graph model of the marriages among 16 families of Renaissance Florence.

Padgett and Ansell (1993) record 20 ties, which form 3 triangles. Each of the 120 pairs of families
is a variable with two levels, tied or not.
"""

from itertools import combinations

import numpy as np

import pfcore

PAIRS = list(combinations(range(16), 2))
SIDES = np.array(
    [[*map(PAIRS.index, combinations(trio, 2))] for trio in combinations(range(16), 3)]
)


def ties_and_triangles(networks: np.ndarray) -> np.ndarray:
    tied = np.ascontiguousarray(networks.T, np.int16)
    triangles = tied[SIDES[:, 0]] & tied[SIDES[:, 1]] & tied[SIDES[:, 2]]
    return np.column_stack([each.sum(axis=0, dtype=np.int16) for each in (tied, triangles)])


family = pfcore.Potentials(ties_and_triangles, levels=[2] * 120)
model = pfcore.fit_moments([20, 3], family, n_rows=1, tol=0.2, seed=0)
print(model.message)
for name, effect, error in zip(("ties", "triangles"), -model.alpha, model.stderr, strict=True):
    print(f"{name:<10} {effect:6.2f} +- {error:.2f}")

# R's ergm package gives -1.67 and 0.16.
assert model.converged and np.allclose(-model.alpha, [-1.67, 0.16], atol=0.1)
