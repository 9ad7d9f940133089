"""Fitting any family of callbacks on a box."""
