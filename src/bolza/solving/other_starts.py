"""Starts that may lead to another optimum than the first guess does."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import sympy as sp

from bolza.problem.compile import Array
from bolza.problem.curve import Curve
from bolza.problem.equations import TIME
from bolza.problem.solution import Solution
from bolza.problem.values import timed_expressions
from bolza.solving.guesses import Guesses

_ELSEWHERE = 0.1  # the mean distance, relative to a state's size, beyond which a start is worth trying
_APART = 0.5  # the least distance of a place from the whole of a solution
_MOST_LOPSIDED = 4
_SCANNED, _MOST_SEASONS = (
    200,
    6,
)  # simulations in each of two rounds over the free times, and starts from them
_SHORTER = (2, 4, 10, 30)  # a free horizon is divided by these


def unlike(guesses: Guesses, solution: Solution) -> Iterator[Solution]:
    """Straight lines, and the simulations other than the best, where they are far from a solution."""
    found = solution.x(np.interp(guesses.times, guesses.times[[0, -1]], solution.knots[[0, -1]]))

    def is_far(states: Array) -> bool:
        return bool(np.minimum(np.abs(states - found) / solution.scales.x, 1).mean(axis=0).max() > _ELSEWHERE)

    if is_far(guesses.line):
        yield guesses.on_lines
    yield from (_halted(guesses, states, u) for _, states, u in guesses.ranked[1:] if is_far(states))


def resting_elsewhere(guesses: Guesses, solution: Solution) -> Iterator[Solution]:
    """A start that goes to the cheapest place that simulations reach and the solution stays away from."""
    system, places, times = guesses.system, guesses.reached, guesses.times
    path = solution.x(solution.times[:: 1 + len(solution.times) // 50])
    level = solution.u(solution.times).mean(axis=0)
    apart = (np.abs(places[:, None] - path) / solution.scales.x).max(axis=2).min(axis=1) > _APART
    _, running, g = system.point(np.full(len(places), (system.start + system.end) / 2), places, level)
    allowed = apart & (g[:, ~system.graphs.mixed] <= 0).all(axis=1) & np.isfinite(running)
    if allowed.any() and np.ptp(running[allowed]):
        place = places[allowed][running[allowed].argmin()]
        there = np.interp((times - times[0]) / (times[-1] - times[0]), [0, 0.2, 0.8, 1], [0, 1, 1, 0])[
            :, None
        ]
        there = np.where(np.isnan(system.final), np.maximum.accumulate(there), there)
        yield guesses.along(
            times, guesses.line + there * (place - guesses.line), np.tile(level, (len(times), 1))
        )


def lopsided(guesses: Guesses) -> Iterator[Solution]:
    """Each control in turn at its greatest, and the others at their least. No symmetry survives that."""
    system = guesses.system
    chosen = np.flatnonzero(~system.graphs.algebraic & ~system.fixed)
    for j in chosen[:_MOST_LOPSIDED] if len(chosen) > 1 else ():
        level = guesses.level(1.0 * (np.arange(system.m) == j))
        if (states := guesses.simulate(Curve.constant(system.start, system.end, level))) is not None:
            yield _halted(guesses, states, guesses.simulated_u)


def in_other_seasons(guesses: Guesses, solution: Solution) -> Iterator[Solution]:
    """Under periodic forcing a free time has an optimum in every cycle. Each in turn is moved across its
    range, under the solution's own controls, and the best peaks that simulation shows are starts.
    """
    system = guesses.system
    first = solution.x(system.start)
    terms = sp.Tuple(*timed_expressions(system.problem.equations))
    if not system.has_free_times or not any(wave.has(TIME) for wave in terms.atoms(sp.sin, sp.cos)):
        return
    assert system.standard is not None
    timeline, names = system.standard.timeline, [variable.name for variable in system.graphs.variables]
    lower, upper = timeline.free.ranges(system.placing(first))
    count, peaks = _SCANNED // len(timeline.free.names), []

    def tried(start: Array) -> tuple[tuple[float, float], Array, Array | None, Array]:
        states = guesses.simulate(solution.u, start, renewed=solution.x)
        if states is None:
            return (np.inf, np.inf), start, None, start
        return guesses.badness(states, guesses.simulated_u, solution), start, states, guesses.simulated_u

    for name, low, high in [*zip(timeline.free.names, lower, upper, strict=True)] * 2:
        own = np.arange(system.n) == names.index(name)
        scan = [tried(guesses.placed(np.where(own, value, first))) for value in np.linspace(low, high, count)]
        peaks += [b for a, b, c in zip(scan, scan[1:], scan[2:], strict=False) if a[0] > b[0] <= c[0]]
        first = min([tried(first), *scan], key=lambda entry: entry[0])[1]
    for _, _, states, controls in sorted(peaks, key=lambda entry: entry[0])[:_MOST_SEASONS]:
        if states is not None:
            yield guesses.along(guesses.times, states, controls)


def over_span(guesses: Guesses, span: float) -> Guesses:
    """For a free horizon of this length, or of the nearest that its bounds allow."""
    system = guesses.system
    return Guesses(system.stretched(span / (system.end - system.start))) if system.free_end else guesses


def shorter(guesses: Guesses, solution: Solution) -> Iterator[Solution]:
    """The best guess on each of several horizons that are shorter than a solution's."""
    longer = solution.end
    for divisor in _SHORTER * guesses.system.free_end:
        brief = over_span(guesses, solution.scales.span / divisor)
        if brief.system.end < 0.999 * (longer - brief.system.start) + brief.system.start:
            yield next(iter(brief))
        longer = brief.system.end


