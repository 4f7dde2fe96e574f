"""Solving a run of neighbouring points so that each equals a separate solve.

A warm start follows its guess's branch of local optima, which need not be the branch that a cold solve
finds. So the two ends of a chain are solved cold. If their solutions are alike, the points between start
from the secant between them. If not, the middle is solved cold too, and each half is treated in the same
way. A warm solution stands only if it is verified and still like the nearer end. Nothing depends on which
worker has the chain, or on what was solved before a kill, so the table does not either.
"""

from __future__ import annotations

import math
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from bolza.errors import BolzaError, InputError
from bolza.problem.problem import Problem
from bolza.problem.steady_state import SteadyState
from bolza.solving.options import Options
from bolza.solving.result_data import ResultData, Route, optimality_of
from bolza.solving.solve import Toward, solve
from bolza.studies.nominal import Outcome, Policy
from bolza.studies.points import Points
from bolza.verification.verdict import ACCEPTED, Optimality

LONGEST_CHAIN = 25  # each chain costs two cold solves, and is the unit of work for one worker
_FEWEST_CHAINS = 8  # so that a short sweep still spreads over the workers
ALIKE = 0.15  # states that differ by less than this share of their size are taken to be on one branch
_COMPARED_TIMES = np.linspace(0, 1, 51)
_OUTLINE_TIMES = 201
_DRAWN = 7  # points whose trajectories are kept; more lines than this cannot be told apart
_FAULT = "a fault in bolza itself"
_DEATHS = 2  # a worker may be lost by accident; a chain that loses this many is the cause


@dataclass(frozen=True)
class Profile:
    """Samples of a solution, as plain numbers that JSON can hold."""

    time: tuple[float, ...]
    states: Mapping[str, tuple[float, ...]]
    controls: Mapping[str, tuple[float, ...]]


@dataclass(frozen=True)
class Row:
    """What a sweep keeps of one solve."""

    index: int
    verdict: str
    reason: str
    optimality: Optimality | None = field(default=None, kw_only=True)
    objective: float | None = None
    running_cost: float | None = None
    final_time: float | None = None
    final_state: Mapping[str, float] = field(default_factory=dict)
    statics: Mapping[str, float] = field(default_factory=dict)
    arcs: Mapping[str, str] = field(default_factory=dict)
    switches: Mapping[str, tuple[float, ...]] = field(default_factory=dict)  # the times between arcs
    initial_costate: Mapping[str, float] = field(default_factory=dict)
    chosen: Mapping[str, tuple[float, ...]] = field(
        default_factory=dict, kw_only=True
    )  # at each event in turn
    # On an infinite horizon: `states`, `controls` and `costates`, and the states of each other saddle.
    steady_state: Mapping[str, Mapping[str, float]] | None = field(default=None, kw_only=True)
    other_saddles: tuple[Mapping[str, float], ...] = field(default=(), kw_only=True)
    # Of a draw: how the nominal policy fares, and the optimum at even times.
    nominal: Outcome | None = field(default=None, kw_only=True)
    outline: Profile | None = field(default=None, kw_only=True)
    profile: Profile | None = None  # only of the few points that are drawn
    lost: bool = False  # the worker died or bolza broke, so a resumed sweep tries the point again

    def __post_init__(self) -> None:
        object.__setattr__(self, "optimality", optimality_of(self.verdict, self.optimality))

    def __setstate__(self, state: dict[str, Any]) -> None:
        """A pickle may be older than a field."""
        vars(self).update(vars(Row(**state)))


@dataclass(frozen=True)
class Link:
    """A point in a chain. `place` is its values, each scaled to the sweep's range."""

    index: int
    values: Mapping[str, float]
    place: tuple[float, ...]
    drawn: bool = False


