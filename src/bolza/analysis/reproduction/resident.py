"""The state that the infection or the invader enters: an equilibrium at which it is absent."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from difflib import SequenceMatcher

import casadi as ca
import numpy as np
import sympy as sp

from bolza.analysis.balance import Balance, Root
from bolza.analysis.equilibria import find_roots
from bolza.analysis.field import Field, Mask
from bolza.analysis.flow import ROUGH, SURVEY_STEPS, Flow
from bolza.analysis.integrals import conservation_laws
from bolza.analysis.reproduction.terms import Flows
from bolza.analysis.stability import spectrum
from bolza.errors import InputError
from bolza.problem.compile import Array, jacobian
from bolza.problem.equations import symbol
from bolza.problem.symbolic import symbols_in

_SAME = 1e-9  # relative, of two weights or two totals
_LONG = 1e4  # horizons, for which the uninfected states are left to settle


@dataclass(frozen=True, eq=False)
class Resident:
    """`point` has every state. `equations` determine the uninfected ones, and `slopes` are ∂point/∂p."""

    point: Array
    slopes: Array
    equations: tuple[sp.Expr, ...] = ()
    stable: bool = True  # while the infected are absent
    others: tuple[Array, ...] = ()  # further stable ones
    notes: tuple[str, ...] = ()


def resident(
    flows: Flows,
    infected: Sequence[sp.Symbol],
    start: Sequence[sp.Expr],
    at: Mapping[str, float],
    feasible: Callable[[Array], bool],
    effort: float,
) -> Resident:
    """Of the stable ones, that with the most states present. The states named in `at` have those values."""
    field = flows.field
    free = np.array([x not in infected for x in field.symbols])
    if not free.any():
        return Resident(np.zeros(field.n), np.zeros((field.n, len(field.p))))
    base = _all_susceptible(flows, infected, start) | {symbol(n): sp.Float(v) for n, v in at.items()}
    face, held = (_face(field, free, base, fixed) for fixed in ((), at))
    balance, unheld = (Balance(own, conservation_laws(own)) for own in (held, face))

    def whole(root: Root) -> Array:
        point = np.zeros(field.n)
        point[free] = root.point
        return point

    roots = [root for root in _candidates(balance, effort) if feasible(whole(root))]
    roots = [root for root in roots if np.isfinite(field.linearise(whole(root))[1]).all()]
    names = ", ".join(x.name for x in infected)
    if not roots:
        raise InputError(
            f"no feasible equilibrium was found without {names} at which the rates are smooth; "
            f"give the state to use, as in --at {face.names[0]}={face.start[0]:g}"
        )
    stable = [root for root in roots if not _grows(held, root)]
    root = max(roots, key=lambda r: (bool(r.point.any()), r in stable, np.count_nonzero(r.point)))
    notes = []
    if at and not unheld.holds(root.point[None])[0]:
        notes.append(
            f"With {', '.join(at)} as given, the state is not at rest, so the number holds for an instant."
        )
    elif at and not len(unheld.laws):
        balance = unheld  # it only chose among the equilibria, and moves with the parameters
    elif not at and len(balance.laws) > len(_plain_sums(conservation_laws(field))):
        notes.append(
            f"Without {names}, many states are at rest. This one follows from the start; --at gives another."
        )
    steady = not _grows(balance.field, root)
    if not steady:
        notes.append(
            f"Even without {names} this equilibrium is unstable, so the number does not decide an invasion."
        )
    totals = [base[x] for x in face.symbols]
    slopes = np.zeros((field.n, len(field.p)))
    slopes[free] = _slopes(balance, root.point, totals)
    plain = _plain_sums(balance.laws)
    sums = (sp.Add(*(x - base[x] for x, c in zip(face.symbols, law, strict=True) if c)) for law in plain)
    others = tuple(whole(own) for own in stable if own is not root and own.point.any() and not own.dimension)
    return Resident(whole(root), slopes, (*balance.field.rates, *sums), steady, others, tuple(notes))


def _plain_sums(laws: Array) -> list[Array]:
    """The conserved totals that count each of their states alike."""
    return [law for law in laws if np.allclose(law[law != 0], law[law != 0][0], _SAME, 0)]


def _face(
    field: Field, free: Mask, base: Mapping[sp.Symbol, sp.Expr], fixed: Mapping[str, float] | tuple[()]
) -> Field:
    """The uninfected states alone. Those that are `fixed` do not move."""
    absent = {x: sp.S.Zero for x, flag in zip(field.symbols, free, strict=True) if not flag}
    rates = {
        x.name: sp.S.Zero if x.name in fixed else rate.xreplace(absent)
        for x, rate in zip(field.symbols, field.rates, strict=True)
        if x not in absent
    }
    start = field.evaluate([base[symbol(name)] for name in rates], field.start)[0]
    algebraic = replace(
        field.algebraic, equations=tuple(e.xreplace(absent) for e in field.algebraic.equations)
    )
    face = Field(
        rates, dict(zip(field.parameters, field.p.tolist(), strict=True)), start, field.horizon, algebraic
    )
    face.scale = field.scale[free]
    return face


def _candidates(balance: Balance, effort: float) -> list[Root]:
    """The equilibrium that a run from the start settles at, if any, and then the isolated ones."""
    face = balance.field
    run = Flow(face, face.start).run(
        face.start, face.time, face.time + _LONG * face.horizon.length, ROUGH, SURVEY_STEPS
    )
    roots = [root for root in find_roots(balance, run.x[-1:], effort)[0] if not root.dimension]
    if not face.autonomous:
        return roots
    (reached,) = balance.solve(run.x[-1:]) if np.isfinite(run.x[-1]).all() else [None]
    return (sorted(roots, key=lambda root: not root.matches(reached)) or [reached]) if reached else roots


def _grows(face: Field, root: Root) -> bool:
    return bool((spectrum(face, root)[1].real > 0).any())


def _slopes(balance: Balance, point: Array, totals: Sequence[sp.Expr]) -> Array:
    """From f(x, p) = 0, and from each conserved total, which the start fixes."""
    face = balance.field
    p = face.graph(map(symbol, face.parameters))
    moved, started = (
        part[0]
        for part in face.call(
            face.kernel([jacobian(face.f, p), jacobian(ca.SX(face.graph(totals)), p)]), point
        )
    )
    _, matrix, size = balance.equations(point[None])
    scaled, rows, columns = (part[0] for part in balance.equilibrated(point[None], matrix, size))
    right = np.nan_to_num(np.vstack([-moved, balance.laws @ started])) / rows[:, None]
    slopes: Array = np.linalg.lstsq(scaled, right, rcond=1e-14)[0] * columns[:, None]
    return slopes


def _all_susceptible(
    flows: Flows, infected: Sequence[sp.Symbol], start: Sequence[sp.Expr]
) -> dict[sp.Symbol, sp.Expr]:
    """The start, with those who are or were infected back in the classes that they came from.

    That needs a total that the model knows: one that is conserved, or a parameter of infection, or 1.
    Otherwise the uninfected are as they start.
    """
    field = flows.field
    initial, sizes = (
        dict(zip(field.symbols, start, strict=True)),
        dict(zip(field.symbols, field.start, strict=True)),
    )
    feeders = {
        x: {y for term in flows.of[x] if term.gain for y in flows.sources(term, x)} for x in field.symbols
    }

    def upstream(x: sp.Symbol) -> set[sp.Symbol]:
        found = set(feeders[x])
        while (more := set().union(*(feeders[y] for y in found))) - found:
            found |= more
        return found

    touched = [x for x in field.symbols if x in infected or upstream(x) & set(infected)]
    exposed = [x for x in field.symbols if x not in infected and any(x in feeders[y] for y in infected)]
    base = {x: sp.S.Zero if x in infected else value for x, value in initial.items()}
    stated, sums = dict(base), _plain_sums(conservation_laws(field))
    for x in touched:
        origins = [y for y in exposed if y in upstream(x) and sizes[y] > 0]
        homes = [y for y in origins if y not in touched] or sorted(origins, key=sizes.__getitem__)[-1:]
        if homes and x not in homes:
            base[x] = sp.S.Zero
            for home in homes:
                base[home] += initial[x] * initial[home] / sp.Add(*(initial[y] for y in homes))
    rates = [rate for x, rate in zip(field.symbols, field.rates, strict=True) if x in infected]
    totals = {p: value for p, value in field.values.items() if p in symbols_in(sp.Tuple(*rates))} | {
        sp.S.One: 1.0
    }
    grown = [x for x in exposed if base[x] != stated[x] and base[x] != 0]
    whole = float(field.evaluate([sp.Add(*(base[x] for x in grown))], field.start)[0, 0])
    named = next((p for p, value in totals.items() if math.isclose(value, whole, rel_tol=_SAME)), None)
    if named is not None and len(grown) == 1:
        base[grown[0]] = named
    elif named is None and not any(law[field.symbols.index(x)] for law in sums for x in infected):
        base = stated
    divisors = {p.base for p in sp.Tuple(*rates).atoms(sp.Pow) if p.exp == -1} & totals.keys()
    for x in exposed:  # the size of its group, as in S[a] = N[a], where the start was given as a number
        size = float(field.evaluate([base[x]], field.start)[0, 0])
        if same := sorted((p for p in divisors if math.isclose(totals[p], size, rel_tol=_SAME)), key=str):
            base[x] = max(same, key=lambda p: SequenceMatcher(None, p.name, x.name).ratio())
    for law in sums:  # a total that is conserved stays, however its flows are written
        now = field.evaluate([base[x] for x in field.symbols], field.start)[0]
        members = [
            (abs(c) * sizes[x], k)
            for k, (x, c) in enumerate(zip(field.symbols, law, strict=True))
            if c and x not in infected
        ]
        if members and abs(lost := law @ (field.start - now)) > 1e-12 * np.abs(law) @ np.abs(field.start):
            base[field.symbols[max(members)[1]]] += sp.Float(lost / law[max(members)[1]])
    return {
        x: value if symbols_in(value) <= field.values.keys() else sp.Float(sizes[x])
        for x, value in base.items()
    }
