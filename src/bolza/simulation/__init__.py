"""Integration of a model under a given control."""
