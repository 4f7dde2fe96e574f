"""Mangasarian's theorem, which makes an extremal a global optimum.

Let the final time be fixed, φ and the inequalities of g and ψ be convex, their equalities affine, and
H = L + λ(t)·f convex in (x, u) at each t, with the extremal's own costate. Then for any admissible (x, u)

    J − J* ≥ ∫ ∂(H + μ·g)/∂(x, u)·(x − x*, u − u*) + λ'·(x − x*) dt + (the like at the ends) = 0.

Convexity is needed only where an admissible path can go: within the declared bounds. The same holds
with events at fixed times whose jumps are affine, and whose costs and requirements are convex.
On an infinite horizon, `limit` takes the place of the end.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import cache, partial

import numpy as np
import sympy as sp
from scipy.special import comb

from bolza.problem.compile import Array
from bolza.problem.curve import element_times
from bolza.problem.endless import without_tail
from bolza.problem.equations import TIME, Equations, Relation, initial_symbol, symbol
from bolza.problem.events import event_expressions
from bolza.problem.intervals import Interval
from bolza.problem.solution import Solution
from bolza.problem.system import System
from bolza.verification.box import Box
from bolza.verification.catch import cannot_cross_zero, in_catches, stocks
from bolza.verification.curvature import Curvature
from bolza.verification.limit import holds_in_the_limit

PIECES = 200  # of the horizon, at least; bounds on a coefficient that varies are tighter on short pieces
MOST_STOCKS = 12  # states of a model that is tried again in other variables, which takes SymPy some time
# A costate that ends at zero does so only to the solution's accuracy. The first share of its greatest value
# in an element counts as zero there. So does its miss of λ(T) = ∂Λ/∂x in the last element, up to the second.
COSTATE_NOISE = 1e-6
COSTATE_MISS = 1e-2


def proves_global(system: System, solution: Solution) -> bool:
    """Whether the solution is a global optimum, provided that it meets the necessary conditions.

    False says only that there is no proof.
    """
    if system.free_end or not np.isfinite(np.append(solution.lam.coefficients, solution.objective)).all():
        return False
    equations, sign = system.graphs.equations, int(system.graphs.sign)
    if system.has_free_times or not _events_are_convex(system):
        return False
    costates, hamiltonian = system.derive(
        proves_global, lambda: _hamiltonian(replace(equations, running=system.graphs.running), sign)
    )
    along = _along_the_path(system, solution, costates)
    _narrow_to_domain(along, [hamiltonian, *(relation.expression for relation in equations.path)])
    if not (
        _is_convex(along, hamiltonian, equations.path) or _is_convex_in_catches(along, hamiltonian, solution)
    ):
        return False
    if (tail := system.problem.tail) and tail.steady:
        if not holds_in_the_limit(system, tail.steady, along):
            return False
        equations = replace(equations, terminal=without_tail(equations.terminal))
    ends = _at_the_ends(system)
    _narrow_to_domain(ends, [equations.terminal, *(relation.expression for relation in equations.boundary)])
    starts = (Relation(s.name, s.initial, True) for s in equations.states if s.initial is not None)
    return _is_convex(ends, sign * equations.terminal, (*equations.boundary, *starts))


def _events_are_convex(system: System) -> bool:
    """Affine jumps, and convex costs and requirements. Between two events at one instant no bound holds."""
    graphs, events = system.graphs, system.graphs.equations.events
    if not events:
        return True
    happens = system.jumps.happens
    several = (happens @ graphs.jumps.moves.any(axis=1)) & (happens.sum(axis=1) > 1)
    loose = graphs.jumps.moves.any(axis=0) & several.any()
    lower, upper = np.where(loose, [[-np.inf], [np.inf]], [system.x_lower, system.x_upper]) + system.datum
    for event in events:
        given = {TIME: [system.problem.number(time) for time in event.at], **dict(event.data)}
        chosen = {v.symbol: Interval(a, b) for v, a, b in zip(graphs.variables, lower, upper, strict=True)}
        box = Box(
            system,
            _parameters(system) | {name: Interval(*[np.array(v)] * 2) for name, v in given.items()},
            chosen,
        )
        jumps = (Relation(name, value, equality=True) for name, value in event.jump)
        if not _is_convex(box, int(graphs.sign) * event.cost, (*event.require, *jumps)):
            return False
    return True


def _is_convex(box: Box, cost: sp.Expr, relations: Iterable[Relation]) -> bool:
    curvature = Curvature(box)
    return curvature.convex(cost) and all(
        (curvature.affine if relation.equality else curvature.convex)(relation.expression)
        for relation in relations
    )


def _is_convex_in_catches(box: Box, hamiltonian: sp.Expr, solution: Solution) -> bool:
    """With u·x for u, where no admissible x is negative and the solution's own is positive."""
    system, equations = box.system, box.system.graphs.equations
    if system.n > MOST_STOCKS or system.graphs.jumps.moves.any():
        return False
    stock_of = system.derive(stocks, lambda: stocks(equations))
    series = solution.x.coefficients  # no Legendre polynomial exceeds 1
    least = (series[:, 0] - np.abs(series[:, 1:]).sum(axis=1)).min(axis=0)
    chosen = {name: box.ranges[name] for name in box.decisions}
    for i, state in enumerate(equations.states):
        if state.symbol not in stock_of.values():
            continue
        lower, upper = box.ranges[state.symbol]
        kept = system.initial[i] + system.datum[i] > 0 and system.derive(
            (cannot_cross_zero, i), partial(cannot_cross_zero, state)
        )
        if not (least[i] > 0 and (lower >= 0 or kept)):
            return False
        chosen[state.symbol] = Interval(max(lower, 0.0), upper)
    for control in stock_of:
        chosen[control] = Interval(0.0 if box.ranges[control].lower >= 0 else -np.inf, np.inf)

    def changed(expression: sp.Expr) -> sp.Expr:
        return system.derive((in_catches, expression), lambda: in_catches(expression, stock_of))

    path = (replace(relation, expression=changed(relation.expression)) for relation in equations.path)
    return bool(stock_of) and _is_convex(Box(system, box.ranges, chosen), changed(hamiltonian), path)


