"""A fitted density as users see it."""
