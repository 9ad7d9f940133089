"""Splines for each column, and bounded potentials for their dependence."""
