"""Whole tables: a margin for each kind of column, joined by a mixture of latent Gaussians."""
