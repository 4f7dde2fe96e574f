"""What a template is written with: seeded choices, and the TOML text of a model."""

import json
import random


class Draw:
    """Choices from `random.random` alone, whose sequence is the same in every release of Python."""

    def __init__(self, seed):
        self._uniform = random.Random(seed).random

    def __call__(self, low, high):
        return float(f"{low + (high - low) * self._uniform():.3g}")

    def parameters(self, **ranges):
        return {name: self(*limits) for name, limits in ranges.items()}

    def choice(self, *options):
        return options[int(len(options) * self._uniform())]

    def power(self):
        """The exponent of a control's cost, which is linear as often as quadratic."""
        return self.choice("", "^2")

    def sometimes(self, *constraints):
        return self.choice([], list(constraints))


def model(parameters, end, states, controls, *, sense="minimize", running="", terminal="", path=(), final=()):
    """States are (rate, initial), controls are (min, max), and a free `end` is (min, max)."""

    def table(keys, values):
        pairs = (
            f"{key} = {json.dumps(value)}" for key, value in zip(keys, values, strict=True) if value != ""
        )
        return "{ " + ", ".join(pairs) + " }"

    lines = [
        f"parameters = {table(parameters, parameters.values())}",
        f"time.end = {table(('min', 'max'), end) if isinstance(end, tuple) else end}",
        *(f"states.{name} = {table(('rate', 'initial'), state)}" for name, state in states.items()),
        *(f"controls.{name} = {table(('min', 'max'), bounds)}" for name, bounds in controls.items()),
        f"objective = {table(('sense', 'running', 'terminal'), (sense, running, terminal))}",
        *(f"constraints.{k} = {json.dumps(rows)}" for k, rows in (("path", path), ("final", final)) if rows),
    ]
    return "\n".join(lines) + "\n"
