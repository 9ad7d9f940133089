"""Monomials."""
