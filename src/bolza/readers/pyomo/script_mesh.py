"""Which parts of a script's mesh belong to its problem, and what is said of the others."""

from __future__ import annotations

import functools
import sys
from collections import Counter
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from typing import Any

import sympy as sp

from bolza.problem.layout import Layout, Sample, ScriptMesh
from bolza.problem.symbolic import symbols_in
from bolza.readers.pyomo.blame import is_users
from bolza.readers.pyomo.internals import SCHEMES

__all__ = ["ScriptMesh"]

_FEW_POINTS = 2  # so many inside the horizon are waypoints, even where the mesh has no others
_ON_POINTS = (
    *("__iter__", "__reversed__", "__len__", "__contains__", "__getitem__", "at", "ord", "data"),
    *("prev", "prevw", "next", "nextw", "find_nearest_index", "get_discretization_info"),
    *("get_finite_elements", "get_lower_element_boundary", "get_upper_element_boundary"),
)


def held_series(layout: Layout) -> list[str]:
    """What reduce_collocation_points makes constant on each element."""
    single = {name for name, points in layout.mesh.reduced if points == 1} if layout.mesh else set()
    return [name for name, series in layout.series.items() if series.component in single]


def named_at_every_point(times: Sequence[float], samples: Mapping[sp.Symbol, Sample]) -> str | None:
    """A series that a sum or a loop takes at each of these times."""
    inside = set(times[1:-1])
    count = Counter(sample.series for sample in samples.values() if sample.time in inside)
    return min((name for name in count if count[name] == len(inside) > _FEW_POINTS), default=None)


def trapezoid_notes(
    mesh: ScriptMesh | None,
    integrals: Mapping[sp.Symbol, sp.Expr],
    free: Collection[str],
    held: Collection[str],
) -> list[str]:
    """Pyomo's Integral weighs the points of an element otherwise than collocation does, on any mesh.

    A control gains from that by varying within the element or, with Legendre's points, at its edges.
    """
    legendre = mesh is not None and mesh.scheme == SCHEMES["legendre"]
    gaining = {*free, *held} if legendre else set(free) if mesh and mesh.points > 1 else set()
    return [
        f"{name} is the true integral; the script takes it by the trapezoid rule on its collocation points, "
        f"which {min(used)} can exploit, so the script's own optimum may differ however fine its mesh"
        for name, integrand in integrals.items()
        if (used := gaining & {atom.name for atom in symbols_in(integrand)})
    ][:1]


def watch_points(time: Any, notice: Callable[[], None]) -> None:
    """Call `notice` whenever a user's code asks the set about its points, other than the two ends."""

    def watched(method: Callable[..., Any]) -> Callable[..., Any]:
        @functools.wraps(method)
        def call(*arguments: Any, **options: Any) -> Any:
            if is_users(sys._getframe(1).f_globals.get("__name__")):
                notice()
            return method(*arguments, **options)

        return call

    kind = type(time)
    methods = {name: watched(getattr(kind, name)) for name in _ON_POINTS if hasattr(kind, name)}
    time.__class__ = type(kind.__name__, (kind,), {"__slots__": (), **methods})


def departures(layout: Layout) -> Iterator[str]:
    """Notes on where the problem that bolza solves is not the script's own programme."""
    if (mesh := layout.mesh) is None:
        return
    if layout.stepwise:
        if twice := [state for name, state in layout.derivatives.items() if name in layout.states]:
            yield f"the script's scheme is applied twice to get the second derivative of {twice[0]}"
        return
    yield f"the script's own mesh, from line {mesh.line}, is not used: time is continuous here"
    count = len(mesh.edges) - 1
    for name, points in mesh.reduced:
        if points == 1:
            yield f"reduce_collocation_points is read as a hold of {name} on each of {count} elements"
        elif points < mesh.points:
            yield (
                f"reduce_collocation_points makes {name} a polynomial of degree {points - 1} on each "
                f"element, which is not imposed: {name} is free, and may do better than in the script"
            )
