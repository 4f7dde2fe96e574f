"""What every package speaks of: a problem, its equations, their numerical form, and a solution."""
