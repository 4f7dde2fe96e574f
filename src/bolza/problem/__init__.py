"""The problem: its Pyomo model, its symbolic reading, and the readers of model files."""
