"""The simulator: SciPy's LSODA, which switches to a stiff method by itself, restarted at every knot."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import casadi as ca
import numpy as np
import sympy as sp
from scipy.integrate import Radau, odeint

from bolza.clock import check_grace, time_left
from bolza.errors import SimulationError
from bolza.host import without_warnings
from bolza.problem.compile import Array
from bolza.problem.curve import Curve, legendre_basis
from bolza.problem.graphs import Graphs
from bolza.problem.system import System

RTOL = 1e-11  # a thousandth of the default tolerance of a solve, so that the replay's own error is unseen
MAX_STEPS = 200_000  # between two output times
_STIFF = 1e4  # e-foldings of the fastest decay, between two knots
_STIFF_STEPS = 2000
_ALGEBRAIC_ITERATIONS = 50
_GIVE = 1e-2  # of a chosen control beside an algebraic one, which does nearly all wherever it can
_Lsoda = Mapping[str, Any]  # the keywords of odeint that hold for a whole run


@dataclass(frozen=True, eq=False)
class Run:
    """One row for each time. `cost` is ∫L so far, in the minimising sign of `System`."""

    time: Array
    x: Array
    u: Array
    cost: Array
    evaluations: int = 0  # of the rates
    sides: Any = None  # [before or after, instant of `System.jumps`, state]

    def at_events(self, system: System) -> tuple[float, Array]:
        """The cost of the events, and their rows r."""
        if not system.jumps:
            return 0.0, np.zeros(system.jumps.applies.shape)
        _, cost, rows = system.jumps.values(*self.sides)
        return float(cost.sum()), rows


def _compile(
    graphs: Graphs, degree: int, feedback: Mapping[int, sp.Expr], clip: bool, movable: tuple[int, ...]
) -> list[ca.Function]:
    """The rates of (x, cost), their Jacobian, the applied control, and Newton's step towards the equalities.

    All take one packed argument. Its `held` is added to the `movable` controls, so that the equalities hold.
    The last two are left out where the curve alone gives the control.
    """
    n, m = graphs.n, graphs.m
    time, cost, window = ca.SX.sym("time"), ca.SX.sym("cost"), ca.SX.sym("window", 4)
    lower, upper, held, give = (ca.SX.sym(name, m) for name in ("lower", "upper", "held", "give"))
    coefficients = ca.SX.sym("c", m, degree + 1)
    z = (time - window[0]) / window[1]
    basis = [ca.SX(1), z]
    for k in range(1, degree):
        basis.append(((2 * k + 1) * z * basis[k] - k * basis[k - 1]) / (k + 1))
    inside = ca.fmin(ca.fmax(time, window[2]), window[3])
    u = ca.densify(ca.mtimes(coefficients, ca.vertcat(*basis[: degree + 1])))
    for j, law in feedback.items():
        u[j] = ca.substitute(graphs.convert([law]), graphs.t, inside)
    if clip:
        u = ca.if_else(u < lower, lower, ca.if_else(u > upper, upper, u)) if m else u
    solved = list(movable)
    for j in solved:
        u[j] += held[j]
    rates = ca.vertcat(graphs.f, graphs.weight * graphs.L)
    rates, g = ca.substitute([rates, graphs.g], [graphs.t, graphs.u], [inside, u])
    state = ca.vertcat(graphs.x, cost)
    slopes, step = ca.jacobian(rates, state), ca.SX.zeros(m)
    if solved:  # Newton's step for the algebraic variables, and their effect on the Jacobian
        residual, unknown = g[np.flatnonzero(graphs.equality).tolist()], held[solved]
        normals, right = ca.jacobian(residual, unknown), ca.horzcat(residual, ca.jacobian(residual, state))
        if normals.is_square():
            newton = ca.solve(normals, right)
        else:  # the least step, with each control weighted by what it may give
            across = ca.mtimes(ca.diag(give[solved] ** 2), normals.T)
            newton = ca.mtimes(across, ca.solve(ca.mtimes(normals, across), right))
        step[solved] = newton[:, 0]
        slopes -= ca.mtimes(ca.jacobian(rates, unknown), newton[:, 1:])
    packed = ca.vertcat(time, state, held, window, ca.vec(coefficients), lower, upper, give, graphs.p)
    results = (rates, ca.reshape(slopes.T, (n + 1) ** 2, 1), u, ca.vertcat(step, u))
    needed = results[: 4 if solved else 3 if feedback else 2]
    return [ca.Function("simulate", [packed], [ca.densify(result)]) for result in needed]


class _Model:
    """The right-hand side on one element at a time, evaluated in place."""

    def __init__(
        self, system: System, degree: int, feedback: Mapping[int, sp.Expr], clip: bool, sizes: Array | None
    ) -> None:
        n, m, graphs = system.n, system.m, system.graphs
        self.projects = sizes is not None
        movable = tuple(np.flatnonzero(graphs.implicit if self.projects else graphs.algebraic).tolist())
        key = ("simulate", degree, tuple(feedback.items()), clip, movable)
        functions = system.derive(key, lambda: _compile(graphs, degree, feedback, clip, movable))
        self._sizes = np.zeros(m) if sizes is None else sizes
        give = self._sizes * np.where(graphs.algebraic, 1.0, _GIVE)
        self.packed = np.zeros(functions[0].numel_in(0))
        parts = np.split(self.packed, np.cumsum([1, n + 1, m, 4, m * (degree + 1)]))
        _, self.state, self.held, self.window, self.coefficients, rest = parts
        rest[:] = np.concatenate([system.u_lower, system.u_upper, give, system.p])
        self.variables, self.evaluations = system.graphs.variables, 0
        self.implicit = bool(system.graphs.algebraic.any())
        self.rates = self._bind(functions[0], (n + 1,), self.implicit)
        self.slopes = self._bind(functions[1], (n + 1, n + 1), self.implicit)
        self.responds = len(functions) > 2  # the control depends on the state
        if self.responds:
            self._bound_control = self._bind(functions[2], (m,), self.implicit)
        if movable:
            self._step = self._bind(functions[3], (2, m), False)

    def _bind(self, function: ca.Function, shape: tuple[int, ...], settle: bool) -> Callable[..., Array]:
        buffer, run = function.buffer()
        result, packed, state = np.zeros(shape), self.packed, self.state
        buffer.set_arg(0, packed.data)
        buffer.set_res(0, result.reshape(-1).data)
        timed = bool(np.isfinite(time_left()))

        def call(values: Array, t: float, _owner: object = buffer) -> Array:
            self.evaluations += 1
            if timed:
                check_grace()
            if settle:
                self.settle(values, t)
            packed[0] = t
            state[:] = values
            run()
            return result

        return call

    def settle(self, values: Array, t: float) -> bool:
        """Meet the equalities by Newton's method: from the curve if that nearly does, else from the last."""
        if self.projects:
            self.held[:] = 0
        before = self.held.copy()
        step = np.zeros_like(before)
        for _ in range(_ALGEBRAIC_ITERATIONS):
            proposed, u = self._step(values, t)
            if not np.isfinite(proposed).all():  # left the equations' domain: go half way back
                step /= 2
                self.held += step
                continue
            step = proposed.copy()
            self.held -= step
            if (np.abs(step) <= 1e-9 * (np.abs(u) + self._sizes) + 1e-15 * np.abs(self.held)).all():
                return True
        if not np.isfinite(self.held).all():
            self.held[:] = before
        return False

    def controls(self, values: Array, times: Array) -> Array:
        rows = [self._bound_control(row, t).copy() for row, t in zip(values, times, strict=True)]
        return np.array(rows).reshape(len(times), len(self.held))


