"""Pyomo DAE models: their symbolic reading, and their discretisation."""
