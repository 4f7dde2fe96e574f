"""The problem in the one numerical form that the solvers share.

    minimise    φ(x(0), x(T), T) + ∫ L(t, x, u) dt
    subject to  x' = f(t, x, u),   g(t, x, u) <= 0 or == 0,   ψ(x(0), x(T), T) <= 0 or == 0

A maximised objective has its sign changed, a static variable is a state with rate 0 and a free start,
and every bound is a row of g or ψ. At the times of `jumps` the state may jump, at a cost and under
conditions. Each state is measured from its `datum`, which is usually zero.

In current value the integral is ∫ w·L dt, with the weight w = exp(−ρ·(t − start)). L, H and every multiplier
are then valued at their own time, so that λ' = ρ·λ − ∂H/∂x. φ, and the costs of events, stay present values.
"""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal

import casadi as ca
import numpy as np
import sympy as sp

from bolza.problem.compile import Array, Kernel, Matrix, jacobian, to_casadi
from bolza.problem.discounting import factored
from bolza.problem.equations import TIME, Equations, Relation, Variable, initial_symbol, symbol
from bolza.problem.jumps import JumpGraphs
from bolza.problem.overflow import without_overflow

MAX_CONSTRAINT_ORDER = 4


@dataclass(frozen=True)
class Constraint:
    """A row of g. A bound knows its variable's `index` and its `side`: -1 below, +1 above."""

    label: str
    kind: Literal["control", "state", "path"]
    equality: bool = False
    index: int = -1
    side: int = 0


@dataclass(frozen=True)
class Condition:
    """A row of ψ. `given` marks what describes the start, as opposed to a goal that may be out of reach."""

    label: str
    equality: bool
    given: bool = False
    constraint: int = -1  # the row of g that it repeats at the end


def _bounds(variable: Variable, value: sp.Expr, shown: str) -> Iterable[tuple[int, Relation]]:
    if variable.lower is not None:
        yield -1, Relation(f"{shown} >= {_brief(variable.lower)}", variable.lower - value)
    if variable.upper is not None:
        yield 1, Relation(f"{shown} <= {_brief(variable.upper)}", value - variable.upper)


def _brief(expression: sp.Expr) -> str:
    return f"{float(expression):.10g}" if expression.is_Number else str(expression)


def _dependence(values: ca.SX, variables: ca.SX) -> Any:
    """Which of the values depend on which of the variables, as a Boolean matrix."""
    pattern = np.zeros((values.numel(), variables.numel()), dtype=bool)
    if pattern.size:
        pattern[tuple(np.array(ca.jacobian_sparsity(values, variables).get_triplet(), dtype=int))] = True
    return pattern