def integrate(
    system: System,
    times: Array,
    initial: Array,
    control: Curve,
    *,
    feedback: Mapping[int, sp.Expr] | None = None,
    clip: bool = True,
    rtol: float = RTOL,
    size: Array | None = None,
    restarts: Mapping[float, Array] | None = None,
    max_steps: int = MAX_STEPS,
    control_size: Array | None = None,
    renewed: Curve | None = None,
    explain: bool = True,
) -> Run:
    """Integrate state and running cost from `initial` at times[0], and sample them at the sorted `times`.

    The integrator restarts at each knot of `control`, each breakpoint of the model, and all through a brief
    pulse. A time that stands twice at a knot gets the left and then the right limit of the control.
    `feedback` replaces controls, by index, with expressions in time, states and parameters. `clip` holds
    controls to their bounds. `size` is, for each state and the cost, the magnitude below which accuracy is
    absolute. At the knots named in `restarts`, the state is reset. Raises SimulationError when the end
    cannot be reached; to `explain` why takes a second run. At an event the state jumps, and what is set free
    takes its value from the curve of states `renewed`, or else stays as it is.

    Algebraic variables follow the root that they start near. With `control_size`, the curve holds them too,
    and at each time it is moved to the nearest point that meets the equalities. So it can go round a circle.
    """
    start, end = float(times[0]), float(times[-1])
    model = _Model(system, control.degree, feedback or {}, clip, control_size)
    inner = np.union1d(control.knots, system.breakpoints(end))
    edges = [start, *inner[(inner > start) & (inner < end)].tolist(), end]
    edges = system.resolving_pulses(np.array(edges)).tolist()
    values = np.append(np.asarray(initial, dtype=float), 0.0)
    if size is None:
        size = 1e-3 * np.where(values == 0, np.abs(values[values != 0]).min(initial=1.0), np.abs(values))
    nudge = system.nudge(end)
    stops = [
        *np.minimum(
            np.searchsorted(times, edges[1:-1], "left") + 1, np.searchsorted(times, edges[1:-1], "right")
        ),
        len(times),
    ]
    pieces = np.clip(np.searchsorted(control.knots, edges[:-1], "right") - 1, 0, len(control.knots) - 2)
    states, controls = np.empty((len(times), system.n + 1)), np.empty((len(times), system.m))
    row, settings = 0, {"Dfun": model.slopes, "rtol": rtol, "atol": rtol * size, "mxstep": max_steps}
    jumps = system.jumps
    sides = np.full((2, len(jumps), system.n), np.nan)
    if jumps and renewed:
        sides[1] = renewed(jumps.times, "right")
    with without_warnings():
        for left, right, piece, stop in zip(edges, edges[1:], pieces, stops, strict=False):
            a, b = control.knots[piece : piece + 2]
            model.window[:] = (a + b) / 2, (b - a) / 2, left + nudge, right - nudge
            model.coefficients[:] = control.coefficients[piece].ravel()
            if restarts and left in restarts:
                values[:-1] = restarts[left]
            if (k := jumps.index.get(left)) is not None:
                sides[0, k] = values[:-1]
                sides[1, k] = values[:-1] = jumps.passed(k, sides[0, k], sides[1 if renewed else 0, k])
            if model.implicit and left == start and not model.settle(values, left):
                raise SimulationError(_no_root(system, left))
            held = model.held.copy()
            path = _advance(model, values, left, right, times[row:stop], settings)
            model.held[:] = held
            if path is None:
                raise SimulationError(_why_stopped(model, values, left, right, settings) if explain else "")
            values = path[-1]
            states[row:stop] = path[:-1]
            if model.responds:
                controls[row:stop] = model.controls(path[:-1], times[row:stop])
            row = stop
    if not model.responds:
        own = np.repeat(pieces, np.diff(stops, prepend=0))
        a, b = control.knots[own], control.knots[own + 1]
        controls = (
            legendre_basis((times - a) / (b - a), control.degree)[:, None] @ control.coefficients[own]
        )[:, 0]
        controls = np.clip(controls, system.u_lower, system.u_upper) if clip else controls
    return Run(times, states[:, :-1], controls, states[:, -1], model.evaluations, sides)


