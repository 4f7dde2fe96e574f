"""The solve of a Pyomo model that has no symbolic reading."""
