"""Singular arcs that several controls share: two singular at once, or one beside another that is interior."""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace

import sympy as sp

from bolza.derivation.pontryagin import DERIVATIVE_SIZE, MAX_COUPLED, Conditions, determinant
from bolza.problem.equations import TIME
from bolza.problem.symbolic import is_zero, partial, rate_along, size, symbols_in, tidy

Span = tuple[float, float]
# By control, the kind, the start and the end of each of its arcs in a solution.
Arcs = Mapping[str, Sequence[tuple[str, float, float]]]


@dataclass(frozen=True)
class JointArc:
    """Each singular control has σ = σ′ = σ″ = 0. Controls that are in neither list stay at their bounds."""

    singular: tuple[sp.Symbol, ...]
    interior: Mapping[sp.Symbol, sp.Expr]  # their laws, which are put into all that follows
    spans: tuple[Span, ...] = ()  # when a solution has it
    rates: Mapping[sp.Symbol, sp.Expr] = field(default_factory=dict)  # σ′
    goh: tuple[sp.Expr, ...] = ()  # ∂σ_i′/∂u_j, which must vanish, where they do not by themselves
    rests: tuple[sp.Expr, ...] = ()  # σ″ = rests + gains·u, and −s·gains must be positive semi-definite
    gains: tuple[tuple[sp.Expr, ...], ...] = ()
    controls: Mapping[sp.Symbol, sp.Expr] = field(default_factory=dict)
    surfaces: tuple[sp.Expr, ...] = ()
    feedback: Mapping[sp.Symbol, sp.Expr] = field(default_factory=dict)
    obstacle: str = ""  # why there are no `controls`


def joint_arcs(conditions: Conditions, solution: Arcs | None = None) -> list[JointArc]:
    """Those of a solution. With none, each that up to three controls can have, or that of all at once."""
    laws = {law.control.name: law for law in conditions.laws}
    linear = [name for name, law in laws.items() if law.kind == "bang-bang"]
    smooth = [name for name, law in laws.items() if law.kind in ("stationary", "numerical")]
    if solution is None:
        linear = [name for name in linear if laws[name].singular]
        counts = range(1, len(linear) + 1) if len(linear) <= MAX_COUPLED else [len(linear)]
        groups = [group for count in counts for group in itertools.combinations(linear, count)]
        wanted: dict[_Kinds, list[Span]] = {
            (g, inside, ()): [] for g in groups for inside in ((), tuple(smooth))
        }
    else:
        wanted = _spans(solution, linear, smooth)
    found: dict[object, JointArc] = {}
    for (singular, interior, limited), spans in wanted.items():
        for arc in _arc(conditions, singular, interior, limited):
            key = (arc.singular, tuple(arc.interior), arc.obstacle)
            found[key] = replace(arc, spans=(*(found[key].spans if key in found else ()), *spans))
    return list(found.values())


_Kinds = tuple[tuple[str, ...], tuple[str, ...], tuple[str, ...]]  # singular, interior, and on a constraint


def _spans(solution: Arcs, linear: Sequence[str], smooth: Sequence[str]) -> dict[_Kinds, list[Span]]:
    found: dict[_Kinds, list[Span]] = {}
    for start, end in itertools.pairwise(
        sorted({time for arcs in solution.values() for arc in arcs for time in arc[1:]})
    ):
        kinds = {
            name: kind for name, arcs in solution.items() for kind, a, b in arcs if a <= start and end <= b
        }
        singular = tuple(name for name in linear if kinds.get(name) == "singular")
        interior = tuple(name for name in smooth if kinds.get(name) == "interior")
        if singular:
            spans = found.setdefault(
                (singular, interior, tuple(n for n in kinds if kinds[n] == "boundary")), []
            )
            spans.append((spans.pop()[0] if spans and spans[-1][1] == start else start, end))
    return found


