"""Food webs of growing size."""

from __future__ import annotations

from collections.abc import Iterator
from pathlib import Path
from random import Random

from benchmarks.contenders import DRIVERS, ours, peer
from benchmarks.measure import Run, medians
from benchmarks.tables import table

SIZES = (10, 50, 100)
ELEMENTS = 40  # of Opti's mesh, for the middle size
_CAP, _REPEATS = 180.0, 3


def food_web(species: int) -> str:
    """A seeded Lotka-Volterra web in which each species eats up to three below it, and all rest at 1.

    It starts away from rest. One species in five is harvested, within bounds, to bring the web back.
    """
    random = Random(species)
    effects = [{i: -random.uniform(0.2, 0.5)} for i in range(species)]
    for predator in range(1, species):
        for prey in random.sample(range(predator), min(predator, 3)):
            attack = random.uniform(0.2, 0.8)
            effects[prey][predator], effects[predator][prey] = -attack, attack * random.uniform(0.3, 0.6)
    harvested = range(4, species, 5)
    lines = ["time.end = 15"]
    for i, row in enumerate(effects):
        growth = " + ".join(f"{a:.3f}*(x{j} - 1)" for j, a in row.items()) + f" - u{i}" * (i in harvested)
        start = random.uniform(1.5, 2) if i in harvested else random.uniform(0.5, 1.5)
        lines.append(f'states.x{i} = {{ rate = "x{i}*({growth})", initial = {start:.3f} }}')
    lines += [f"controls.u{i} = {{ min = 0, max = 0.4 }}" for i in harvested]
    cost = [*(f"(x{i} - 1)^2" for i in range(species)), *(f"0.5*u{i}^2" for i in harvested)]
    return "\n".join([*lines, f'objective = {{ sense = "minimize", running = "{" + ".join(cost)}" }}\n'])


def _row(contender: str, species: int, run: Run, outcome: str) -> list[object]:
    memory = [f"{size:.0f} MB" if run.value else "" for size in (run.peak, run.added)]
    return [contender, species, outcome, f"{run.seconds:.2f} s", *memory]


def _verdict(run: Run) -> str:
    return run.value[1] if run.value else "capped" if run.capped else "failed"


def _ratio(over: Run, under: Run, measured: str) -> str:
    return f"{getattr(over, measured) / getattr(under, measured):.2f}" if over.value and under.value else ""


def measure(folder: Path) -> Iterator[str]:
    paths = [folder / f"web-{size}.toml" for size in SIZES]
    for size, path in zip(SIZES, paths, strict=True):
        path.write_text(food_web(size))
    tasks: list[tuple[object, ...]] = [(ours, driver, path, {}) for driver in DRIVERS for path in paths]
    opti, *runs = medians((peer, "CasADi Opti", paths[1], ELEMENTS), *tasks, cap=_CAP, repeats=_REPEATS)
    rows, ratios, outcome = [], [], "unverified" if opti.value else _verdict(opti)
    for i, driver in enumerate(DRIVERS):
        small, middle, large = own = runs[i * len(SIZES) : (i + 1) * len(SIZES)]
        rows += [_row(f"bolza, {driver}", n, run, _verdict(run)) for n, run in zip(SIZES, own, strict=True)]
        growth = [_ratio(large, small, measured) for measured in ("seconds", "added")]
        ratios.append([driver, *growth, _ratio(middle, opti, "seconds")])
        if opti.value and _verdict(middle) == "verified":
            outcome = f"{abs(opti.value / middle.value[0] - 1):.0e} from bolza's objective"
    rows.append(_row(f"CasADi Opti, {ELEMENTS} elements", SIZES[1], opti, outcome))
    yield table(["contender", "species", "result", "time", "peak memory", "added memory"], rows)
    header = [f"{what}, {SIZES[2]} species ÷ {SIZES[0]}" for what in ("time", "added memory")]
    yield table(["driver", *header, f"time ÷ Opti's, {SIZES[1]} species"], ratios)
