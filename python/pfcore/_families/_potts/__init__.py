"""Categories and their pairs."""
