"""A density for repair times, from the few summaries that a report gives of them."""

import numpy as np

import pfcore

model = pfcore.fit_summary(mean=6.5, sd=4, quantiles={0.5: 5.5, 0.9: 12}, support=(0, 48))
print(model.message)
print(f"The chance of more than 16 hours is {1 - model.cdf(16):.1%}.")
model.plot().savefig("repairs.png")

hours = model.sample(100_000, seed=0)
assert model.converged and np.allclose(model.ppf([0.5, 0.9]), [5.5, 12])
assert abs(hours.mean() - 6.5) < 4 * 4 / np.sqrt(len(hours))
