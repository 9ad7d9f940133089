"""Having a user's function called in other threads and processes."""
