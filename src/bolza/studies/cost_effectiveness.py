"""What each strategy buys for its cost: average and incremental ratios, and dominance."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from typing import Literal

from bolza.errors import InputError
from bolza.problem.equations import TIME
from bolza.problem.problem import Problem
from bolza.studies.strategies import CONSTANT, NO_CONTROL, OPTIMUM, TIE, Strategy
from bolza.studies.totals import Rate
from bolza.verification.verdict import ACCEPTED

Better = Literal["less", "more"]


@dataclass(frozen=True)
class Measures:
    """The rates as the user wrote them, which way the effect is `better`, and what a reader must know."""

    effect: str
    cost: str
    better: Better | None
    frontier: tuple[str, ...] = ()  # the strategies that are not dominated, by rising benefit
    notes: tuple[str, ...] = ()


def read_rates(
    problem: Problem, effect: str | None, cost: str | None, better: str | None
) -> tuple[Rate, Rate] | None:
    if better not in (None, "less", "more"):
        raise InputError(f"better must be less or more, not {better!r}")
    if effect is None and cost is None and better is None:
        return None
    if effect is None or cost is None:
        raise InputError("cost-effectiveness needs both --effect and --cost, each a rate to integrate")
    return Rate.read(problem, effect, "effect"), Rate.read(problem, cost, "cost")


def appraised(
    problem: Problem,
    strategies: Sequence[Strategy],
    rates: tuple[Rate, Rate],
    better: Better | None,
    listed: Collection[str],
) -> tuple[list[Strategy], Measures]:
    """The last strategy is the optimum, and the first no control. Only that and the `listed` are ranked.

    Unless told which way is `better`, that is the way in which the optimum moves the effect from
    that of no control.
    """
    found = [
        replace(s, effect=rates[0].total(problem, s), cost=rates[1].total(problem, s)) for s in strategies
    ]
    known = [s for s in found if s.effect is not None and s.cost is not None]
    sound = [s for s in known if s.status == "simulated" or s.status in ACCEPTED]
    notes = ["Effects and costs are discounted like the objective."] * (problem.equations.discount != 0)
    if not notes and problem.discount_rate and not any(rate.flow.has(TIME) for rate in rates):
        factor = f"exp(-{problem.discount_rate:.10g}*t)"
        notes.append(
            f"Unlike the objective, effects and costs are not discounted; for that, write {factor} into them."
        )
    if left_out := [own.name for own in found if own not in sound]:
        notes.append(
            f"Not ranked, for want of an accepted solution with finite totals: {', '.join(left_out)}."
        )
    if len(sound) < 2:
        return found, Measures(rates[0].text, rates[1].text, better, (), tuple(notes))
    base = sound[0] if sound[0].name == NO_CONTROL else min(sound, key=lambda own: own.cost or 0.0)
    ties = [TIE * max(abs(getattr(s, key)) for s in sound) for key in ("effect", "cost")]
    if better is None:
        idle, leader = _idle_effect(problem, found[0], rates[0]), sound[-1]
        if idle is None or abs((leader.effect or 0.0) - idle) <= ties[0]:
            ask = "Nothing is ranked: it is not clear whether less or more effect is better. Give --better."
            return found, Measures(rates[0].text, rates[1].text, None, (), (*notes, ask))
        better = "more" if (leader.effect or 0.0) > idle else "less"
        moved = f"{_the(leader.name)} {'raises' if better == 'more' else 'lowers'} it"
        notes.insert(0, f"{better.capitalize()} effect is better, since {moved} (see --better).")
    if base.name != NO_CONTROL:
        notes.append(f"Benefits and extra costs are measured from the cheapest strategy, {base.name}.")
    sign = 1 if better == "more" else -1

    def measured(own: Strategy) -> Strategy:
        assert (
            own.effect is not None
            and own.cost is not None
            and base.effect is not None
            and base.cost is not None
        )
        benefit, extra = sign * (own.effect - base.effect) + 0.0, own.cost - base.cost
        return replace(
            own, benefit=benefit, extra_cost=extra, acer=extra / benefit if benefit > ties[0] else None
        )

    by_name = {own.name: measured(own) if own in known else own for own in found}
    ranked = [own.name for own in sound if own is base or own.name in listed]
    if unlisted := [own.name for own in sound if own.name not in ranked]:
        notes.append(f"Not ranked, since it was not listed: {', '.join(unlisted)}.")
    points = {name: (by_name[name].benefit or 0.0, by_name[name].extra_cost or 0.0) for name in ranked}
    dominated, ratios = frontier(points, *ties)
    results = [
        replace(own, dominated=dominated.get(name), icer=ratios.get(name)) for name, own in by_name.items()
    ]
    return results, Measures(rates[0].text, rates[1].text, better, tuple(ratios), tuple(notes))


def _idle_effect(problem: Problem, idle: Strategy, rate: Rate) -> float | None:
    """That of no control, even where it breaks a constraint."""
    if idle.effect is not None or idle.trajectory is None:
        return idle.effect
    return rate.total(problem, replace(idle, status="simulated", objective=0.0))


def _the(name: str) -> str:
    return f"the {name}" if name in (OPTIMUM, CONSTANT) else name


def frontier(
    points: dict[str, tuple[float, float]], same_benefit: float, same_cost: float
) -> tuple[dict[str, Literal["strong", "extended", "tie"]], dict[str, float | None]]:
    """From (benefit, cost) by name: how each that is dominated is, and the ICER of each other one in turn.

    Strong: another has no less benefit for no more cost. Extended: a mixture of two others has, which shows
    as an ICER above the next one. Of strategies that tie in both, the first counts.
    """
    dominated: dict[str, Literal["strong", "extended", "tie"]] = {}
    names = list(points)

    def no_worse(a: str, b: str) -> bool:
        return points[a][0] >= points[b][0] - same_benefit and points[a][1] <= points[b][1] + same_cost

    def ratio(a: str, b: str) -> float:
        return (points[b][1] - points[a][1]) / (points[b][0] - points[a][0])

    for index, name in enumerate(names):
        if any(no_worse(other, name) and not no_worse(name, other) for other in names):
            dominated[name] = "strong"
        elif any(no_worse(other, name) for other in names[:index]):
            dominated[name] = "tie"
    kept: list[str] = []
    for name in sorted((name for name in names if name not in dominated), key=points.__getitem__):
        while len(kept) > 1:
            before, middle = kept[-2:]
            mixture = points[before][1] + ratio(before, name) * (points[middle][0] - points[before][0])
            if points[middle][1] <= mixture + same_cost:
                break
            dominated[kept.pop()] = "extended"
        kept.append(name)
    return dominated, {name: ratio(kept[k - 1], name) if k else None for k, name in enumerate(kept)}
