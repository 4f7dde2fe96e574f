"""Costs and conditions at times inside the horizon, as events.

A condition, or a term of the objective, is evaluated at the latest time that it names. What it needs of
earlier times waits in a memory: a state with rate 0, to which an event at each of those times adds its part.
So x[1]·x[2] is memory·x at t = 2, and the root of a sum over many times needs only one memory.
"""

from __future__ import annotations

import itertools
import math
from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace

import sympy as sp

from bolza.problem.equations import initial_symbol, symbol
from bolza.problem.events import SAME_TIME
from bolza.problem.layout import Sample
from bolza.problem.limits import MAX_EVENTS
from bolza.problem.symbolic import symbols_in
from bolza.readers.pyomo.layout import Unreadable
from bolza.readers.pyomo.statement import Condition

MAX_MEMORIES = 50  # at one time. Each is a state along the whole horizon, and has a costate


@dataclass
class Instant:
    """What happens at one of the model's times. A series' symbol is its value then."""

    costs: list[sp.Expr] = field(default_factory=list)
    conditions: list[Condition] = field(default_factory=list)
    jumps: dict[sp.Symbol, sp.Expr] = field(default_factory=dict)


@dataclass(frozen=True)
class Timeline:
    """`objective` and `conditions` are what is left for the two ends."""

    instants: dict[float, Instant]
    memories: list[str]
    objective: sp.Expr
    conditions: list[Condition]


def timeline(
    objective: sp.Expr,
    conditions: Sequence[Condition],
    samples: Mapping[sp.Symbol, Sample],
    series: Collection[str],
    integrals: Collection[sp.Symbol],
    span: tuple[float, float],
) -> Timeline:
    """Take out all that holds one of the `samples`. A symbol of one of the `series` is its final value."""
    if not samples:
        return Timeline({}, [], objective, list(conditions))
    known = {initial_symbol(name): Sample(name, span[0]) for name in series}
    known |= {own: Sample(own.name, span[1]) for own in (*map(symbol, series), *integrals)}
    return _Splitter(known | dict(samples), span).split(objective, conditions)


class _Splitter:
    def __init__(self, samples: Mapping[sp.Symbol, Sample], span: tuple[float, float]) -> None:
        self.samples, (self.start, self.end) = samples, span
        self.instants: dict[float, Instant] = defaultdict(Instant)
        self.lives: dict[sp.Symbol, tuple[float, float]] = {}  # each memory's first and last use
        self.kept: dict[tuple[sp.Expr, float], sp.Symbol] = {}

    def times(self, node: sp.Basic) -> set[float]:
        return {self.samples[atom].time for atom in symbols_in(node) if atom in self.samples}

    def due(self, node: sp.Expr) -> float:
        """When it is evaluated. The end knows the initial values too."""
        times = self.times(node)
        return self.end if times <= {self.start} else max(times)

    def split(self, objective: sp.Expr, conditions: Sequence[Condition]) -> Timeline:
        last = self.instants[self.end]
        for term in self.terms(objective):
            self.instants[self.due(term)].costs.append(self.at(term, self.due(term)))
        for condition in conditions:
            time = self.due(condition.expression)
            self.instants[time].conditions.append(
                replace(condition, expression=self.at(condition.expression, time))
            )
        self.check_times()
        names = self.share_memories()
        for instant in self.instants.values():
            instant.costs = [cost.xreplace(names) for cost in instant.costs]
            instant.conditions = [
                replace(c, expression=c.expression.xreplace(names)) for c in instant.conditions
            ]
            instant.jumps = {names[memory]: new.xreplace(names) for memory, new in instant.jumps.items()}
        earlier = {time: self.instants[time] for time in sorted(self.instants) if time != self.end}
        memories = [memory.name for memory in dict.fromkeys(names.values())]
        return Timeline(earlier, memories, sp.Add(*last.costs), last.conditions)

    def terms(self, node: sp.Expr) -> list[sp.Expr]:
        """The parts of a sum over several times, each with the constant factors that stood outside."""
        if len(self.times(node)) < 2:
            return [node]
        if node.is_Add:
            return [term for part in node.args for term in self.terms(part)]
        timed = [part for part in node.args if self.times(part)] if node.is_Mul else []
        if len(timed) != 1:
            return [node]
        factor = sp.Mul(*(part for part in node.args if part is not timed[0]))
        return [factor * term for term in self.terms(timed[0])]

    def is_known(self, node: sp.Basic, time: float) -> bool:
        return self.times(node) <= ({self.start, time} if time == self.end else {time})

    def at(self, node: sp.Expr, time: float) -> sp.Expr:
        """An expression in the values at this time and in memories."""
        if self.is_known(node, time):
            now = () if time == self.end else symbols_in(node) & self.samples.keys()
            return node.xreplace({atom: symbol(self.samples[atom].series) for atom in now})
        terms = self.terms(node) if isinstance(node, sp.Expr) else []
        present, past = list[sp.Expr](), list[sp.Expr]()
        for term in terms:
            (present if self.is_known(term, time) or time in self.times(term) else past).append(term)
        if len(terms) < 2 and not past:
            return node.func(*(self.at(part, time) for part in node.args))
        return sp.Add(*(self.at(term, time) for term in present), self.remembered(past, time) if past else 0)

    def remembered(self, terms: list[sp.Expr], until: float) -> sp.Symbol:
        if (key := (sp.Add(*terms), until)) not in self.kept:
            memory = self.kept[key] = sp.Dummy(real=True)
            parts = defaultdict(list)
            for term in terms:
                parts[max(self.times(term))].append(term)
            first = min(parts)
            self.lives[memory] = first, until
            for time, own in parts.items():
                added = sp.Add(*(self.at(term, time) for term in own))
                self.instants[time].jumps[memory] = added if time == first else memory + added
        return self.kept[key]

    def share_memories(self) -> dict[sp.Symbol, sp.Symbol]:
        """A state serves anew from the event that last reads it. Its name is none that Python allows."""
        busy: list[float] = []
        names = {}
        for memory, (first, until) in sorted(self.lives.items(), key=lambda item: item[1]):
            slot = next((slot for slot, time in enumerate(busy) if time <= first), len(busy))
            busy[slot : slot + 1] = [until]
            names[memory] = symbol(f"memory.{slot + 1}")
            if len(busy) > MAX_MEMORIES:
                raise Unreadable(
                    f"the model ties together more than {MAX_MEMORIES} values at different times"
                )
        return names

    def check_times(self) -> None:
        if len(self.instants) - 1 > MAX_EVENTS:
            raise Unreadable(
                f"the model has costs or conditions at {len(self.instants) - 1} times inside the horizon, "
                f"and the limit is {MAX_EVENTS}"
            )
        for earlier, later in itertools.pairwise(sorted({self.start, *self.instants})):
            if math.isclose(earlier, later, rel_tol=0, abs_tol=10 * SAME_TIME * (self.end - self.start)):
                raise Unreadable(
                    f"the model refers to the times {earlier} and {later}, which nearly coincide"
                )
