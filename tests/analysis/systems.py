"""Small TOML models, written in one line of a test."""

import tempfile
from pathlib import Path

from bolza.readers.load import load_problem


def text(states, parameters=(), *, end=50, controls=(), running=None):
    """`states` maps a name to (rate, initial value), and `controls` a name to its bounds or None."""
    lines = ["[parameters]", *(f"{name} = {value!r}" for name, value in dict(parameters).items())]
    lines += ["[time]", f"end = {end}"]
    for name, (rate, initial) in states.items():
        lines += [f"[states.{name}]", f'rate = "{rate}"', f"initial = {initial!r}"]
    for name, bounds in dict(controls).items():
        lines += [f"[controls.{name}]", *([f"min = {bounds[0]}", f"max = {bounds[1]}"] if bounds else [])]
    if running:
        lines += ["[objective]", 'sense = "minimize"', f'running = "{running}"']
    return "\n".join(lines)


def system(*arguments, **options):
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "system.toml"
        path.write_text(text(*arguments, **options), encoding="utf-8")
        return load_problem(path)


def at(analysis, *point):
    """The one equilibrium at a point."""
    (found,) = [
        e
        for e in analysis.equilibria
        if all(abs(x - y) <= 1e-9 * (abs(y) or 1) for x, y in zip(e.state.values(), point, strict=True))
    ]
    return found