class Graphs:
    """CasADi graphs of f, L, g, φ and ψ, with the parameters p left symbolic.

    The `dormant` rows of g are not expected to be active. They hold like any other, but give H no curvature.
    In `current` value, p ends with ρ and the start. They are given the model's own numbers, but stand apart
    from its parameters, so that a slope in one of those is w times that of the present value.
    """

    def __init__(
        self,
        equations: Equations,
        datum: tuple[float, ...] = (),
        dormant: frozenset[int] = frozenset(),
        current: bool = False,
    ) -> None:
        self.equations, self.dormant = equations, dormant
        self.variables: list[Variable] = [*equations.states, *equations.statics]
        self._from_datum = {
            name: name + sp.Rational(repr(value))
            for variable, value in zip(self.variables, datum, strict=False)
            for name in (variable.symbol, initial_symbol(variable.name))
            if value
        }
        self.sign = -1.0 if equations.sense == "maximize" else 1.0
        self.n, self.m = len(self.variables), len(equations.controls)
        self.t, self.p = ca.SX.sym("t"), ca.SX.sym("p", len(equations.parameters) + 2 * current)
        self.x, self.x0, self.lam = (ca.SX.sym(name, self.n) for name in ("x", "x0", "lam"))
        self.u = ca.SX.sym("u", self.m)
        self.symbols = {
            TIME: self.t,
            **{v.symbol: self.x[i] for i, v in enumerate(self.variables)},
            **{initial_symbol(v.name): self.x0[i] for i, v in enumerate(self.variables)},
            **{v.symbol: self.u[j] for j, v in enumerate(equations.controls)},
            **{symbol(name): self.p[k] for k, name in enumerate(equations.parameters)},
        }
        self.f = self.convert([*(s.rate for s in equations.states), *[sp.S.Zero] * len(equations.statics)])
        rate, self.running = factored(equations, equations.running) if current else (0, equations.running)
        self.L = self.sign * self.convert([self.running])
        self.discount, self.weight = ca.SX(0), ca.SX(1)
        if current:
            self.discount, origin = self.p[-2], self.p[-1]
            own, start = ca.vertsplit(self.convert([rate, equations.start]))
            self.weight = ca.exp(-self.discount * (self.t - origin))
            self.L *= ca.exp((self.discount - own) * (self.t - origin) - own * (origin - start))
        self.phi = self.sign * self.convert([equations.terminal])
        self.constraints, path = self._path_rows()
        self.g = self.convert(path)
        self.mixed = _dependence(self.g, self.u).any(axis=1)
        self.conditions, ends = self._end_rows(path)
        self.psi = self.convert(ends)
        self.equality = np.array([c.equality for c in self.constraints], dtype=bool)
        self.end_equality = np.array([c.equality for c in self.conditions], dtype=bool)
        self.goals = np.array([not c.given for c in self.conditions], dtype=bool)
        self.algebraic = np.array([c.algebraic for c in equations.controls], dtype=bool)
        self.mu, self.nu = ca.SX.sym("mu", len(path)), ca.SX.sym("nu", len(ends))
        self.H = self.L + ca.dot(self.lam, self.f)
        self.augmented = self.H + ca.dot(self.mu, self.g)
        self.at_the_end = self.goals & ~_dependence(self.psi, self.x0).any(axis=1)  # where ν is valued
        present = ca.vertcat(ca.SX(0, 1), *(self.weight if late else 1 for late in self.at_the_end))
        self.end_lagrangian = self.phi + ca.dot(self.nu * present, self.psi)
        self.jumps = JumpGraphs(self, path)

    def datum_of(self, name: str) -> sp.Expr:
        own = symbol(name)
        return self._from_datum.get(own, own) - own

    @staticmethod
    def bounds_at_start(static: Variable) -> list[tuple[str, sp.Expr]]:
        return [(r.label, r.expression) for _, r in _bounds(static, initial_symbol(static.name), static.name)]

    def _is_given(self, value: sp.Expr | None) -> bool:
        """Whether an initial value is a number. After a jump at the start it depends on what is chosen."""
        return value is not None and value.free_symbols <= set(map(symbol, self.equations.parameters))

    def convert(self, expressions: Iterable[sp.Expr]) -> ca.SX:
        # SymPy cancels the constants in (x + 1e5) − 1e5, and with them the rounding.
        moved = (self._past_bounds(sp.S(expression)).xreplace(self._from_datum) for expression in expressions)
        return to_casadi(map(without_overflow, moved), self.symbols)

    def _past_bounds(self, expression: sp.Expr) -> sp.Expr:
        """A static variable may rest on a bound at which u^1.5 ends, and rounding may take it further.

        Such a power goes on as zero, which keeps its value and its slope.
        """
        bounded = [v for v in self.equations.statics if v.lower is not None or v.upper is not None]
        if not bounded:
            return expression
        extended = {}
        for power in (p for p in expression.atoms(sp.Pow) if not p.exp.is_Integer and self._is_given(p.exp)):
            limits = (
                {v.symbol: b}
                for v in bounded
                if power.base.has(v.symbol)
                for b in (v.lower, v.upper)
                if b is not None
            )
            if any(power.base.xreplace(limit) == 0 for limit in limits):
                beyond = sp.And(sp.Le(power.base, 0), sp.Gt(power.exp, 1))
                base = sp.Piecewise((1, beyond), (power.base, True))
                extended[power] = sp.Piecewise((0, beyond), (sp.Pow(base, power.exp, evaluate=False), True))
        return expression.xreplace(extended)

    def _path_rows(self) -> tuple[list[Constraint], list[sp.Expr]]:
        rows: list[tuple[Constraint, sp.Expr]] = []
        groups: Any = (("control", self.equations.controls), ("state", self.equations.states))
        for kind, variables in groups:
            for index, variable in enumerate(variables):
                for side, bound in _bounds(variable, variable.symbol, variable.name):
                    rows.append((Constraint(bound.label, kind, False, index, side), bound.expression))
        rows += [(Constraint(r.label, "path", r.equality), r.expression) for r in self.equations.path]
        return [row for row, _ in rows], [expression for _, expression in rows]

    def _end_rows(self, path: list[sp.Expr]) -> tuple[list[Condition], list[sp.Expr]]:
        """ψ. State constraints stand here again at each free end, where they can carry an impulse."""
        equations = self.equations
        start: list[Relation] = []
        goal = list(equations.boundary)
        for s in equations.states:
            if s.initial is not None:
                label = f"the initial condition {s.name} = {_brief(s.initial)}"
                start.append(Relation(label, initial_symbol(s.name) - s.initial, True))
            if s.final is not None:
                label = f"the final condition {s.name} = {_brief(s.final)}"
                goal.append(Relation(label, s.symbol - s.final, True))
        for static in equations.statics:
            start += [Relation(*bound) for bound in self.bounds_at_start(static)]
        if isinstance(equations.end, Variable):
            start += [bound for _, bound in _bounds(equations.end, TIME, "final time")]
        at_start = {TIME: equations.start, **{v.symbol: initial_symbol(v.name) for v in self.variables}}
        statics = {v.symbol for v in equations.statics}
        free_start = statics | {s.symbol for s in equations.states if not self._is_given(s.initial)}
        free_end = statics | {TIME} | {s.symbol for s in equations.states if s.final is None}
        repeats = [-1] * len(goal)
        for c, (row, expression, mixed) in enumerate(zip(self.constraints, path, self.mixed, strict=True)):
            if mixed or row.equality:
                continue
            if expression.free_symbols & free_start:
                start.append(Relation(f"{row.label} at the start", expression.xreplace(at_start)))
            if expression.free_symbols & free_end:
                goal.append(Relation(f"{row.label} at the end", expression))
                repeats.append(c)
        rows = [Condition(r.label, r.equality, given=True) for r in start]
        rows += [Condition(r.label, r.equality, constraint=c) for r, c in zip(goal, repeats, strict=True)]
        return rows, [r.expression for r in start + goal]

    def bound_row(self, control: int, side: int) -> int | None:
        """The row of g that bounds a control on one side."""
        rows = enumerate(self.constraints)
        return next((c for c, r in rows if (r.kind, r.index, r.side) == ("control", control, side)), None)

    def excess(self, g: Array) -> Array:
        """By how much values of g, along the last axis, break their constraints."""
        return np.where(self.equality, np.abs(g), g)

    def end_excess(self, psi: Array) -> Array:
        """The same for values of ψ."""
        return np.where(self.end_equality, np.abs(psi), psi)

    def rate_of(self, values: ca.SX) -> ca.SX:
        """d/dt of functions of (t, x) along the dynamics."""
        return ca.jtimes(values, ca.vertcat(self.t, self.x), ca.vertcat(1, self.f))

    @cached_property
    def veiled(self) -> Any:
        """The limits on algebraic variables that the states alone determine: no control can clip them."""
        holds, steered = _dependence(self.g, self.u), ~self.algebraic
        for _ in range(self.m):
            steered = steered | holds[self.equality & holds[:, steered].any(axis=1)].any(axis=0)
        return self.mixed & ~self.equality & ~holds[:, steered].any(axis=1)

    @cached_property
    def _orders(self) -> tuple[Any, Any]:
        values = self.g
        order = np.zeros(len(self.constraints), dtype=int)
        reach = _dependence(values, self.u)
        for derivative in range(1, MAX_CONSTRAINT_ORDER + 1):
            waiting = ~reach.any(axis=1)
            if not waiting.any():
                break
            values = self.rate_of(values)
            order[waiting] = derivative
            reach[waiting] = _dependence(values, self.u)[waiting]
        return order, reach

    @property
    def order(self) -> Any:
        """How often each constraint must be differentiated before a control appears."""
        return self._orders[0]

    @property
    def reach(self) -> Any:
        """Which controls then appear: one row for each constraint."""
        return self._orders[1]

    @cached_property
    def out_of_reach(self) -> Any:
        """The limits on the states that only held controls and events can keep. They bind at instants."""
        beyond = ~self.reach.any(axis=1) | (self.algebraic.all() & ~self.mixed)
        return beyond & ~self.equality & bool(self.equations.events)

    @cached_property
    def steers(self) -> Any:
        """[state, control]: whether the state's rate holds the control."""
        return _dependence(self.f, self.u)

    @cached_property
    def reach_through_states(self) -> Any:
        """The controls that first move the states in each mixed constraint.

        One of them must hold it once its own controls are taken, as when a slack rests on its bound.
        """
        moves, steers = _dependence(self.f, self.x), self.steers & ~self.algebraic
        states = _dependence(self.g, self.x) & self.mixed[:, None]
        states[self.veiled] |= states[self.equality].any(axis=0)
        found = states @ steers
        for _ in range(MAX_CONSTRAINT_ORDER):
            states = states @ moves
            found = np.where(found.any(axis=1, keepdims=True), found, states @ steers)
        return found

    @cached_property
    def slack(self) -> Any:
        """The controls that move no state."""
        return ~self.steers.any(axis=0) & ~self.implicit

    @cached_property
    def coupling(self) -> Any:
        """Which entries of ∂²H/∂u² are not identically zero, constraints included."""
        return self.coupling_without(self.dormant)

    def coupling_without(self, rows: Iterable[int]) -> Any:
        others = sorted(set(range(len(self.constraints))).difference(rows))
        augmented = sum((self.mu[c] * self.g[c] for c in others), self.H)
        return _dependence(ca.gradient(augmented, self.u), self.u)

    @cached_property
    def quadratic(self) -> bool:
        """Whether the dynamics and constraints are linear, and the costs at most quadratic."""
        every = ca.vertcat(self.x0, self.x, self.u)
        costs = ca.gradient(self.L + self.phi, every)
        return bool(ca.is_linear(ca.vertcat(self.f, self.g, self.psi, costs), every))

    @cached_property
    def linear(self) -> Any:
        """The controls in which H is linear. Their optima are bang-bang or singular."""
        return ~np.diag(self.coupling) & ~self.implicit

    @cached_property
    def implicit(self) -> Any:
        """Algebraic variables, and the controls that act through them."""
        return self.algebraic | _dependence(self.g, self.u)[self.equality].any(axis=0)

    @cached_property
    def point(self) -> Kernel:
        """(t, x, u, p) → f, L, g"""
        return Kernel([self.t, self.x, self.u, self.p], [self.f, self.L, self.g])

    @cached_property
    def slopes(self) -> Kernel:
        """(t, x, u, p) → the derivatives of f, L and g with respect to (x, u)"""
        both = ca.vertcat(self.x, self.u)
        return Kernel([self.t, self.x, self.u, self.p], [jacobian(v, both) for v in (self.f, self.L, self.g)])

    @cached_property
    def hamiltonian(self) -> Kernel:
        """(t, x, u, λ, μ, p) → H, and the derivatives ∂t, ∂x, ∂u, ∂²u of H + μ·g"""
        in_u = ca.gradient(self.augmented, self.u)
        slopes = [ca.gradient(self.augmented, v) for v in (self.t, self.x)]
        outputs = [self.H, *slopes, in_u, jacobian(in_u, self.u)]
        return Kernel([self.t, self.x, self.u, self.lam, self.mu, self.p], outputs)

    @cached_property
    def ends(self) -> Kernel:
        """(x(0), x(T), T, p) → φ, ψ, and their derivatives with respect to (x(0), x(T), T)"""
        every = ca.vertcat(self.x0, self.x, self.t)
        outputs = [self.phi, self.psi, ca.gradient(self.phi, every), jacobian(self.psi, every)]
        return Kernel([self.x0, self.x, self.t, self.p], outputs)

    @cached_property
    def first_state(self) -> Kernel:
        """(x(0), p) → the same, with each state that has an initial value set to it"""
        values = [getattr(v, "initial", None) for v in self.variables]
        own = [
            self.x0[i] if value is None else self.convert([value - self.datum_of(self.variables[i].name)])
            for i, value in enumerate(values)
        ]
        return Kernel([self.x0, self.p], [ca.vertcat(*own)])

    @cached_property
    def outputs(self) -> Kernel:
        """(t, x, u, p) → the algebraic variables that were substituted"""
        return Kernel([self.t, self.x, self.u, self.p], [self.convert(e for _, e in self.equations.outputs)])

    @cached_property
    def data(self) -> Kernel:
        """p → bounds of x and u, initial and final values (NaN where free), horizon, breakpoints, events"""
        equations = self.equations

        def column(values: Iterable[sp.Expr | None], absent: float) -> ca.SX:
            return ca.vertcat(ca.SX(0, 1), *(absent if v is None else self.convert([v]) for v in values))

        def from_datum(variable: Variable, key: str) -> sp.Expr | None:
            value = getattr(variable, key, None)
            return value - self.datum_of(variable.name) if self._is_given(value) else None

        end = equations.end
        times = [equations.start, *((end.lower, end.upper) if isinstance(end, Variable) else (end, end))]
        columns: list[ca.SX | Matrix] = []
        for group in (self.variables, equations.controls):
            columns += [
                column((from_datum(v, "lower") for v in group), -np.inf),
                column((from_datum(v, "upper") for v in group), np.inf),
            ]
        columns += [
            column((from_datum(v, key) for v in self.variables), np.nan) for key in ("initial", "final")
        ]
        marks = [equations.breakpoints, *(event.at for event in equations.events)]
        return Kernel([self.p], [*columns, column(times, np.nan), *map(self.convert, marks)])
