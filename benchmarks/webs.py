"""Food webs of growing size."""

from __future__ import annotations

from collections.abc import Iterator
from pathlib import Path
from random import Random

from benchmarks.contenders import DRIVERS, ours
from benchmarks.measure import medians
from benchmarks.tables import table

SIZES = (5, 50)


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


def measure(folder: Path) -> Iterator[str]:
    paths = [folder / f"web-{size}.toml" for size in SIZES]
    for size, path in zip(SIZES, paths, strict=True):
        path.write_text(food_web(size))
    rows = []
    for driver in DRIVERS:
        small, large = medians(*((ours, driver, path, {}) for path in paths))
        cells = [
            "capped" if run.capped else f"{run.value[1]}, {run.seconds:.2f} s, {run.peak:.0f} MB"
            for run in (small, large)
        ]
        rows.append(
            [driver, *cells, f"{large.seconds / small.seconds:.0f}", f"{large.peak / small.peak:.1f}"]
        )
    yield table(["driver", *(f"{size} species" for size in SIZES), "time ×", "peak memory ×"], rows)
