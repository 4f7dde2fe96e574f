"""Least-squares fits of a model to observations, with their uncertainty."""
