"""The TOML model format."""
