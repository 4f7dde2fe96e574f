"""Running the routes, comparing them, and giving the verdict."""