def _no_root(system: System, time: float) -> str:
    labels = " and ".join(row.label for row in system.graphs.constraints if row.equality)
    return f"no solution of {labels} was found at t = {time:.6g}"


def _advance(
    model: _Model, values: Array, left: float, right: float, times: Array, settings: _Lsoda
) -> Array | None:
    """The values at `times` and then at `right`, if that is reached."""
    resolution = 1e-13 * max(abs(left), abs(right))  # LSODA refuses a first step shorter than this
    grid = np.concatenate([[left], times, [right]])
    grid[grid < left + resolution] = left
    path, info = odeint(model.rates, values, grid, tcrit=[right], full_output=True, **settings)
    solved: Array = path[1:]
    if right - left <= resolution or (
        info["message"] == "Integration successful." and np.isfinite(path).all()
    ):
        return solved
    return _stiffly(model, values, grid, settings) if info["message"].startswith("Excess work") else None


def _stiffly(model: _Model, values: Array, grid: Array, settings: _Lsoda) -> Array | None:
    """LSODA can overlook stiffness where it restarts on a slow manifold. Radau's method then takes over."""
    rates = np.linalg.eigvals(np.nan_to_num(model.slopes(values, grid[0]), posinf=0.0, neginf=0.0))
    if -rates.real.min() * (grid[-1] - grid[0]) < _STIFF:
        return None
    solver = Radau(
        lambda t, y: model.rates(y, t).copy(),
        grid[0],
        values,
        grid[-1],
        rtol=max(settings["rtol"], 1e-13),
        atol=settings["atol"],
        jac=lambda t, y: model.slopes(y, t).copy(),
    )
    path = np.tile(values, (len(grid), 1))
    with suppress(ValueError):  # a rate that is not a number
        for _ in range(min(settings["mxstep"], _STIFF_STEPS)):
            if solver.step():
                break
            within = (grid > solver.t_old) & (grid <= solver.t)
            path[within] = solver.dense_output()(grid[within]).T
            if solver.status == "finished":
                return path[1:]
    return None


def _why_stopped(model: _Model, values: Array, left: float, right: float, settings: _Lsoda) -> str:
    """Repeat a failed stretch, watching for the first rate that is not a number."""
    names = [f"the rate of {v.name}" for v in model.variables] + ["the running cost"]
    last = [left, values]
    undefined: list[str] = []

    def watched(state: Array, t: float) -> Array:
        rates = model.rates(state, t)
        if not undefined and np.isfinite(state).all():
            last[:] = t, state.copy()
            if not np.isfinite(rates).all() and np.abs(state).max() < 1e100:
                at = ", ".join(
                    f"{v.name} = {x:.6g}" for v, x in zip(model.variables[:6], state, strict=False)
                )
                undefined.append(
                    f"{names[np.argmin(np.isfinite(rates))]} is not a number at t = {t:.6g} ({at})"
                )
        return rates

    odeint(watched, values, [left, right], tcrit=[right], **settings)
    if undefined:
        return undefined[0]
    reached = np.asarray(last[1])[:-1]
    worst = int(np.argmax(np.abs(reached) / settings["atol"][:-1]))
    name = model.variables[worst].name
    return f"the integration cannot pass t = {last[0]:.6g}, where {name} has reached {reached[worst]:.3g}"
