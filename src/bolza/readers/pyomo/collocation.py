"""pyomo.dae's collocation on given elements, in time that grows linearly with their number.

Pyomo's transformation does the work. It is given the points ready made, because it would round them to six
decimals, and difference formulas that look an element up in a table, where its own search the whole set.
"""

from __future__ import annotations

import bisect
import contextlib
import functools
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.polynomial import legendre
from pyomo.core import Constraint, Expression, quicksum
from pyomo.core.expr import LinearExpression, MonomialTermExpression
from pyomo.dae import DerivativeVar, Integral

from bolza.clock import check_grace
from bolza.errors import InputError
from bolza.problem.compile import Array
from bolza.problem.layout import Layout
from bolza.readers.pyomo import internals
from bolza.readers.pyomo.blame import NoEntry, for_user
from bolza.readers.pyomo.internals import stored
from bolza.readers.pyomo.layout import VARIABLES, split, time_position, time_set, timed

_ROUNDED = 5.1e-7  # how far a rule that rounds times to six decimals, as Pyomo does, can miss a point


@dataclass(frozen=True, eq=False)
class Element:
    """The polynomial through 0 and the collocation points of [0, 1], in Lagrange's basis ℓ."""

    nodes: Array  # 0, then the collocation points
    slopes: Array  # [i, j] is ℓ_j'(node i)
    end: Array  # ℓ_j(1)
    weights: Array  # of the quadrature on the collocation points


@functools.cache
def element(scheme: str, degree: int) -> Element:
    """Legendre points are the roots of P_n, and Radau points those of P_n - P_(n-1), moved to [0, 1]."""
    series = np.zeros(degree + 1)
    series[-2:] = (-1 if scheme == "radau" else 0), 1
    roots = np.sort(legendre.legroots(series).real)  # NumPy 2.5 gives them as complex numbers
    roots -= legendre.legval(roots, series) / legendre.legval(roots, legendre.legder(series))
    if scheme == "radau":
        roots[-1] = 1.0
    x = np.concatenate([[-1.0], roots])
    lagrange = np.linalg.inv(legendre.legvander(x, degree))
    return Element(
        nodes=(x + 1) / 2,
        slopes=2 * legendre.legval(x, legendre.legder(lagrange)).T,
        end=lagrange.sum(axis=0),
        weights=np.linalg.inv(legendre.legvander(roots, degree - 1))[0],
    )


class Grid:
    """The points of a mesh in the model's own time. `knots` keeps the numbers that index the model.

    `points` are given where Pyomo has placed them, and so rounded them.
    """

    def __init__(
        self, knots: list[float], degree: int, scheme: str, points: list[float] | None = None
    ) -> None:
        self.knots, self.degree, self.scheme = knots, degree, scheme
        self.element = element(scheme, degree)
        edges = np.array(knots, dtype=float)
        self.widths = np.diff(edges)
        table = (edges[:-1, None] + np.outer(self.widths, self.element.nodes)).tolist()
        for row, left, right in zip(table, knots, knots[1:], strict=False):
            row[0] = left
            if scheme == "radau":
                row[-1] = right
        if points is not None:
            starts = range(0, len(points) - degree, degree + (scheme != "radau"))
            table = [points[start : start + degree + 1] for start in starts]
        self.table: list[list[float]] = table  # each element's start and collocation points
        self.points = sorted({*knots, *(time for row in table for time in row)})
        if len(self.points) != 1 + len(table) * (degree + (scheme != "radau")) or self.widths.min() <= 0:
            raise InputError("the element boundaries must increase, by more than rounding")
        self.collocation = [time for row in table for time in row[1:]]
        self.idle = knots[:1] if scheme == "radau" else knots  # where no equation is collocated
        self.weights: list[float] = np.outer(self.widths, self.element.weights).ravel().tolist()

    def slopes(self, values: Array) -> Array:
        """The derivative of the polynomials through values at the points; from the left at a Radau knot."""
        places = np.searchsorted(self.points, self.table)
        rates = values[places] @ self.element.slopes.T / self.widths[:, None]
        found = np.full(len(values), rates[-1, -1])
        found[places[:, 0]] = rates[:, 0]
        found[places[:, 1:]] = rates[:, 1:]
        return found


def integrand(integral: Any, key: Any) -> Callable[[Any], Any]:
    """The function of time under an Integral."""
    rule, block = internals.integrand_rule(integral), integral.parent_block()
    index = () if key is None else key if type(key) is tuple else (key,)

    def at(time: Any) -> Any:
        if (value := for_user(rule, block, *index[: integral.loc], time, *index[integral.loc :])) is None:
            raise InputError(
                f"the rule of {integral.name} returns nothing at some times; give it a value at all"
            )
        return value

    return at


def _combination(coefficients: list[float], variables: list[Any]) -> Any:
    return LinearExpression(list(map(MonomialTermExpression, zip(coefficients, variables, strict=True))))


def _lookup(data: dict[Any, Any], *index: Any) -> Any:
    return data[index if len(index) > 1 else index[0]]


