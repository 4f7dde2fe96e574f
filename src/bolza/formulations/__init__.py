"""The ways of solving a problem: direct, indirect and feedback."""
