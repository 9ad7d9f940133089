"""What a filter minimises: a family's moments, or a user's function."""
