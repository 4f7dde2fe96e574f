"""The search over the order of free times, among themselves and among the fixed ones.

One solve keeps one order. Where its answer presses two times together, they are made to pass each other or
to coincide; where two coincide, they are parted each way. It ends at an answer that no such step improves.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from itertools import product

import numpy as np
import sympy as sp

from bolza.clock import time_left
from bolza.errors import InputError
from bolza.problem.free_times import Gap, Placing
from bolza.problem.solution import Solution
from bolza.problem.standard_form import standard_form
from bolza.problem.system import System
from bolza.problem.timeline import LEAST_GAP, Timeline
from bolza.solving.result_data import LocalOptimum
from bolza.solving.search import uncertainty
from bolza.verification.judge import Evidence
from bolza.verification.tolerances import Tolerances
from bolza.verification.verdict import ACCEPTED

MOST_ORDERS = 100  # solved in all
_ELSEWHERE, _DRAWS = 8, 40  # other orders that are tried at random, and draws to find them
_LONGER = (1.15, 1.6, 3.0, 10.0, 0.5, 0.1)  # a free horizon is scaled by these until there is a solution
_PARTED = (0.3, 0.03, 0.003)  # of the way to the next time
_CLOSE = (1e-3,)  # the same, for an optimum that may lie just beside a tie
_ROUGHLY_PRESSED = 100.0  # times the least gap: IPOPT's barrier leaves a rough solution this near
_MOVED = 1e-3  # of the horizon: the solvers' clock is then too far from real time for pulses and for messages


@dataclass(frozen=True, eq=False)
class Answer:
    """The verdict on one system."""

    system: System
    evidence: Evidence
    optima: tuple[LocalOptimum, ...] = ()
    beaten: bool = False  # a rough solve showed that it is worse than another, and it was left at that

    @property
    def timeline(self) -> Timeline:
        assert self.system.standard is not None
        return self.system.standard.timeline

    @property
    def found(self) -> Placing:
        best = self.evidence.best
        return self.system.placing(best.solution.x(self.system.start)) if best else self.timeline.placing

    @property
    def pressed(self) -> list[Gap]:
        return self.timeline.pressed(self.found) if self.evidence.best else []


@dataclass(frozen=True)
class Solvers:
    """Of the system of one order."""

    roughly: Callable[[System, Answer | None], Solution | None]  # from another answer, or its own guesses
    wholly: Callable[[System, Solution | None], Answer]
    nearest_feasible: Callable[[System], Solution | None]


def best_order(first: Answer, solvers: Solvers, tolerances: Tolerances, *, widely: bool) -> Answer:
    search = _Orders(first, solvers, tolerances)
    search.on_other_horizons()
    if widely or not search.best.evidence.best:
        search.at_random()
    search.towards_feasibility()
    return search.concluded(search.downhill())


class _Orders:
    def __init__(self, first: Answer, solvers: Solvers, tolerances: Tolerances) -> None:
        self.best, self.solvers, self.tolerances = first, solvers, tolerances
        self.free, self.solved = first.timeline.free, {(first.timeline.order, False): first}
        self.taken = [first]  # none is taken twice, so that steps within the margin cannot go round
        self.cut = False  # an order that should have been solved was not

    def system(self, placing: Placing) -> System:
        standard = standard_form(self.best.system.problem, placing, exact=True)
        return self.best.system.remade(standard=standard, datum=(), dormant=frozenset())

    def answer(
        self, placing: Placing | None, *, close: bool = False, sure: bool = False, afresh: bool = False
    ) -> Answer | None:
        """A rough solve comes first. If that fails, only an order that must be known for `sure` gets more.

        A `close` placing has two times much nearer than is usual, so that they can come nearer still.
        """
        if placing is None:
            return None
        timeline = Timeline(self.free, placing)
        if (key := (timeline.order, close)) not in self.solved:
            if len(self.solved) >= MOST_ORDERS or time_left() <= 0:
                self.cut = True
                return None
            try:
                system = self.system(placing)
            except InputError:  # in this order a condition cannot hold
                return None
            rough = self.solvers.roughly(
                system, self.best if self.best.evidence.best and not afresh else None
            )
            if rough and self.is_beaten(system, rough, close):
                self.solved[key] = Answer(system, Evidence("failed", ""), beaten=True)
            elif rough or (sure and not close):
                self.solved[key] = self.solvers.wholly(system, rough)
            else:
                return Answer(system, Evidence("failed", ""))
        return self.solved[key]

    def is_beaten(self, system: System, rough: Solution, close: bool) -> bool:
        """It is plainly worse than the best; or it began beside the best's tie, and went back to that."""
        assert system.standard is not None
        gain, doubt = self.cost(self.best) - rough.objective, uncertainty(system, rough) + self.margin()
        pressed = system.standard.timeline.pressed(system.placing(rough.x(system.start)), _ROUGHLY_PRESSED)
        return gain < -doubt or (close and bool(pressed) and not self.best.pressed and gain < doubt)

    def cost(self, answer: Answer) -> float:
        """Of a control that its replay confirms."""
        best = answer.evidence.best
        return best.solution.objective if best and best.replayed.confirms(self.tolerances) else np.inf

    def margin(self) -> float:
        best = self.best.evidence.best
        return (
            self.tolerances.objective * best.solution.scales.objective(best.solution.objective)
            if best
            else 0.0
        )

    def takes(self, other: Answer | None) -> bool:
        """Pressing times together is no optimum, so it gives way to an answer as good that presses fewer."""
        if other is None or other in self.taken:
            return False
        if np.isinf([self.cost(other), self.cost(self.best)]).all():
            better = other.evidence.objective < self.best.evidence.objective
        else:
            settles = 1 if len(other.pressed) < len(self.best.pressed) else -1
            better = self.cost(other) < self.cost(self.best) + settles * self.margin()
        if better:
            self.best = other
            self.taken.append(other)
        return better

    def on_other_horizons(self) -> None:
        start, origin = self.free.equations.start, self.best.timeline
        for factor in _LONGER * bool(self.free.end.free_symbols & {v.symbol for v in self.free.variables}):
            if not self.best.evidence.best:
                scaled = {name: factor * value for name, value in origin.placing.items()}
                span = [(start, self.free.end, factor * origin.span)]
                self.takes(self.answer(self.free.nearest(scaled, span, room=1e-2 * factor * origin.span)))

    def at_random(self) -> None:
        generator, seen = np.random.default_rng(0), {order for order, _ in self.solved}
        most = len(seen) + _ELSEWHERE
        for _ in range(_DRAWS):
            drawn = self.free.at_random(self.best.found, generator)
            placing = self.free.nearest(drawn, room=2e-2 * self.best.timeline.span)
            if placing and len(seen) < most and (order := Timeline(self.free, placing).order) not in seen:
                seen.add(order)
                self.takes(self.answer(placing, afresh=True))

    def towards_feasibility(self) -> None:
        """With no solution yet, follow the times that the nearest thing to one presses together."""
        system, seen = self.best.system, set()
        while not self.best.evidence.best and system.standard and system.standard.timeline.order not in seen:
            timeline = system.standard.timeline
            seen.add(timeline.order)
            if len(seen) > MOST_ORDERS or not (nearest := self.solvers.nearest_feasible(system)):
                return
            found = system.placing(nearest.x(system.start))
            if not (pressed := timeline.pressed(found, _ROUGHLY_PRESSED)):
                return
            shut, past, close = (
                self.free.nearest(found, [*timeline.ties, *((a, b, factor * gap) for a, b, gap in pressed)])
                for factor in (0.0, -0.3 / LEAST_GAP, 1.0)
            )
            if any(self.takes(self.answer(p, close=p is close)) for p in (shut, past, close)) or not past:
                return
            system = self.system(past)

    def downhill(self) -> list[Answer]:
        """Returns the neighbours of the last answer."""
        reach = 1
        while self.best.evidence.best:
            if self.best.pressed and self.takes(self.answer(self.passed(reach))):
                reach *= 2
                continue
            reach, others = 1, []
            for placing, close in self.neighbours():
                if self.takes(other := self.answer(placing, close=close, sure=True)):
                    break
                others += [other] if other else []
            else:
                return others
        return []

    def spacing(self, *times: sp.Expr) -> float:
        """The least distance from these times to the next that is clearly apart."""
        timeline, found = self.best.timeline, self.best.found
        every = np.array([self.free.value(instant.real, found) for instant in timeline.instants])
        apart = np.abs(every - np.array([[self.free.value(time, found)] for time in times]))
        return float(apart[apart > 1e-3 * timeline.span].min(initial=timeline.span))

    def passed(self, reach: int) -> Placing | None:
        """With the times that press on each other exchanged, or tied where they cannot pass."""
        best = self.best
        while reach:
            past = [(a, b, -(reach - 0.55) * self.spacing(a, b)) for a, b, _ in best.pressed]
            able = [self.free.nearest(best.found, [gap]) is not None for gap in past]
            gaps = [(a, b, gap * passes) for (a, b, gap), passes in zip(past, able, strict=True)]
            if any(able) and (placing := self.free.nearest(best.found, [*best.timeline.ties, *gaps])):
                return placing
            reach //= 2
        return None

    def neighbours(self) -> Iterator[tuple[Placing | None, bool]]:
        """Placings, and whether each is a close one."""
        best, nearest = self.best, self.free.nearest
        ties, closed = best.timeline.ties, [(a, b, 0.0) for a, b, _ in best.pressed]
        if closed:
            yield nearest(best.found, [*ties, *closed]), False
            yield from ((nearest(best.found, [*ties, gap]), False) for gap in closed if len(closed) > 1)
            yield best.found, True
        together = [
            [tie for tie in ties if tie[0] == first] for first in dict.fromkeys(tie[0] for tie in ties)
        ]
        groups = [[tie] for tie in ties] + [group for group in together if len(group) > 1]
        for shares, group, side in product((_PARTED, _CLOSE), groups, (1, -1)):
            kept, step = [tie for tie in ties if tie not in group], side * self.spacing(group[0][0])
            parted = (nearest(best.found, kept + [(a, b, s * step) for a, b, _ in group]) for s in shares)
            yield next(filter(None, parted), None), shares is _CLOSE

    def concluded(self, neighbours: list[Answer]) -> Answer:
        best = self.best
        moved = max(abs(best.found[name] - value) for name, value in best.timeline.placing.items())
        doubtful = best.evidence.verdict != "verified" or best.system.has_pulses
        if doubtful and not best.pressed and moved > _MOVED * best.timeline.span and time_left() > 0:
            system = self.system(best.timeline.within(best.found))
            again = self.solvers.wholly(system, self.solvers.roughly(system, best))
            sound = again.evidence.verdict in ACCEPTED and self.cost(again) < self.cost(best) + self.margin()
            best = again if sound or best.system.has_pulses else best
        evidence = best.evidence
        if best.pressed or (self.cut and best.timeline.ties):
            a, b, _ = (sp.sstr(time, full_prec=False) for time in (best.pressed or best.timeline.ties)[0])
            why = f"the objective improves as the times {a} and {b} near each other, and "
            if self.cut:
                why += "the search over their order did not finish"
            elif neighbours and (neighbours[0].beaten or self.cost(neighbours[0]) < np.inf):
                why += "is worse once they coincide"
            else:
                why += "no solution was found in which they coincide"
            if evidence.verdict == "verified":
                reason = f"the replay confirms feasibility and cost, but {why}"
                evidence = replace(evidence, verdict="direct-only", reason=reason, shown="necessary")
            else:
                evidence = replace(evidence, shown="necessary").noting(why)
        elif not all(o.beaten or self.cost(best) + self.margin() < self.cost(o) < np.inf for o in neighbours):
            evidence = replace(evidence, shown="necessary")
        return replace(best, evidence=evidence)
