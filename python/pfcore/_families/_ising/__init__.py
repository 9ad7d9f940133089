"""Spins and their pairs."""
