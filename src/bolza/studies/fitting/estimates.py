"""From the best optimum and its rivals to each unknown's interval, and to what must be said of it."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from bolza.clock import OutOfTime
from bolza.formulations.budget import Budget
from bolza.problem.compile import Mask
from bolza.studies.fitting.descent import Goal
from bolza.studies.fitting.fitter import Fitter
from bolza.studies.fitting.precision import Precision
from bolza.studies.fitting.profiles import End, profile_end
from bolza.studies.fitting.programme import Point
from bolza.studies.fitting.result import Estimate

_RUNS_OFF = 1e3  # times its guess: a value that has gone so far, and no longer matters, is bound for infinity
_ON_BOUND = 1e-6  # of a value's size
_SIDES = ((-1, "lower"), (1, "upper"))


@dataclass(frozen=True)
class Assessment:
    """`doubts` belong in the reason."""

    estimates: dict[str, Estimate]
    unidentifiable: tuple[tuple[str, ...], ...]
    doubts: tuple[str, ...]


def running_off(fitter: Fitter, precision: Precision) -> Mask:
    far: Mask = precision.flat & (np.abs(precision.point.theta) > _RUNS_OFF * fitter.goal.typical)
    return far


def nearby_goal(fitter: Fitter, precision: Precision) -> Goal:
    """With the estimates as the typical sizes, but for those that may as well be zero or have run off."""
    guessed, theta = fitter.goal.typical, np.abs(precision.point.theta)
    typical = np.maximum(theta, np.minimum(precision.errors, guessed))
    return replace(
        fitter.goal, typical=np.where(precision.flat | fitter.timed | (typical == 0), guessed, typical)
    )


def assess(
    fitter: Fitter,
    precision: Precision,
    rivals: Sequence[Point],
    budget: Callable[[], Budget],
    progress: Callable[[str], None],
) -> Assessment:
    """The `rivals` are other optima within the threshold. Each interval takes them in. Raises LowerFound."""
    names, best = [unknown.name for unknown in fitter.squares.unknowns], precision.rough
    goal, far = nearby_goal(fitter, precision), running_off(fitter, precision)
    ends: dict[int, list[End]] = {}
    apart = []
    for index, name in enumerate(names):
        progress(f"the profile of {name}")
        ends[index] = []
        for side, _ in _SIDES:
            try:
                end = profile_end(fitter, precision, goal, best, index, side, budget())
                for rival in sorted(rivals, key=lambda point: -side * point.theta[index])[:1]:
                    if end.value is not None and side * (rival.theta[index] - end.value) > 0:
                        further = profile_end(fitter, precision, goal, rival, index, side, budget())
                        end = replace(further, path=[*end.path, *further.path])
                        apart.append(name)
            except OutOfTime:
                end = End(None, "lost")
            ends[index].append(end)
    groups = [own for group in precision.groups if (own := _undetermined(group, ends)) and not far[own].any()]
    estimates = {}
    for index, name in enumerate(names):
        value = float(best.theta[index])
        if group := next((group for group in groups if index in group), None):
            others = listed([names[k] for k in group if k != index])
            estimates[name] = Estimate(
                value, remark=f"cannot be told from {others}" if others else "has no effect"
            )
            del ends[index]
        else:
            error = math.nan if precision.flat[index] else float(precision.errors[index])
            estimates[name] = _estimate(value, error, ends[index], goal.typical[index], name not in apart)
    named = tuple(tuple(names[k] for k in group) for group in groups)
    endings = {names[index]: [end.by for end in own] for index, own in ends.items()}
    return Assessment(estimates, named, tuple(_doubts(named, endings, [n for n in endings if n in apart])))


def _undetermined(group: Sequence[int], ends: Mapping[int, Sequence[End]]) -> list[int]:
    """A flat valley may move a value only a little, or may end. Then the data alone limit that value."""
    limits = {k: sum(end.by == "data" and not end.leaning & {*group} - {k} for end in ends[k]) for k in group}
    left = [k for k in group if limits[k] < 2]
    return [] if len(left) == 1 and limits[left[0]] else left


def _estimate(value: float, error: float, ends: Sequence[End], size: float, covered: bool) -> Estimate:
    remarks, sound = list[str](), covered
    for (_, side), end in zip(_SIDES, ends, strict=True):
        if end.by == "bound" and end.value is not None and abs(end.value - value) <= _ON_BOUND * size:
            remarks, sound = [*remarks, f"on its {side} bound"], False
        elif end.by == "bound":
            remarks.append(f"the interval ends at the {side} bound")
        elif end.value is None:
            remarks, sound = [*remarks, f"no {side} limit" + " was found" * (end.by == "lost")], False
    if not covered:
        remarks.append("the interval spans several optima")
    path = sorted({pair for end in ends for pair in end.path})
    interval = None if ends[0].value is ends[1].value is None else (ends[0].value, ends[1].value)
    return Estimate(
        value, error if sound and math.isfinite(error) else None, interval, "; ".join(remarks), tuple(path)
    )


def _doubts(
    groups: Sequence[Sequence[str]], endings: Mapping[str, Sequence[str]], apart: Sequence[str]
) -> Iterator[str]:
    for group in groups:
        if len(group) > 1:
            yield f"the data cannot tell {listed(group)} apart, so their values are one choice of many"
        else:
            yield f"{group[0]} has no effect on what was observed, so its value is arbitrary"
    for kind, words in (
        ("open", "the data do not limit {} on both sides"),
        ("lost", "the profile of {} breaks off"),
    ):
        if names := [name for name, own in endings.items() if kind in own]:
            yield words.format(listed(names))
    if apart:
        yield f"another optimum fits about as well, with other values of {listed(apart)}; --bounds can choose"


def listed(names: Sequence[str]) -> str:
    return " and ".join(filter(None, [", ".join(names[:-1]), *names[-1:]]))
