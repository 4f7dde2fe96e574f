"""Optimal control whose answers can be trusted."""
