"""A user's function: its variables, the calls that are made of it, and their log."""
