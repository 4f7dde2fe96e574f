"""Each peer solves a `Statement` on a number of equal elements, and returns the objective."""