@dataclass(frozen=True)
class Chain:
    """Neighbouring points, and which of them still want a row."""

    links: tuple[Link, ...]
    wanted: frozenset[int]
    deaths: int = 0

    def without(self, done: Collection[int]) -> Chain:
        return replace(self, wanted=frozenset(index for index in self.wanted if index not in done))

    def after_death(self, count: int = 1) -> tuple[list[Chain], list[Row]]:
        """What to do when workers died on this chain: try again, then point by point, then give up."""
        if not self.wanted:
            return [], []
        if self.deaths + count < _DEATHS:
            return [replace(self, deaths=self.deaths + count)], []
        if len(self.links) > 1:
            return [Chain((k,), frozenset([k.index])) for k in self.links if k.index in self.wanted], []
        reason = "the worker died each time that it tried this point; it may have run out of memory"
        return [], [Row(self.links[0].index, "failed", reason, lost=True)]


def make_chains(points: Points) -> list[Chain]:
    """Sort the points, with the most finely varied value last, and cut them into chains."""
    ranks = []
    for column in zip(*points.values, strict=True):
        levels, rank = np.unique(np.array(column, dtype=float), return_inverse=True)
        ranks.append((len(levels), rank / max(1, len(levels) - 1)))
    places = np.column_stack([rank for _, rank in sorted(ranks, key=lambda pair: pair[0])])
    order = np.lexsort(places.T[::-1])
    count = max(math.ceil(len(points) / LONGEST_CHAIN), min(_FEWEST_CHAINS, len(points)))
    drawn = set(order[np.linspace(0, len(points) - 1, _DRAWN).round().astype(int)].tolist())
    return [
        Chain(tuple(Link(i, points[i], tuple(places[i].tolist()), i in drawn) for i in part), frozenset(part))
        for part in (part.tolist() for part in np.array_split(order, count))
    ]