def at_random(guesses: Guesses, generator: np.random.Generator, *, bang: bool = False) -> Solution:
    """A simulation under controls that wander across their ranges, or switch between its ends."""
    system = guesses.system
    corners = np.linspace(system.start, system.end, generator.integers(2, 8))
    fractions = generator.uniform(-0.2, 1.2, (len(corners), system.m))
    chosen = np.isnan(system.initial) & np.isfinite(system.x_upper - system.x_lower)
    first = guesses.first.copy()
    first[chosen] = generator.uniform(system.x_lower[chosen], system.x_upper[chosen])
    renewed = None
    if system.standard:
        drawn = system.standard.timeline.free.at_random(system.placing(guesses.first), generator)
        first = system.with_placing(first, drawn)
        edges = np.linspace(system.start, system.end, generator.integers(2, min(len(system.jumps), 10) + 3))
        shares = generator.uniform(size=(len(edges) - 1, system.n))
        levels = guesses.renewed_at(shares.round() if bang else shares)
        first = guesses.placed(np.where(guesses.renewable, levels[0], first))
        renewed = Curve(edges, levels[:, None])
    if bang:
        control = Curve(corners, guesses.level((fractions[1:] > 0.5).astype(float))[:, None])
    else:
        control = Curve.linear(corners, guesses.level(fractions))
    states = guesses.simulate(control, first, renewed=renewed)
    if states is None:
        guess = guesses.along(guesses.times, guesses.line, control(guesses.times))
    else:
        guess = _halted(guesses, states if bang else _to_the_target(guesses, states), guesses.simulated_u)
    if not system.free_end:
        return guess
    span = (system.end - system.start) * 3 ** generator.uniform(-1, 1)
    return guess.stretched(system.start, system.start + span)


def _to_the_target(guesses: Guesses, states: Array) -> Array:
    """States with given final values are bent to reach them, and kept within their own size of the line."""
    system, given = guesses.system, np.isfinite(guesses.system.final)
    along = (guesses.times[:, None] - system.start) / (system.end - system.start)
    away = states - guesses.line
    away -= along * away[-1]
    most = np.abs(away).max(axis=0)
    room = np.where(guesses.anchor > 0, guesses.anchor, most)
    bent: Array = np.where(given, guesses.line + away * np.fmin(room / most, 1.0), states)
    return bent


def _halted(guesses: Guesses, states: Array, controls: Array) -> Solution:
    """The states wait where they would break a constraint. IPOPT leaps away from a guess that breaks one."""
    system = guesses.system
    allowed = (system.point(guesses.times, states, controls)[2][:, ~system.graphs.mixed] <= 0).all(axis=1)
    return guesses.along(
        guesses.times, states[np.maximum.accumulate(np.arange(len(states)) * allowed)], controls
    )
