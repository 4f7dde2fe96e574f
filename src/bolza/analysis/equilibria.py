"""Finding the equilibria by the best means at hand, and describing each."""

from __future__ import annotations

import copy
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from bolza.analysis.balance import Balance, Root
from bolza.analysis.exact import WORK, exact_roots
from bolza.analysis.field import Field
from bolza.analysis.floquet import NEUTRAL, log_multipliers, multipliers
from bolza.analysis.flow import Flow
from bolza.analysis.integrals import Integral, has_extremum
from bolza.analysis.polynomials import NotExact, TooLong
from bolza.analysis.results import Equilibrium
from bolza.analysis.search import search_roots
from bolza.analysis.stability import by_real_part, classify, hurwitz_determinants, spectrum, transverse
from bolza.effort import how_to_raise
from bolza.problem.compile import Array

_INSTANTS = 64  # at which a point must be at rest, in a model that changes with time


def find_roots(
    balance: Balance, hints: Array, effort: float = 1.0, share: float = 1.0
) -> tuple[list[Root], str]:
    """The equilibria, and why some may be missing ("" if none can be). `share` is of the usual work."""
    field = balance.field
    if field.autonomous:
        return _find_at_one_time(balance, hints, effort, share)
    # A constant solution is an equilibrium at every instant, so at this arbitrary one too.
    instants = _instants(field)
    frozen = [copy.copy(field) for _ in instants]
    for one, instant in zip(frozen, instants.tolist(), strict=True):
        one.time = instant
    roots, doubt = _find_at_one_time(Balance(frozen[0], balance.laws), hints, effort, share)
    lasting = [r for r in roots if all(Balance(one, balance.laws).holds(r.point[None])[0] for one in frozen)]
    if any(root.dimension for root in roots if root not in lasting):
        doubt = doubt or "a continuum of equilibria moves with time"
    return lasting, doubt


def _find_at_one_time(balance: Balance, hints: Array, effort: float, share: float) -> tuple[list[Root], str]:
    try:
        return exact_roots(balance, effort * share * WORK), ""
    except NotExact as reason:
        roots, angles = search_roots(balance, hints, effort * share), balance.field.angles
        # Of the copies a whole turn apart, keep those about zero and where the first hint ended.
        near = np.array([np.zeros(len(angles)), hints[0]])[:, angles]
        reach = np.array([np.pi * (1 + 1e-9), 1e-3])
        kept = [r for r in roots if (np.abs(r.point[angles] - near) <= reach[:, None]).all(axis=1).any()]
        return kept, f"{reason} ({how_to_raise(effort)})" if isinstance(reason, TooLong) else str(reason)


def _instants(field: Field) -> Array:
    """Random times in the horizon or the period, and one between each pair of breakpoints."""
    horizon = field.horizon
    edges = np.array([horizon.start, *horizon.breakpoints, horizon.end])
    shares = np.random.default_rng(0).random(_INSTANTS)
    return np.append(horizon.start + shares * (field.period or horizon.length), (edges[1:] + edges[:-1]) / 2)


def describe(field: Field, root: Root, integrals: Sequence[Integral], feasible: bool) -> Equilibrium:
    slopes, values = spectrum(field, root)
    found = Equilibrium(
        state=field.named(root.point),
        kind="not differentiable",
        stability="undecided",
        feasible=feasible,
        exact={name: form for name, form in zip(field.names, root.closed_forms, strict=False) if form},
        dimension=root.dimension,
        family=root.family,
    )
    if not values.size:
        return replace(found, detail="the Jacobian is not finite here")
    if field.autonomous or (field.linearise(root.point, _instants(field))[1] == slopes).all():
        found = replace(found, jacobian=slopes, hurwitz=hurwitz_determinants(values))
    elif field.period:
        logs = log_multipliers(Flow(field).rest(root.point, field.time, field.time + field.period))
        if not logs.size:
            return replace(found, kind="time-varying", detail="the Floquet multipliers are out of range")
        growth = np.where(np.abs(logs.real) < NEUTRAL, 0.0, logs.real)
        values = by_real_part((growth + 1j * logs.imag) / field.period)
        found = replace(found, multipliers=multipliers(logs), detail="by its Floquet exponents")
    else:
        return replace(
            found, kind="time-varying", detail="the Jacobian changes with time, so eigenvalues decide nothing"
        )

    kind, stability = classify(values)
    found = replace(found, eigenvalues=tuple(values.tolist()), kind=kind, stability=stability)
    totals = [str(integral) for integral in integrals if integral.linear]
    if totals or root.dimension:
        rest = transverse(values, len(totals) + root.dimension)
        kind, stability = classify(rest)
        if root.dimension or not rest.size:
            across = {"stable": "attracting", "unstable": "repelling", "undecided": "degenerate"}[stability]
            detail = f"one of a continuum, which is {across} here" if rest.size else "one of a continuum"
            if stability == "stable":  # a defective zero lets solutions drift along the continuum
                units = np.abs(root.point) + field.scale
                rank = np.linalg.matrix_rank(slopes * units / units[:, None])
                stability = "neutral" if rank <= rest.size else "undecided"
        else:
            detail = f"{kind} at fixed {' and '.join(totals)}"
        return replace(found, kind="non-hyperbolic", stability=stability, detail=detail)
    if not values.real.any() and values.imag.all() and has_extremum(field, integrals, root.point):
        detail = f"small oscillations have period {2 * np.pi / values[0].imag:.10g}"
        return replace(found, kind="non-hyperbolic centre", stability="neutral", detail=detail)
    if stability == "undecided":
        return replace(found, detail=found.detail or "the linearisation does not decide")
    return found
