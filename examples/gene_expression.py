"""Calibrates a Gillespie model of a gene, on two workers and with a checkpoint.

A gene makes mRNA, mRNA makes protein, and both decay. The four rates range from 0.004 to 0.8, and
are fitted so that simulated cells have the moments of the observed ones.
"""

import numpy as np
from numpy.typing import NDArray

import pfcore

Array = NDArray[np.float64]

NAMES = ["transcription", "mRNA decay", "translation", "protein decay"]
TRUE_RATES = np.array([0.04, 0.1, 0.8, 0.004])
TIMES = np.array([10.0, 60.0, 300.0])
CHANGES = np.array([[1, 0], [-1, 0], [0, 1], [0, -1]])
CELLS = 100
MOST_EVENTS = 1500


def moments(rates: Array, rng: np.random.Generator) -> Array:
    """Of mRNA and protein counts at each time, by Gillespie's method on all the cells at once."""
    counts, clock = np.zeros((CELLS, 2)), np.zeros(CELLS)
    seen = np.zeros((CELLS, len(TIMES), 2))
    for _ in range(MOST_EVENTS):
        hazards = np.cumsum(rates * np.column_stack([np.ones(CELLS), counts[:, [0, 0, 1]]]), axis=1)
        seen = np.where((clock[:, None] <= TIMES)[..., None], counts[:, None], seen)
        clock += rng.exponential(1 / hazards[:, -1])
        if clock.min() > TIMES[-1]:
            return np.log(np.append(seen.mean(axis=0), seen.std(axis=0)) + 0.1)
        counts += CHANGES[(hazards < rng.random((CELLS, 1)) * hazards[:, -1:]).sum(axis=1)]
    return np.array(np.nan)  # Rates that are far too fast count as a failed evaluation.


observed = moments(TRUE_RATES, np.random.default_rng(1))
result = pfcore.least_squares(
    lambda rates, rng: moments(rates, rng) - observed,
    x0=[0.1, 0.03, 0.1, 0.01],
    bounds=(1e-5, 10),
    x_scale="log",
    sigma="auto",
    pass_rng=True,
    seed=0,
    max_nfev=600,
    workers=2,
    checkpoint="gene.checkpoint",
)
print(result.summary(NAMES))
result.plot(NAMES).savefig("gene.png")

errors = np.sqrt(np.diag(result.cov))
assert result.success and (np.abs(result.x - TRUE_RATES) < np.minimum(4 * errors, TRUE_RATES)).all()
