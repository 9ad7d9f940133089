"""The user's own potentials, on a box or on a list of states."""
