"""Checking a hand derivation against the model that it is about."""
