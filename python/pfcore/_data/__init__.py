"""Tables and their rows, from arrays, data frames and files."""
