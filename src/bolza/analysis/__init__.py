"""Equilibria, stability, cycles and bifurcations."""
