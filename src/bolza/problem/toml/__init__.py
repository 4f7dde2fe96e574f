"""The TOML model format."""

from bolza.problem.toml.reader import read_toml

__all__ = ["read_toml"]
