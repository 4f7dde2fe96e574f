"""The events of the standard form, as one graph for them all and as numbers.

At an event the state goes from x⁻ to J(t, x⁻), except that the variables which it renews take free values v.
It costs c(t, x⁻), and has rows r(t, x⁻, v) <= 0 or == 0: its own requirements, the bounds of what it renews,
and each limit on the states before and after. With G = c + κ·r + λ⁺·x⁺, Pontryagin's conditions there are

    λ⁻ = ∂G/∂x⁻,      ∂G/∂v = 0,      κ >= 0 and κ·r = 0 for the inequalities.

A held control u has λ_u' = −∂H/∂u, and λ_u⁻ = 0 at the end of its period. So ∂G/∂v = 0 says that ∫ ∂H/∂u dt
over the period vanishes, or presses u against a limit: the averaged minimum principle.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Protocol

import casadi as ca
import numpy as np
import sympy as sp

from bolza.problem.breakpoints import NONSMOOTH
from bolza.problem.compile import Array, Kernel, Mask, jacobian
from bolza.problem.curve import Curve
from bolza.problem.equations import Equations, Event, Variable


class Graphs(Protocol):
    """What the events take from the graphs of the rest of the problem."""

    equations: Equations
    variables: list[Variable]
    sign: float
    n: int
    t: ca.SX
    x: ca.SX
    x0: ca.SX
    lam: ca.SX
    p: ca.SX
    discount: ca.SX
    weight: ca.SX
    g: ca.SX
    mixed: Any
    equality: Any
    constraints: Any
    symbols: dict[sp.Symbol, ca.SX]

    def convert(self, expressions: Iterable[sp.Expr]) -> ca.SX: ...
    def datum_of(self, name: str) -> sp.Expr: ...
    def bounds_at_start(self, static: Variable) -> Sequence[tuple[str, sp.Expr]]: ...


@dataclass(frozen=True)
class Row:
    """A row of r. It applies where one of its `events` happens, or everywhere if it names none."""

    label: str
    events: tuple[int, ...]
    equality: bool = False
    constraint: int = -1  # the row of g that it repeats
    after: bool = False
    given: bool = False  # a bound on what is renewed, as opposed to a goal that may be out of reach


class JumpGraphs:
    """Kernels take (x⁻, x⁺, t, on, p). `on` says which events happen, then their data, then the nudge."""

    def __init__(self, graphs: Graphs, path: list[sp.Expr]) -> None:
        events, n = graphs.equations.events, graphs.n
        index = {variable.name: i for i, variable in enumerate(graphs.variables)}
        self.renews, self.moves = np.zeros((2, len(events), n), dtype=bool)
        self.data = [(k, datum, values) for k, event in enumerate(events) for datum, values in event.data]
        self.on, self.lam = ca.SX.sym("on", len(events) + len(self.data) + 1), graphs.lam
        graphs.symbols |= {datum: self.on[len(events) + i] for i, (_, datum, _) in enumerate(self.data)}
        self.rows: list[Row] = []
        state, self.cost, values = ca.SX(graphs.x), ca.SX(0), [ca.SX(0, 1)]
        for k, event in enumerate(events):
            self.renews[k, [index[name] for name in event.renew]] = True
            self.moves[k, [index[name] for name, _ in event.jump]] = True
            cost, required, jumped = self._happening(graphs, event, self.on[k], state)
            self.cost += graphs.sign * cost
            self.rows += [Row(r.label, (k,), r.equality) for r in event.require]
            values.append(required)
            for (name, _), value in zip(event.jump, ca.vertsplit(jumped), strict=False):
                state[index[name]] = ca.if_else(self.on[k], value, state[index[name]])
        self.renewable = self.renews.any(axis=0)
        for i in np.flatnonzero(self.renewable).tolist():
            own = tuple(np.flatnonzero(self.renews[:, i]).tolist())
            state[i] = ca.if_else(ca.sum1(self.on[list(own)]), graphs.x0[i], state[i])
            for label, bound in graphs.bounds_at_start(graphs.variables[i]):
                self.rows.append(Row(label, own, given=True))
                values.append(graphs.convert([bound]))
        self.after = state
        if events:
            values += self._limits(graphs, path)
        self.r = ca.densify(ca.vertcat(*values))
        self.equality = np.array([row.equality for row in self.rows], dtype=bool)
        self.kappa = ca.SX.sym("kappa", len(self.rows))
        self.sides = ca.vertcat(graphs.x, graphs.x0)
        self.inputs = [graphs.x, graphs.x0, graphs.t, self.on, graphs.p]
        self.G = self.cost / graphs.weight + ca.dot(self.kappa, self.r) + ca.dot(self.lam, self.after)
        self._interest = graphs.discount * self.cost / graphs.weight  # what the weight adds to ∂G/∂t

    @staticmethod
    def _happening(graphs: Graphs, event: Event, on: ca.SX, state: ca.SX) -> list[ca.SX]:
        """Its cost, requirements and new values. Where it does not happen, they need have no value."""
        own = [
            graphs.convert([event.cost]),
            graphs.convert(r.expression for r in event.require),
            graphs.convert(value - graphs.datum_of(name) for name, value in event.jump),
        ]
        guarded = ca.if_else(on, state, 0)  # or derivatives would carry a NaN back
        return [ca.if_else(on, v, 0) if v.numel() else v for v in ca.substitute(own, [graphs.x], [guarded])]

    def _limits(self, graphs: Graphs, path: list[sp.Expr]) -> list[ca.SX]:
        """A limit on the states stands again after the events that can change its value."""
        changes, values, nudge = self.renews | self.moves, [], self.on[-1]
        for c in np.flatnonzero(~graphs.mixed & ~graphs.equality).tolist():
            label, g = graphs.constraints[c].label, graphs.g[c]
            self.rows.append(Row(label, (), constraint=c))
            values += ca.substitute([g], [graphs.t], [graphs.t - nudge])
            own = tuple(
                np.flatnonzero(changes @ np.array(ca.which_depends(g, graphs.x), dtype=bool)).tolist()
            )
            if (leaps := path[c].has(*NONSMOOTH)) or own:
                self.rows.append(Row(label, () if leaps else own, constraint=c, after=True))
                values += ca.substitute([g], [graphs.t, graphs.x], [graphs.t + nudge, self.after])
        return values

    @cached_property
    def values(self) -> Kernel:
        """→ x⁺, c, r"""
        return Kernel(self.inputs, [self.after, self.cost, self.r])

    @cached_property
    def slopes(self) -> Kernel:
        """→ the derivatives of x⁺, c and r with respect to (x⁻, v)"""
        return Kernel(self.inputs, [jacobian(value, self.sides) for value in (self.after, self.cost, self.r)])

    @cached_property
    def gradient(self) -> Kernel:
        """(…, λ⁺, κ) → ∂G/∂(x⁻, v), ∂G/∂t, ∂G/∂p"""
        slopes = [ca.gradient(self.G, v) for v in (self.sides, self.inputs[2], self.inputs[4])]
        slopes[1] -= self._interest
        return Kernel([*self.inputs, self.lam, self.kappa], slopes)

    @cached_property
    def conditions(self) -> ca.Function:
        """(…, λ⁺, κ) → x⁺, r, ∂G/∂x⁻ and ∂G/∂v, for use within other graphs."""
        slopes = [ca.gradient(self.G, side) for side in self.inputs[:2]]
        return ca.Function("event", [*self.inputs, self.lam, self.kappa], [self.after, self.r, *slopes])

    @cached_property
    def curvature(self) -> Kernel:
        """(…, λ⁺, κ) → ∂²G/∂(x⁻, v)²"""
        second = jacobian(ca.gradient(self.G, self.sides), self.sides)
        return Kernel([*self.inputs, self.lam, self.kappa], [second])


class Jumps:
    """The instants at which events happen, at one set of parameter values. Arrays have a row for each."""

    def __init__(self, graphs: JumpGraphs, times: list[Array], p: Array, nudge: float) -> None:
        self.graphs, self.p = graphs, p
        self.times: Array = np.unique(np.concatenate([np.zeros(0), *times]))
        happens = (
            np.array([np.isin(self.times, own) for own in times], dtype=bool).reshape(len(times), len(self)).T
        )
        data = np.zeros((len(graphs.data), len(self)))
        for datum, (k, _, values) in zip(data, graphs.data, strict=True):
            datum[np.searchsorted(self.times, times[k])] = values
        self.happens: Mask = happens
        self.on = np.column_stack([happens, data.T, np.full(len(self), nudge)])
        self.renewed: Mask = happens @ graphs.renews
        self.applies: Mask = np.ones((len(self), len(graphs.rows)), dtype=bool)
        for column, row in zip(self.applies.T, graphs.rows, strict=True):
            column[:] = happens[:, list(row.events)].any(axis=1) if row.events else True
        self.index = {time: k for k, time in enumerate(self.times.tolist())}

    def __len__(self) -> int:
        return len(self.times)

    def sides(self, curve: Curve) -> tuple[Array, Array]:
        """A curve's values just before and just after."""
        return curve(self.times), curve(self.times, "right")

    def arguments(self, before: Array, after: Array) -> tuple[Array, ...]:
        return before, after, self.times[:, None], self.on, self.p

    def values(self, before: Array, after: Array) -> tuple[Array, Array, Array]:
        """x⁺ as it should be, c, and r, which is zero where it does not apply."""
        jumped, cost, rows = self.graphs.values(*self.arguments(before, after))
        return jumped, cost[:, 0], np.where(self.applies, rows, 0.0)

    def cost(self, x: Curve) -> float:
        return float(self.values(*self.sides(x))[1].sum()) if len(self) else 0.0

    def excess(self, rows: Array) -> Array:
        """By how much values of r break their rows."""
        return np.where(self.graphs.equality, np.abs(rows), rows)

    def passed(self, k: int, before: Array, after: Array) -> Array:
        """The state after one instant. Only the renewed entries of `after` count."""
        return self.graphs.values(before, after, self.times[k], self.on[k], self.p)[0][0]

    def multipliers(self, kappa: Array | None) -> Array:
        """κ of a solution, or zero for a guess that has none."""
        return np.zeros(self.applies.shape) if kappa is None or kappa.shape != self.applies.shape else kappa
