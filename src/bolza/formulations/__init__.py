"""The equations of the direct and the indirect route, and their solvers."""
