"""What all families share: their interfaces, their densities' parts, and the core's solvers."""
