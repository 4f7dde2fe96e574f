"""The exceptions that bolza raises on purpose."""


class BolzaError(Exception):
    """Base of bolza's own errors. The message is written for the user."""


class InputError(BolzaError, ValueError):
    """A model, file or option is wrong. The command line exits with status 2."""


class SimulationError(BolzaError):
    """An integration could not reach the end of the horizon."""
