"""The command line. `main` is the console script; `run` is the same inside a process that goes on."""

from bolza.cli.app import main, run

__all__ = ["main", "run"]
