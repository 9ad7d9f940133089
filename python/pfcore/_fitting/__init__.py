"""Calling the solvers of the core, and reporting on them."""
