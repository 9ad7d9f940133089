"""Posteriors for simulators: priors, rounds of simulation, the verdict and the result."""
