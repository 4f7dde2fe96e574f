"""The indirect route: Pontryagin's conditions and their solvers."""
