"""Argument checks, errors, files and progress bars."""