def _difference_formula(grid: Grid) -> Callable[..., Any]:
    """The derivative of a state at each collocation point, in the form that Pyomo's schemes have."""
    rows = (grid.element.slopes[1:] / grid.widths[:, None, None]).reshape(-1, grid.degree + 1).tolist()
    stencils = (row for row in grid.table for _ in range(grid.degree))
    formulas = dict(zip(grid.collocation, zip(rows, stencils, strict=True), strict=True))

    def at(state: Callable[[float], Any], time: float) -> Any:
        if time not in formulas:
            raise IndexError(time)  # Pyomo's signal that this is no collocation point
        check_grace()
        coefficients, stencil = formulas[time]
        return _combination(coefficients, list(map(state, stencil)))

    return lambda state, _: functools.partial(at, state)


def collocate(model: Any, grid: Grid) -> list[tuple[Any, Callable[[Any], Any]]]:
    """Discretise in place. The Integrals are left at zero, and returned with their integrands."""
    time = time_set(model)
    integrals = []
    for integral in list(model.component_objects(Integral)):
        integral.parent_block().reclassify_component_type(integral, Expression)
        for key, entry in integral.items():
            entry.set_value(0)
            integrals.append((entry, integrand(integral, key)))
    remove_points(model, set(time).difference(grid.points))
    time.update(grid.points)
    internals.set_elements(time, grid.knots)
    _add_variables(model, grid)
    derivatives = list(model.component_objects(DerivativeVar))
    for derivative in derivatives:
        derivative.set_derivative_expression(functools.partial(_lookup, stored(derivative.get_state_var())))
        if grid.scheme == "legendre":
            _add_continuity(derivative, grid)
    collocation = internals.GivenCollocation(_difference_formula(grid), grid.element.slopes, grid.element.end)
    collocation.apply_to(model, nfe=len(grid.table), ncp=grid.degree, scheme=internals.SCHEMES[grid.scheme])
    time.get_discretization_info().update(nfe=len(grid.table), tau_points=grid.element.nodes.tolist())
    return integrals


@contextlib.contextmanager
def between_grid_points(model: Any, layout: Layout, grid: Grid) -> Iterator[None]:
    """Let rules ask for a variable at any time of the horizon, as a delay does, and get its polynomial."""
    states, points = set(layout.states), set(grid.points)

    def lookup(variable: Any, index: Any) -> Any:
        series, time = split(variable.name, index, time_position(variable) or 0)
        if time in points:
            return internals.make_entry(variable, index)
        if (
            series.name not in layout.series
            or not grid.points[0] - _ROUNDED <= time <= grid.points[-1] + _ROUNDED
        ):
            raise NoEntry(f"{variable.name} has no entry {index}")
        after = bisect.bisect(grid.points, time)
        nearest = min(grid.points[max(after - 1, 0) : after + 1], key=lambda point: abs(point - time))
        if abs(nearest - time) <= _ROUNDED and (nearest not in grid.idle or series.name in states):
            return variable[series.at(nearest)]
        row = grid.table[min(max(bisect.bisect(grid.knots, time), 1), len(grid.table)) - 1]
        nodes = row if series.name in states else row[1:]
        basis = [
            math.prod((time - other) / (node - other) for other in nodes if other != node) for node in nodes
        ]
        return _combination(basis, [variable[series.at(node)] for node in nodes])

    with contextlib.ExitStack() as stack:
        for variable in {id(variable): variable for variable, _ in timed(model, VARIABLES)}.values():
            stack.enter_context(internals.any_index(variable, functools.partial(lookup, variable)))
        yield


def quadrature(values: list[Any], grid: Grid) -> Any:
    """Σ h·w·value over the collocation points, which has the order of the collocation itself."""
    return quicksum(weight * value for weight, value in zip(grid.weights, values, strict=True))


def remove_points(model: Any, points: set[float]) -> None:
    if not points:
        return
    for component in model.component_objects():
        if hasattr(component, "is_reference") and (position := time_position(component)) is not None:
            for index in [index for index in stored(component) if split("", index, position)[1] in points]:
                del stored(component)[index]
    time = time_set(model)
    kept = [point for point in time if point not in points]
    time.clear()
    time.update(kept)


def _add_variables(model: Any, grid: Grid) -> None:
    """Where no rule depends on time, copy one new entry, as Pyomo does when it first builds a Var."""
    for variable, series in timed(model, VARIABLES):
        uniform, first = all(rule is None or rule.constant() for rule in internals.var_rules(variable)), None
        for index in map(series.at, grid.points):
            if index in stored(variable):
                continue
            if first is None or not uniform:
                first = internals.make_entry(variable, index)
            else:
                internals.copy_entry(variable, first, index)


def _add_continuity(derivative: Any, grid: Grid) -> None:
    """Join the elements under the name that Pyomo would use, so that it leaves this to us."""
    state, (time,) = derivative.get_state_var(), derivative.get_continuousset_list()
    position, ends = time_position(state), grid.element.end.tolist()
    stencils = dict(zip(grid.knots[1:], grid.table, strict=True))
    assert position is not None

    def joined(_: Any, *index: Any) -> Any:
        series, knot = split("", index, position)
        if knot not in stencils:
            return Constraint.Skip
        return state[series.at(knot)] == _combination(ends, [state[series.at(t)] for t in stencils[knot]])

    name = f"{state.local_name}_{time.local_name}_cont_eq"
    derivative.parent_block().add_component(name, Constraint(derivative.index_set(), rule=joined))
