"""Pontryagin's conditions in SymPy, and the audit of a user's."""
