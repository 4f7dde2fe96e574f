"""Optimal control whose answers can be trusted.

The names in `__all__` are the public interface. Each is imported on first use, so that `import bolza`
loads no numerical library.
"""

from __future__ import annotations

import sys
from importlib import import_module
from typing import TYPE_CHECKING

from bolza import errors, former_names, host  # noqa: F401 (catching an error must not wait for a turn)

__version__ = "0.1.0"

_MODULES = {
    "errors": "BolzaError InputError SimulationError",
    "readers.load": "catalogue",
    "api.analyze": "analyze Analysis",
    "api.audit": "audit Audit",
    "api.compare": "compare Comparison",
    "api.derive": "derive Derivation",
    "api.fit": "fit Fit",
    "api.load": "load",
    "api.read": "read Model",
    "api.report": "report",
    "api.result": "Result",
    "api.simulate": "simulate Simulation",
    "api.solve": "solve",
    "api.stabilize": "stabilize Stabilization",
    "api.sweep": "sweep Sweep",
}
_HOMES = {name: f"bolza.{module}" for module, names in _MODULES.items() for name in names.split()}

if TYPE_CHECKING:  # editors see each name with its signature, and a misspelt one as an error
    from bolza.api.analyze import Analysis as Analysis, analyze as analyze
    from bolza.api.audit import Audit as Audit, audit as audit
    from bolza.api.compare import Comparison as Comparison, compare as compare
    from bolza.api.derive import Derivation as Derivation, derive as derive
    from bolza.api.fit import Fit as Fit, fit as fit
    from bolza.api.load import load as load
    from bolza.api.read import Model as Model, read as read
    from bolza.api.report import report as report
    from bolza.api.result import Result as Result
    from bolza.api.simulate import Simulation as Simulation, simulate as simulate
    from bolza.api.solve import solve as solve
    from bolza.api.stabilize import Stabilization as Stabilization, stabilize as stabilize
    from bolza.api.sweep import Sweep as Sweep, sweep as sweep
    from bolza.errors import (
        BolzaError as BolzaError,
        InputError as InputError,
        SimulationError as SimulationError,
    )
    from bolza.readers.load import catalogue as catalogue
else:
    __all__ = sorted(_HOMES)

    def __getattr__(name):
        if name not in _HOMES:
            raise AttributeError(f"module 'bolza' has no attribute {name!r}")
        if _HOMES[name] not in sys.modules:
            with host.turn():  # two threads that import the same libraries can see them half made
                import_module(_HOMES[name])
        return getattr(import_module(_HOMES[name]), name)


def __dir__() -> list[str]:
    return [*_HOMES, "__version__"]