@dataclass(frozen=True, eq=False)
class Job:
    """All that a worker needs to solve any chain of a sweep."""

    problem: Problem
    options: Options
    sample: bool = False
    policy: Policy | None = None  # the nominal one

    def run(self, chain: Chain) -> Iterator[Row]:
        """The wanted rows, each as soon as it is known."""
        anchors: dict[int, ResultData] = {}

        def anchor(link: Link) -> Iterator[Row]:
            if link.index not in anchors:
                anchors[link.index] = self._solve(link)
                if link.index in chain.wanted:
                    yield self._row(link, anchors[link.index])

        def fill(links: tuple[Link, ...]) -> Iterator[Row]:
            ends, inner = (links[0], links[-1]), [k for k in links[1:-1] if k.index in chain.wanted]
            for end in ends:
                if inner or end.index in chain.wanted:
                    yield from anchor(end)
            if inner and self._bridged(links, *(anchors[end.index] for end in ends)):
                for link in inner:
                    near, far = sorted(ends, key=lambda end: math.dist(end.place, link.place))
                    toward = anchors[far.index], _share(near, link, far)
                    yield self._row(link, self._solve(link, anchors[near.index], toward))
            elif inner:
                yield from fill(links[: len(links) // 2 + 1])
                yield from fill(links[len(links) // 2 :])

        return fill(chain.links)

    def _row(self, link: Link, result: ResultData) -> Row:
        row = _row(link, result)
        if self.sample and result.best and result.verdict in ACCEPTED:
            row = replace(row, outline=_outline(result.best))
        if self.policy is None:
            return row
        try:
            problem = self.problem.with_values(link.values)
        except InputError as error:
            return replace(row, nominal=Outcome(failure=str(error)))
        return replace(row, nominal=self.policy.outcome(problem, row.objective if row.outline else None))

    def _bridged(self, links: tuple[Link, ...], first: ResultData, last: ResultData) -> bool:
        """Whether the ends speak for the points between them."""
        if first.infinite_horizon:  # each solve starts from its own steady states, and compares them all
            return False
        ends = (links[0].place, links[-1].place)
        between = all(max(math.dist(end, k.place) for end in ends) <= math.dist(*ends) for k in links)
        return between and self.options.starts == 1 and _alike(first, last)

    def _solve(self, link: Link, guess: ResultData | None = None, toward: Toward | None = None) -> ResultData:
        try:
            problem = self.problem.with_values(link.values)
            result = solve(
                problem, self.options, guess=guess, toward=toward, priced=False, with_turnpike=False
            )
        except Exception as error:  # one point's trouble is that point's row
            reason = str(error) if isinstance(error, BolzaError) else f"{_FAULT}: {error!r}"
            result = ResultData(name=self.problem.name, verdict="failed", reason=reason, sense="minimize")
        return result if guess is None or _alike(guess, result) else self._solve(link)


def _share(near: Link, link: Link, far: Link) -> float:
    """How far a point lies along the line from one end to the other."""
    way, own = (np.subtract(other.place, near.place) for other in (far, link))
    return float(np.clip(way @ own / (way @ way), 0, 1)) if way.any() else 0.0


def _alike(one: ResultData, other: ResultData) -> bool:
    """Both verified, with the same pattern of arcs, and with states that stay within ALIKE of each other."""
    if not (one.verdict == other.verdict == "verified" and _pattern(one) == _pattern(other)):
        return False
    assert one.indirect and other.indirect
    routes = (one.indirect, other.indirect)
    if len({(*route.states, *route.statics) for route in routes}) > 1:  # a value changes the model's size
        return False
    paths = []
    for route in routes:
        elapsed = (route.time - route.time[0]) / (route.time[-1] - route.time[0])
        states = [np.interp(_COMPARED_TIMES, elapsed, values) for values in route.states.values()]
        paths.append(np.array([*states, *(np.full_like(_COMPARED_TIMES, v) for v in route.statics.values())]))
    sizes = np.abs(paths).max(axis=(0, 2))
    # The floor lets a state that is zero throughout, but for rounding, count as the same.
    return bool((np.abs(paths[0] - paths[1]).max(axis=1) <= ALIKE * sizes + 1e-12 * sizes.max()).all())


def _pattern(result: ResultData) -> list[list[str]]:
    """Each control's arcs. One with an interior arc only clips at its bounds, which starts no new branch."""
    kinds = ([arc.kind for arc in arcs] for arcs in result.arcs.values())
    return [
        [kind for kind in found if kind in ("singular", "boundary") or "interior" not in found]
        for found in kinds
    ]


def _arcs(result: ResultData) -> dict[str, str]:
    return {name: ", ".join(arc.kind for arc in arcs) for name, arcs in result.arcs.items()}


def _chosen(result: ResultData) -> dict[str, tuple[float, ...]]:
    names = dict.fromkeys(name for event in result.events for name in event.chosen)
    return {name: tuple(float(e.chosen[name]) for e in result.events if name in e.chosen) for name in names}


def _other_saddles(result: ResultData) -> list[SteadyState]:
    return [other for other in result.other_steady_states if other.stability == "saddle"]


def _levels(steady: SteadyState) -> dict[str, dict[str, float]]:
    kinds = ("states", "controls", "costates")
    return {kind: {name: float(value) for name, value in getattr(steady, kind).items()} for kind in kinds}


def _row(link: Link, result: ResultData) -> Row:
    route = result.best
    row = Row(link.index, result.verdict, result.reason, lost=result.reason.startswith(_FAULT))
    if route is None or result.objective is None:
        return row
    return replace(
        row,
        optimality=result.optimality,
        objective=float(result.objective),
        running_cost=float(route.running_cost),
        final_time=None if result.infinite_horizon else float(route.time[-1]),
        final_state={} if result.infinite_horizon else route.final_state,
        steady_state=_levels(result.steady_state) if result.steady_state else None,
        other_saddles=tuple(_levels(saddle)["states"] for saddle in _other_saddles(result)),
        statics={name: float(value) for name, value in route.statics.items()},
        arcs=_arcs(result),
        switches={name: tuple(float(arc.start) for arc in arcs[1:]) for name, arcs in result.arcs.items()},
        initial_costate=route.initial_costate,
        chosen=_chosen(result),
        profile=_profile(route) if link.drawn else None,
    )


def _profile(route: Route) -> Profile:
    states, controls = (
        {n: tuple(v.tolist()) for n, v in group.items()} for group in (route.states, route.controls)
    )
    return Profile(tuple(route.time.tolist()), states, controls)


def _outline(route: Route) -> Profile:
    time = np.linspace(route.time[0], route.time[-1], _OUTLINE_TIMES)
    states, controls = (
        {name: tuple(np.interp(time, route.time, values).tolist()) for name, values in group.items()}
        for group in (route.states, route.controls)
    )
    return Profile(tuple(time.tolist()), states, controls)
