"""Where each named quantity lives in a Pyomo model."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple

import sympy as sp

from bolza.problem.equations import TIME


class Series(NamedTuple):
    """The entries of a component that differ only in time: their index is (*before, time, *after)."""

    component: str
    before: tuple[Any, ...] = ()
    after: tuple[Any, ...] = ()

    def at(self, time: Any) -> Any:
        return (*self.before, time, *self.after) if self.before or self.after else time

    @property
    def name(self) -> str:
        return entry_name(self.component, (*self.before, *self.after))


class Entry(NamedTuple):
    """One entry of a component."""

    component: str
    key: Any = None

    @property
    def name(self) -> str:
        return entry_name(self.component, () if self.key is None else as_tuple(self.key))


class Sample(NamedTuple):
    """The value of a series at one of the model's times."""

    series: str
    time: float


@dataclass(frozen=True, kw_only=True)
class ScriptMesh:
    """What a script asked of pyomo.dae. Parts of it may belong to the problem that the script states."""

    method: Literal["collocation", "finite_difference"]
    scheme: str  # as in apply_to(scheme=): LAGRANGE-RADAU, LAGRANGE-LEGENDRE, BACKWARD, FORWARD or CENTRAL
    points: int  # ncp, or 1 for finite differences
    edges: tuple[float, ...]  # of the finite elements, with both ends of the horizon
    reduced: tuple[tuple[str, int], ...] = ()  # each Var's full name and ncp, from reduce_collocation_points
    line: int | str  # where the script discretises; in a notebook, such as "3 of cell 2"

    @property
    def description(self) -> str:
        if self.method == "finite_difference":
            return f"{self.scheme.lower()} differences on {len(self.edges)} points"
        family = self.scheme.removeprefix("LAGRANGE-").capitalize()
        return f"{family} collocation of degree {self.points} on {len(self.edges) - 1} elements"


@dataclass(frozen=True, kw_only=True)
class Layout:
    """The components behind bolza's names. It holds no Pyomo object, so it serves every copy of a model."""

    series: Mapping[str, Series]  # the variables that vary in time
    derivatives: Mapping[str, str]  # the name of each derivative, and of its state
    statics: Mapping[str, Entry]
    parameters: Mapping[str, Entry]  # mutable Params and fixed Vars
    mesh: ScriptMesh | None = None  # if a script discretised the model
    # The rest is learnt by reading the rules.
    fills: Mapping[str, sp.Expr] = field(default_factory=dict)  # the series that the reading solved for
    controlled: frozenset[str] = frozenset()  # the controls, and the series that depend on them
    events: tuple[float, ...] = ()  # the times that the rules single out
    instants: tuple[float, ...] = ()  # the times inside the horizon that the reading has as events
    # What a held control is at the first point, which lies in no period: a number or a static variable.
    firsts: tuple[tuple[str, sp.Expr], ...] = ()
    # The variables at points that the reading solved for, each with its constraint.
    defined: tuple[tuple[Entry, Entry], ...] = ()
    jumps_at_end: bool = True  # the rules may switch at the last point
    switches_later: bool = False  # they may switch beyond it
    end: sp.Expr | None = None  # the real time of the last point, unless that is free
    stepwise: bool = False  # the model means something only on the script's mesh, or the points of its set

    @property
    def kept_mesh(self) -> ScriptMesh | None:
        """The script's mesh, if that is part of the problem."""
        return self.mesh if self.stepwise else None

    @property
    def states(self) -> list[str]:
        states = set(self.derivatives.values())
        return [name for name in self.series if name in states]

    def described(self, owner: Series | Entry, name: str = "") -> str:
        """What a row belongs to, for a message."""
        bound = owner.name in self.series or owner.name in self.statics
        return f"{'the bound or fixed value of' if bound else 'the constraint'} {name or owner.name}"


def as_tuple(index: Any) -> tuple[Any, ...]:
    return index if type(index) is tuple else (index,)


def entry_name(component: str, index: tuple[Any, ...]) -> str:
    """`x`, `x[1]` or `block.x[prey,2]`. The name t is time's, so a component of that name is t_."""
    if index:
        return f"{component}[{','.join(map(str, index))}]"
    return f"{component}_" if component == TIME.name else component
