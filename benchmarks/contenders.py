"""Each contender's warm-up, and the work that is timed. Both run in the measuring process.

The warm-up solves other problems, so libraries are loaded but nothing about the timed problem is known.
"""

from __future__ import annotations

import shutil
from collections.abc import Callable
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from benchmarks.statement import CASES, Statement

_WARM_UPS = [CASES / "catalyst-mixing.toml", CASES.with_name("field") / "batch-reactor.toml"]
_MODULES = {"CasADi Opti": "opti", "yapss": "pseudospectral", "pyomo.dae": "dae"}

DRIVERS = ["casadi", *["cyipopt"] * bool(find_spec("cyipopt"))]
PEERS = ["CasADi Opti", *["yapss"] * bool(find_spec("yapss")), *["pyomo.dae"] * bool(shutil.which("ipopt"))]


def peer(name: str, path: Path, elements: int) -> Callable[[], float]:
    solve = import_module(f"benchmarks.peers.{_MODULES[name]}").solve
    for other in _WARM_UPS:
        solve(Statement(other), 10)
    problem = Statement(path)
    return lambda: solve(problem, elements)


def warm_bolza(driver: str, **options: Any) -> Any:
    import bolza

    for other in _WARM_UPS:
        bolza.solve(other, solver=driver, **options)
    return bolza


def ours(driver: str, path: Path, options: dict[str, Any]) -> Callable[[], tuple[float, str]]:
    bolza = warm_bolza(driver, **(options | {"elements": 10} if "elements" in options else {}))

    def work() -> tuple[float, str]:
        result = bolza.solve(path, solver=driver, **options)
        return result.objective, result.verdict

    return work
