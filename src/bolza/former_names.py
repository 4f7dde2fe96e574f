"""Modules that have moved, under the names by which released pickles and copied runners ask for them."""

from __future__ import annotations

import functools
import sys
from importlib import import_module
from importlib.machinery import ModuleSpec
from typing import Any

_MOVED = {
    "formulations.feedback": "analysis.feedback",
    "problem.load": "readers.load",
    "problem.pyomo": "readers.pyomo",
    "problem.python_file": "readers.python_file",
    "reporting.analysis": "api.analyze",
    "reporting.analysis_figures": "reporting.figures.analysis",
    "reporting.audit": "api.audit",
    "reporting.comparing": "api.compare",
    "reporting.derivation": "reporting.formulas.conditions",
    "reporting.deriving": "api.derive",
    "reporting.files": "reporting.storage.files",
    "reporting.loading": "api.load",
    "reporting.notation": "reporting.formulas.notation",
    "reporting.result": "api.result",
    "reporting.simulation": "api.simulate",
    "reporting.solving": "api.solve",
    "reporting.stabilization": "api.stabilize",
    "reporting.style": "reporting.figures.style",
    "reporting.sweeping": "api.sweep",
    "verification.outcome": "solving.result_data",
}


class _Finder:
    """Asked last, so only for a missing module. Its stand-in hands out the new one's names."""

    def find_spec(self, name: str, *_: Any) -> ModuleSpec | None:
        for old, new in _MOVED.items():
            if f"{name}.".startswith(f"bolza.{old}."):
                return ModuleSpec(name, self, origin=name.replace(old, new, 1), is_package=True)  # type: ignore[arg-type]
        return None

    def create_module(self, spec: ModuleSpec) -> None:
        """Python's own kind of module will do."""

    def exec_module(self, module: Any) -> None:
        module.__getattr__ = functools.partial(getattr, import_module(module.__spec__.origin))


sys.meta_path.append(_Finder())