def _arc(
    conditions: Conditions, singular: Sequence[str], interior: Sequence[str], limited: Sequence[str]
) -> Iterator[JointArc]:
    """Nothing where the control's own singular arc says all."""
    laws = {law.control.name: law for law in conditions.laws}
    us = tuple(laws[name].control.symbol for name in singular)
    arc = JointArc(us, {})
    if limited:
        yield replace(
            arc, obstacle=f"{', '.join(limited)} follows a constraint meanwhile, which is not derived"
        )
        return
    if any(laws[name].singular is None for name in singular):
        yield replace(arc, obstacle="its switching function holds another control, which is not derived")
        return
    if conditions.large or len(us) > MAX_COUPLED:
        yield from [replace(arc, obstacle="the formulas are too long to be of use on paper")] * (len(us) > 1)
        return
    drift = {v: rate.xreplace(dict.fromkeys(us, sp.S.Zero)) for v, rate in conditions.flow.items()}
    rates = {u: conditions.tidy(rate_along(laws[u.name].gradient, drift)) for u in us}
    moving = [
        laws[name] for name in interior if laws[name].control.symbol in symbols_in(sp.Tuple(*rates.values()))
    ]
    if len(us) == 1 and not moving:
        return
    roots = {law.control.symbol: law.joint or next(iter(law.stationary), None) for law in moving}
    if any(len(law.stationary) != 1 for law in moving) or sp.Tuple(*roots.values()).has(*roots):
        yield replace(
            arc, obstacle=f"{', '.join(map(str, roots))} is interior meanwhile, and has no closed form"
        )
        return
    yield _solved(
        conditions, replace(arc, interior=roots, rates={u: r.xreplace(roots) for u, r in rates.items()})
    )


def _solved(conditions: Conditions, arc: JointArc) -> JointArc:
    """σ″ = a + B·u is linear in the singular controls, and Cramer's rule gives them."""
    us, idle = arc.singular, dict.fromkeys(arc.singular, sp.S.Zero)
    flow = {v: rate.xreplace(arc.interior) for v, rate in conditions.flow.items()}
    pushes = [{v: partial(rate, u) for v, rate in flow.items()} for u in us]
    switching = [conditions.gradients[u] for u in us]
    brackets = (rate_along(switching[i], pushes[j]) for j in range(len(us)) for i in range(j))
    arc = replace(arc, goh=tuple(conditions.tidy(bracket) for bracket in brackets if not is_zero(bracket)))
    if max(map(size, arc.rates.values())) > DERIVATIVE_SIZE // 5:
        return replace(arc, obstacle="the further derivatives are too long to be of use on paper")
    drift = {v: rate.xreplace(idle) for v, rate in flow.items()}
    rests = [conditions.tidy(rate_along(rate, drift)) for rate in arc.rates.values()]
    gains = sp.Matrix(
        [[conditions.tidy(rate_along(rate, push)) for push in pushes] for rate in arc.rates.values()]
    )
    controls = _cramer(gains, rests, us)
    if not controls:
        return replace(arc, obstacle="the second derivatives do not determine the controls")
    arc = replace(arc, rests=tuple(rests), gains=tuple(map(tuple, gains.tolist())), controls=controls)
    if arc.interior:  # the conditions are no longer linear in the costates
        return arc
    vanishing = [*switching, *arc.rates.values(), *arc.goh, *conditions.conserved(*us)]
    eliminated = {u: conditions.eliminate(vanishing, control) for u, control in controls.items()}
    surfaces = eliminated[us[0]][0]
    if any(not symbols_in(surface) & flow.keys() for surface in surfaces):
        return replace(
            arc,
            controls={},
            rests=(),
            gains=(),
            obstacle="these cannot all hold, unless the costates in them vanish",
        )
    feedback = {u: law for u, (_, law) in eliminated.items() if law is not None}
    states = list(conditions.rates.values())
    if len(surfaces) == len(states) == len(us) and TIME not in symbols_in(sp.Tuple(*surfaces)):
        slopes = sp.Matrix([[partial(rate, u) for u in us] for rate in states])  # they hold the states still
        feedback = _cramer(slopes, [rate.xreplace(idle) for rate in states], us) or feedback
    return replace(arc, surfaces=surfaces, feedback=feedback)


def _cramer(
    gains: sp.Matrix, rests: Sequence[sp.Expr], unknowns: Sequence[sp.Symbol]
) -> dict[sp.Symbol, sp.Expr]:
    """The solution of gains·u + rests = 0, or nothing if there is not just one."""
    if is_zero(whole := determinant(gains)):
        return {}
    solved = {}
    for column, u in enumerate(unknowns):
        replaced = gains.copy()
        replaced[:, column] = [-rest for rest in rests]
        solved[u] = tidy(determinant(replaced) / whole)
    return solved
