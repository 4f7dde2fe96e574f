"""Other sequences of arcs: those near to one that was read, and cures for an extremal's faults."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np

from bolza.formulations.detection import with_peaks
from bolza.formulations.switch_order import fanned
from bolza.problem.solution import Solution
from bolza.problem.structure import Structure, control_arcs, kinds, runs, veiled_rows
from bolza.problem.system import System
from bolza.verification.necessary import Conditions


def _bounds_of(system: System, controls: Any) -> list[int]:
    return [
        c for c, row in enumerate(system.graphs.constraints) if row.kind == "control" and controls[row.index]
    ]


def _bang(
    system: System, structure: Structure, control: int, side: int, start: float, end: float
) -> Structure:
    """With a control on one bound for a while, and so unable to hold any constraint by itself."""
    graphs = system.graphs
    row = graphs.bound_row(control, side)
    if row is None:
        return structure
    alone = (graphs.reach == (np.arange(system.m) == control)).all(axis=1) & ~graphs.equality
    return structure.painted(start, end, on=[row], off=np.flatnonzero(alone).tolist())


def _reversed_or_released(
    system: System, structure: Structure, row: int, spans: list[tuple[float, float, float]]
) -> list[Structure]:
    """Cures for a control that is on the wrong bound in each (start, end, worst time): the other bound, a
    singular arc, or a pulse to the other bound.
    """
    bound = system.graphs.constraints[row]
    shifted = released = pulsed = structure
    for start, end, peak in spans:
        shifted = _bang(system, shifted, bound.index, -bound.side, *_narrowed(structure, start, end, peak))
        released, width = released.painted(start, end, off=[row]), (end - start) / 8
        pulsed = _bang(
            system, pulsed, bound.index, -bound.side, max(start, peak - width), min(end, peak + width)
        )
    return [shifted, released, pulsed]


def _narrowed(structure: Structure, start: float, end: float, peak: float) -> tuple[float, float]:
    """The cure is narrower than the symptom, except at a junction, where it must join the next arc."""
    return (
        start if start in structure.times else (start + peak) / 2,
        end if end in structure.times else (end + peak) / 2,
    )


def _saturated(
    system: System, structure: Structure, control: int, side: int, start: float, end: float
) -> Iterator[Structure]:
    """Cures for a control that passes a bound. A singular one leaves its arc before it gets there, and where
    the arc is nearly of second order, it does so towards the other bound.
    """
    yield _bang(system, structure, control, side, start, end)
    for kind, first, last in control_arcs(system.graphs, structure, control):
        if kind == "singular" and first <= (start + end) / 2 <= last:
            early, late = (min(end - start, room / 4) for room in (start - first, last - end))
            yield (wider := _bang(system, structure, control, side, start - early, end + late))
            wider = _bang(system, wider, control, -side, start - 1.5 * early, start - early)
            yield _bang(system, wider, control, -side, end + late, end + 1.5 * late)


def neighbours(system: System, guess: Solution, structure: Structure) -> Iterator[Structure]:
    """Structures that a coarse mesh cannot tell from this one."""
    graphs, knots = system.graphs, guess.knots

    def width(time: float) -> float:
        return float(np.diff(knots)[np.clip(np.searchsorted(knots, time) - 1, 0, len(knots) - 2)])

    yield (structure := fanned(graphs, structure))
    arcs = list(structure.arcs())
    # A singular arc is a curve in the state space, which the ends seldom lie on: a short bang is missing.
    for (start, end, active), edge in ((arcs[0], 0), (arcs[-1], 1)):
        time, inward = (start, end)[edge], 1 - 2 * edge
        step = inward * min(width(time), (end - start) / 3)
        for j in [j for j, kind in enumerate(kinds(graphs, active)) if kind == "singular"]:
            lean = guess.u(time + step / 2)[j] - guess.u(time + 1.5 * step)[j]
            for side in (1, -1) if lean > 0 else (-1, 1):
                yield _bang(system, structure, j, side, *sorted((time, time + step / 3)))
    for row, time in (touch for touch in structure.touches if not graphs.out_of_reach[touch[0]]):
        held = _bounds_of(system, graphs.reach[row])
        yield structure.painted(time - width(time), time + width(time), on=[row], off=held)
        yield structure.painted(time, time, off=[row])
    for index in np.argsort([(end - start) / width(end) for start, end, _ in arcs]):
        start, end, active = arcs[index]
        states = [c for c in active if not graphs.mixed[c] and not graphs.equality[c]]
        for c in (c for c in states if graphs.order[c] > 1):
            yield structure.painted(start, end, off=[c]).touching(c, (start + end) / 2)
        if end - start <= 4 * width(end):
            yield structure.without_arc(int(index))


def amendments(conditions: Conditions, tolerance: float) -> Iterator[Structure]:
    """Activate the constraint that is violated most, or release the one whose multiplier is most negative."""
    system, graphs, solution, t = conditions.system, conditions.graphs, conditions.solution, conditions.t
    structure = solution.structure
    assert structure is not None
    if (conditions.excess[:, graphs.out_of_reach] > tolerance).any():
        for c in np.flatnonzero(graphs.out_of_reach).tolist():
            structure = with_peaks(system, solution, structure, c)
        yield structure
        return
    for c, time, size in solution.impulses:
        if size * solution.scales.g[c] < -tolerance * solution.scales.cost:
            if (c, time) in structure.touches:
                yield structure.painted(time, time, off=[c])
                return
            for start, end, active in structure.arcs():
                if c in active and time in (start, end):
                    yield structure.painted(start, end, off=[c]).touching(c, (start + end) / 2)
    if not graphs.constraints:
        return
    violated = conditions.excess.max() > max(conditions.wrong_sign.max(), tolerance)
    values = np.nan_to_num(conditions.excess if violated else conditions.wrong_sign)
    peak, c = (int(i) for i in np.unravel_index(np.argmax(values), values.shape))
    if values[peak, c] <= tolerance:
        return
    stretches = [
        (a, b) for _, a, b in runs(values[:, c] > 1e-3 * tolerance) if values[a:b, c].max() > tolerance
    ]
    first, last = next((a, b) for a, b in stretches if a <= peak < b)

    def edge(inside: int, outside: int) -> float:
        if not 0 <= outside < len(t):
            return structure.times[0 if outside < 0 else -1]
        share = values[inside, c] / (values[inside, c] - min(values[outside, c], 0.0))
        time = float(t[inside] + (t[outside] - t[inside]) * share)
        return next((s for s in structure.times if abs(s - time) < 1e-9 * solution.scales.span), time)

    start, end, row = edge(first, first - 1), edge(last - 1, last), graphs.constraints[c]
    inner = _narrowed(structure, start, end, t[peak])
    if violated and veiled_rows(graphs, structure.at(t[peak]) | {c}):  # it may hold beside what is active
        yield structure.painted(*inner, on=[c])
    if violated and row.kind == "control":
        yield from _saturated(system, structure, row.index, row.side, start, end)
    elif violated:
        arc = structure.painted(
            *inner, on=[c], off=_bounds_of(system, graphs.reach[c] & (graphs.reach[c].sum() == 1))
        )
        touched = any(row == c and start <= time <= end for row, time in structure.touches)
        if (
            graphs.order[c] > 1
            and not touched
            and not any(c in structure.at(s) for s in (start - 1e-12, end + 1e-12))
        ):
            yield structure.touching(c, t[peak])
        yield arc
        for j in np.flatnonzero(graphs.reach[c]) if graphs.reach[c].sum() > 1 else ():
            yield arc.painted(*inner, off=_bounds_of(system, np.arange(system.m) == j))
    elif row.kind == "control":
        spans = [(edge(a, a - 1), edge(b - 1, b), t[a + np.argmax(values[a:b, c])]) for a, b in stretches]
        if len(spans) > 1:  # a fault that repeats, as along a cycle, is cured everywhere at once
            yield from _reversed_or_released(system, structure, c, spans)
        yield from _reversed_or_released(system, structure, c, [(start, end, t[peak])])
    else:
        released = structure.painted(start, end, off=[c])
        for j in np.flatnonzero(graphs.reach[c] & graphs.linear):
            for side in (-1, 1):
                yield _bang(system, released, int(j), side, start, end)
        yield released
