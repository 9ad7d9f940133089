"""The interfaces that a family implements, and what families share."""
