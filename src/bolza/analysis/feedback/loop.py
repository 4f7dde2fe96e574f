"""The nonlinear model under a feedback law."""

from __future__ import annotations

import casadi as ca
import numpy as np
from numpy.typing import ArrayLike

from bolza.analysis.feedback.system import Controlled, Law
from bolza.analysis.fixed_controls import SLACK
from bolza.analysis.flow import measure
from bolza.problem.compile import Array
from bolza.problem.symbolic import magnitude

REACHED = 1e-4  # the share of its largest deviation within which a state must end
SETTLED = 0.02  # the customary band for a settling time
MAX_STEPS = 20_000  # a law that switches back and forth without end would take them all


class Run:
    """One run from the model's start, with each control clipped to its bounds."""

    def __init__(self, system: Controlled, law: Law, end: float) -> None:
        self.system, self.law = system, law
        field = system.steered()
        self.path = measure(
            field, field.start, end, MAX_STEPS, lambda t, x: system.parameters(self.controls(t, x))
        )

    def controls(self, t: ArrayLike, points: Array) -> Array:
        return self.system.clip(self.law(t, points[..., self.system.kept]))

    def integral(self, rate: ca.SX) -> float:
        nodes, weights = (part.ravel() for part in self.path.quadrature())
        points, field = self.path.at(nodes), self.system.field
        p = self.system.parameters(self.controls(nodes, points))
        return float(weights @ field.call(field.kernel([rate]), points, nodes, p)[0][:, 0])

    def saturation(self, target: Array) -> Array:
        """For how long each control is clipped, before the run has all but reached the target."""
        nodes, weights = (part.ravel() for part in self.path.quadrature())
        asked = self.law(nodes, self.path.at(nodes)[:, self.system.kept])
        clipped = (asked != self.system.clip(asked)) & (nodes < self.last_beyond(target, REACHED))[:, None]
        durations: Array = weights @ clipped
        return durations

    def deviation(self, target: Array) -> Array:
        """At each step, the largest distance of a state from the target, relative to its own greatest."""
        away = np.abs(self.path.x[:, self.system.kept] - target)
        floor = 1e-5 * self.system.field.scale[self.system.kept]  # below this the integrator's error shows
        relative: Array = (away / np.maximum(away.max(axis=0), floor)).max(axis=1)
        return relative

    def last_beyond(self, target: Array, band: float) -> float:
        """The time from which the deviation stays within a band; the end, if it never does."""
        deviation, times = self.deviation(target), self.path.time
        last = np.flatnonzero(deviation > band).max(initial=-1)
        if last < 0 or last == len(times) - 1:
            return float(times[0 if last < 0 else -1])
        return float(np.interp(band, deviation[[last + 1, last]], times[[last + 1, last]]))

    def reaches(self, target: Array) -> bool:
        """A run that stopped early, as at a kink on the target, must have rested for half its time."""
        times, share = self.path.time, 0.95 if self.path.ending == "done" else 0.5
        return bool(self.last_beyond(target, REACHED) < times[0] + share * np.ptp(times))

    def objective(self) -> tuple[float, list[str]]:
        """The model's objective, for a run over its horizon, and the constraints that the run breaks."""
        plant, path = self.system.plant, self.path
        model, statics = plant.system, [plant.inputs[v.name] for v in plant.equations.statics]
        first, last = (np.append(x, statics) for x in path.x[[0, -1]])
        terminal, ends = model.ends(first, last, path.time[-1])
        value = (
            self.integral(self.system.field.graph([plant.equations.running])) + model.graphs.sign * terminal
        )
        slack = 1e-6 * np.abs(path.x).max()
        broken = [
            c.label
            for c, v in zip(model.graphs.conditions, ends, strict=True)
            if (abs(v) if c.equality else v) > slack
        ]
        return value, broken

    def violations(self) -> list[str]:
        """The bounds on states and the path constraints that the run breaks."""
        system, path = self.system, self.path
        field, relations = system.field, [r for r in system.plant.equations.path if not r.equality]
        rows = [r.expression for r in relations]
        kernel = field.kernel([field.graph(rows), field.graph(map(magnitude, rows))])
        excess, size = field.call(
            kernel, path.x, path.time, system.parameters(self.controls(path.time, path.x))
        )
        broken = [
            r.label
            for r, flag in zip(relations, (excess > SLACK * size.max(axis=0)).any(axis=0), strict=True)
            if flag
        ]
        for name, values in field.named(path.x).items():
            (lower, upper), slack = system.plant.bounds[name], SLACK * np.abs(values).max()
            broken += [f"{name} >= {lower:g}"] if values.min() < lower - slack else []
            broken += [f"{name} <= {upper:g}"] if values.max() > upper + slack else []
        return broken
