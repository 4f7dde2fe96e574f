"""Each contender's warm-up, and the work that is timed. Both run in the measuring process.

The warm-up solves problems of its own, so libraries are loaded but nothing about the timed problem is known.
"""

from __future__ import annotations

import functools
import shutil
from collections.abc import Callable
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from benchmarks.statement import Statement

_WARM_UPS = sorted(Path(__file__).with_name("warm-ups").glob("*.toml"))
_PEERS = {  # the module, its options, and whether what it needs is installed
    "CasADi Opti": ("opti", {}, True),
    "Opti, stepwise": ("opti", {"steps": True}, True),
    "yapss": ("pseudospectral", {}, bool(find_spec("yapss"))),
    "pyomo.dae": ("dae", {}, bool(shutil.which("ipopt"))),
}

DRIVERS = ["casadi", *["cyipopt"] * bool(find_spec("cyipopt"))]
PEERS = [name for name, (_, _, installed) in _PEERS.items() if installed]


@functools.cache
def warm_peer(name: str) -> Callable[[Statement, int, float], float]:
    module, options, _ = _PEERS[name]
    solve = functools.partial(import_module(f"benchmarks.peers.{module}").solve, **options)
    for other in _WARM_UPS:
        solve(Statement(other), 10, 1e-8)
    return solve


def peer(
    name: str,
    path: Path,
    elements: int,
    accuracy: float = 1e-8,
    size: float = 1.0,
    share: float | None = None,
) -> Callable[[], float]:
    """`size` is that of the objective. With a `share`, the problem is `Scaled`, at no charge."""
    solve = warm_peer(name)
    if share is None:
        problem, accuracy = Statement(path), accuracy * min(size, 1.0)
    else:
        from benchmarks.scaling import Scaled  # late, or SciPy would count in every peer's memory

        problem = Scaled(path, share, size)
    return lambda: problem.unit * solve(problem, elements, accuracy)


@functools.cache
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
