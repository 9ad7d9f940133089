"""The particle filter and the search."""