def _hamiltonian(equations: Equations, sign: int) -> tuple[list[sp.Symbol], sp.Expr]:
    """The costates' symbols, and H. A state on which nothing depends has no costate, and is left out."""
    relations = (relation.expression for relation in (*equations.path, *equations.boundary))
    used = set().union(*(e.free_symbols for e in (equations.running, equations.terminal, *relations)))
    used |= sp.Tuple(*(part for event in equations.events for part in event_expressions(event))).free_symbols
    used |= {s.symbol for s in equations.states if (s.lower, s.upper, s.final) != (None, None, None)}
    costates = [sp.Dummy(f"lambda{i}", real=True) for i in range(len(equations.states))]
    waiting, terms = dict(zip(costates, equations.states, strict=True)), [sign * equations.running]
    while reached := [lam for lam, state in waiting.items() if state.symbol in used]:
        for lam in reached:
            rate = waiting.pop(lam).rate
            terms.append(lam * rate)
            used |= rate.free_symbols
    return costates, sp.Add(*terms)


def _parameters(system: System) -> dict[sp.Symbol, Interval]:
    names = system.graphs.equations.parameters
    return {symbol(name): Interval(value, value) for name, value in zip(names, system.p, strict=False)}


def _along_the_path(system: System, solution: Solution, costates: list[sp.Symbol]) -> Box:
    graphs, lam = system.graphs, solution.lam
    cuts = np.linspace(0, 1, 2 + PIECES // len(lam.knots))
    edges, nudge = element_times(lam.knots, cuts), system.nudge(system.end)
    given = {TIME: Interval(edges[:, :-1].ravel() + nudge, edges[:, 1:].ravel() - nudge)}
    given |= zip(costates, map(Interval, *_costate_bounds(system, solution, cuts)), strict=False)
    names = (variable.symbol for variable in (*graphs.variables, *graphs.equations.controls))
    lower, upper = system.x_lower + system.datum, system.x_upper + system.datum
    bounds = map(Interval, [*lower, *system.u_lower], [*upper, *system.u_upper])
    return Box(system, _parameters(system) | given, dict(zip(names, bounds, strict=True)))


def _at_the_ends(system: System) -> Box:
    chosen = {}
    for i, variable in enumerate(system.graphs.variables):
        for name, value in ((initial_symbol, system.initial[i]), (symbol, system.final[i])):
            ends = (system.x_lower[i], system.x_upper[i]) if np.isnan(value) else (value, value)
            chosen[name(variable.name)] = Interval(*(end + system.datum[i] for end in ends))
    return Box(system, _parameters(system) | {TIME: Interval(system.end, system.end)}, chosen)


def _costate_bounds(system: System, solution: Solution, cuts: Array) -> tuple[Array, Array]:
    """[costate, piece]: a polynomial lies between the least and greatest of its Bernstein coefficients."""
    lam, n = solution.lam, system.n
    nodes, to_bernstein = _bernstein(lam.degree)
    values = lam.within(element_times(cuts, nodes).ravel())
    size = np.abs(values).max(axis=1)[:, None, None]
    first, last = solution.x(lam.knots[[0, -1]])
    miss = np.abs(values[-1, -1] - system.end_costates(first, last, solution.end, solution.nu)[1])
    noise = COSTATE_NOISE * size
    noise[-1] += np.where(miss <= COSTATE_MISS * size[-1], miss, 0.0)
    hull = to_bernstein @ values.reshape(len(values), len(cuts) - 1, len(nodes), -1)
    hull = np.where(np.abs(hull) <= noise, 0.0, hull).reshape(-1, len(nodes), n)
    return hull.min(axis=1).T, hull.max(axis=1).T


@cache
def _bernstein(degree: int) -> tuple[Array, Array]:
    """Nodes in [0, 1], and the matrix that takes values there to Bernstein coefficients."""
    nodes, k = np.linspace(0, 1, degree + 1), np.arange(degree + 1)
    return nodes, np.linalg.inv(comb(degree, k) * nodes[:, None] ** k * (1 - nodes[:, None]) ** (degree - k))


def _narrow_to_domain(box: Box, expressions: Iterable[sp.Expr]) -> None:
    """No admissible x is negative if the model takes a logarithm or a fractional power of c·x or c/x."""
    for expression in expressions:
        for name, factor, exponent in box.system.derive(
            (_roots, expression), lambda e=expression: [*_roots(e)]
        ):
            power, most = box.range(exponent)
            fractional = power == most and power % 1 != 0
            if name in box.decisions and fractional and box.range(factor)[0] > 0 < box.ranges[name].upper:
                box.ranges[name] = Interval(max(box.ranges[name].lower, 0.0), box.ranges[name].upper)


def _roots(expression: sp.Expr) -> Iterator[tuple[sp.Symbol, sp.Expr, sp.Expr]]:
    """(x, c, p) for each (c·x)^p or (c/x)^p that is evaluated at all times. A logarithm counts as a root."""
    if expression.func is sp.log or (expression.is_Pow and not expression.exp.is_Integer):
        base = expression.args[0]
        for factor in sp.Mul.make_args(base):
            name, power = factor.as_base_exp()
            if name.is_Symbol and power in (1, -1):
                yield name, base / factor, expression.exp if expression.is_Pow else sp.S.Half
    if expression.func is not sp.Piecewise:
        for argument in expression.args:
            yield from _roots(argument)
