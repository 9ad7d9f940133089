"""A folder for each family, and the registry that lists them."""
