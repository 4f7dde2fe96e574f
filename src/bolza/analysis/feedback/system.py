"""A model seen as x' = f(t, x, u)."""

from __future__ import annotations

from collections.abc import Callable, Mapping

import casadi as ca
import numpy as np
import sympy as sp
from numpy.typing import ArrayLike

from bolza.analysis.field import Field
from bolza.analysis.fixed_controls import Plant
from bolza.errors import InputError
from bolza.problem.compile import Array, Kernel, jacobian
from bolza.problem.equations import symbol
from bolza.problem.problem import Problem

Law = Callable[[ArrayLike, Array], Array]  # (times, points) → controls, before clipping


class Controlled:
    """The field holds every state. Feedback sees only the `kept` ones: the rest merely accumulate."""

    def __init__(self, problem: Problem, named: set[str], laws: Mapping[str, sp.Expr]) -> None:
        self.plant = plant = Plant(problem)
        equations = plant.equations
        self.controls = [control.name for control in equations.controls if not control.algebraic]
        if not self.controls:
            raise InputError(
                f"{problem.name} has no control to feed back to; `bolza analyze` shows its stability"
            )
        self.field = field = plant.field({})
        used = {name for name in field.names if any(law.has(symbol(name)) for law in laws.values())}
        costed = {
            n
            for n in field.names
            if not plant.is_cost(n) and (equations.running + equations.terminal).has(symbol(n))
        }
        self.left_out = plant.accumulators({}, named | used | costed)
        self.states = [name for name in field.names if name not in self.left_out]
        self.kept = [field.names.index(name) for name in self.states]
        self._slots = [field.parameters.index(name) for name in self.controls]
        self.lower, self.upper = np.array([plant.bounds[name] for name in self.controls]).T
        self.idle = field.p[self._slots]
        self.x, self.u = field.x[self.kept], field.graph(map(symbol, self.controls))
        self.f = field.f[self.kept]
        self._slopes = field.kernel(
            [self.f, jacobian(self.f, self.x), jacobian(self.f, self.u), field.gross[self.kept]]
        )
        self.autonomous = not ca.depends_on(self.f, field.t)
        self.populations = field.faces[self.kept]  # they cannot cross zero while the controls are idle

    def holding(self, u: Array, field: Field) -> Field:
        """A field with the controls at these values."""
        for name, value in zip(self.controls, u.tolist(), strict=True):
            field = field.with_value(name, value)
        return field

    def levels(self) -> Array:
        """Rows of controls: each in turn at either bound, or far out if it has none, and then all at once."""
        far = 1e6 * (1 + np.abs(self.idle))
        ends, alone = self.clip(np.array([-far, far])), np.eye(len(self.controls), dtype=bool)
        return np.vstack([*(np.where(alone, end, self.idle) for end in ends), ends])

    def steered(self) -> Field:
        """The field, in which a state counts as a population only if no control can take it below zero."""
        field = self.holding(self.idle, self.field)
        rates = np.vstack([self.holding(u, field).rates_at_zero() for u in self.levels()])
        field.faces = self.field.faces & ~(np.abs(rates) > 0).any(axis=0)
        field.positive = self.field.positive and not (rates < 0).any()
        return field

    def parameters(self, u: Array) -> Array:
        p = np.tile(self.field.p, (*u.shape[:-1], 1))
        p[..., self._slots] = u
        return p

    def whole(self, x: Array) -> Array:
        """Points in the kept states, completed with the others' initial values."""
        points = np.tile(self.field.start, (*x.shape[:-1], 1))
        points[..., self.kept] = x
        return points

    def call(self, kernel: Kernel, t: ArrayLike | None, x: Array, u: Array) -> list[Array]:
        return self.field.call(kernel, self.whole(x), t, self.parameters(u))

    def linearise(self, t: ArrayLike | None, x: Array, u: Array) -> list[Array]:
        """f, A, B and the gross flows."""
        return self.call(self._slopes, t, x, u)

    def clip(self, u: Array) -> Array:
        return np.minimum(np.maximum(u, self.lower), self.upper)

    def running_cost(self) -> ca.SX:
        """The model's cost rate, to be minimised, with that of any cost state folded in."""
        equations = self.plant.equations
        states = [state for state in equations.states if self.plant.is_cost(state.name)]
        rate = equations.running + sum(equations.terminal.diff(s.symbol) * s.rate for s in states)
        return self.plant.system.graphs.sign * self.field.graph([rate])
