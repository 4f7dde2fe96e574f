"""Studies made of several solves and simulations: sweeps and comparisons of strategies, as plain data."""
