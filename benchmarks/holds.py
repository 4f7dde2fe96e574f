"""A control that is held for 36 and for 365 periods."""

from __future__ import annotations

from collections.abc import Iterator
from pathlib import Path

from benchmarks.contenders import DRIVERS, ours
from benchmarks.measure import medians
from benchmarks.tables import table

COUNTS = (36, 365)
_EPIDEMIC = """\
time.end = 365
states.S = { rate = "-(1 - u)*0.2*S*I", initial = 0.99 }
states.I = { rate = "(1 - u)*0.2*S*I - 0.1*I", initial = 0.01 }
controls.u = { min = 0, max = 0.8, hold = "365/periods" }
"""
MODELS = {
    "regulator": """\
time.end = 2
states.x = { rate = "-x + u", initial = 3 }
controls.u = { hold = "2/periods" }
objective = { sense = "minimize", running = "x^2 + u^2" }
""",
    "epidemic": _EPIDEMIC + 'objective = { sense = "minimize", running = "10*I + u^2" }\n',
    "capped epidemic": _EPIDEMIC
    + 'objective = { sense = "minimize", running = "u^2" }\nconstraints.path = ["I <= 0.04"]\n',
    "singular fishery": """\
time.end = 365
states.x = { rate = "0.05*x*(1 - x) - u*x", initial = 0.2 }
controls.u = { min = 0, max = 0.08, hold = "365/periods" }
objective = { sense = "maximize", running = "u*x" }
""",
}


def measure(folder: Path) -> Iterator[str]:
    rows = []
    for name, text in MODELS.items():
        paths = [folder / f"{name.replace(' ', '-')}-{count}.toml" for count in COUNTS]
        for count, path in zip(COUNTS, paths, strict=True):
            path.write_text(f"parameters.periods = {count}\n{text}")
        for driver in DRIVERS:
            few, many = medians(*((ours, driver, path, {}) for path in paths))
            cells = [
                "capped" if run.capped else f"{run.value[1]}, {run.seconds:.2f} s" for run in (few, many)
            ]
            rows.append([name, driver, *cells, f"{many.seconds / few.seconds:.1f}"])
    yield table(["problem", "driver", *(f"{count} periods" for count in COUNTS), "time ×"], rows)
