"""The catalogue: one Pyomo DAE file for each system."""
