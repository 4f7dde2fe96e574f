"""Equilibria, stability, cycles, bifurcations and feedback."""
