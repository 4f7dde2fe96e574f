"""Optimal control whose answers can be trusted.

The names in `__all__` are the public interface. Each is imported on first use, so that `import bolza`
loads no numerical library.
"""

from __future__ import annotations

import sys
from importlib import import_module
from typing import TYPE_CHECKING

from bolza import errors, host  # noqa: F401 (catching an error must not wait for a turn)

__version__ = "0.1.0"

_HOMES = {
    "BolzaError": "bolza.errors",
    "InputError": "bolza.errors",
    "SimulationError": "bolza.errors",
    "Result": "bolza.reporting.result",
    "solve": "bolza.reporting.solving",
    "load": "bolza.reporting.loading",
    "Sweep": "bolza.reporting.sweeping",
    "sweep": "bolza.reporting.sweeping",
    "Comparison": "bolza.reporting.comparing",
    "compare": "bolza.reporting.comparing",
    "Simulation": "bolza.reporting.simulation",
    "simulate": "bolza.reporting.simulation",
    "Derivation": "bolza.reporting.deriving",
    "derive": "bolza.reporting.deriving",
    "Audit": "bolza.reporting.audit",
    "audit": "bolza.reporting.audit",
    "Analysis": "bolza.reporting.analysis",
    "analyze": "bolza.reporting.analysis",
    "Stabilization": "bolza.reporting.stabilization",
    "stabilize": "bolza.reporting.stabilization",
}

__all__ = [
    "Analysis",
    "Audit",
    "BolzaError",
    "Comparison",
    "Derivation",
    "InputError",
    "Result",
    "Simulation",
    "SimulationError",
    "Stabilization",
    "Sweep",
    "analyze",
    "audit",
    "compare",
    "derive",
    "load",
    "simulate",
    "solve",
    "stabilize",
    "sweep",
]

if TYPE_CHECKING:  # editors see each name with its signature, and a misspelt one as an error
    from bolza.errors import BolzaError, InputError, SimulationError
    from bolza.reporting.analysis import Analysis, analyze
    from bolza.reporting.audit import Audit, audit
    from bolza.reporting.comparing import Comparison, compare
    from bolza.reporting.deriving import Derivation, derive
    from bolza.reporting.loading import load
    from bolza.reporting.result import Result
    from bolza.reporting.simulation import Simulation, simulate
    from bolza.reporting.solving import solve
    from bolza.reporting.stabilization import Stabilization, stabilize
    from bolza.reporting.sweeping import Sweep, sweep
else:

    def __getattr__(name):
        if name not in _HOMES:
            raise AttributeError(f"module 'bolza' has no attribute {name!r}")
        if _HOMES[name] not in sys.modules:
            with host.turn():  # two threads that import the same libraries can see them half made
                import_module(_HOMES[name])
        return getattr(import_module(_HOMES[name]), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
