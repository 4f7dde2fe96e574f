"""The reproduction number of some states of a model, with all that is reported beside it."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import sympy as sp

from bolza.analysis.field import Field
from bolza.analysis.fixed_controls import Held, Region, check_names, read_number
from bolza.analysis.reproduction.formulas import MAX_INFECTED, closed_forms, spectral_radius
from bolza.analysis.reproduction.generation import Generation
from bolza.analysis.reproduction.resident import Resident, resident
from bolza.analysis.reproduction.split import splits, transfers
from bolza.analysis.reproduction.terms import Flows
from bolza.analysis.reproduction.threshold import threshold
from bolza.analysis.results import Expressions, ReproductionNumber, Threshold
from bolza.errors import InputError
from bolza.problem.compile import Array
from bolza.problem.equations import TIME, symbol
from bolza.problem.problem import Problem
from bolza.problem.symbolic import is_zero, partial, plainer, symbols_in
from bolza.problem.text import split_names
from bolza.readers.expressions import parse_expression
from bolza.readers.names import names_of, settings

_NO_EFFECT = 1e-10  # an elasticity below this is rounding
_MOST_TRIED = 4  # parameters along which the direction of the bifurcation is looked at


@dataclass(frozen=True)
class Invasion:
    """What was asked: the infected states, any new cases that replace bolza's, and any values to start at."""

    infected: tuple[str, ...]
    new: Mapping[str, sp.Expr] = field(default_factory=dict)
    at: Mapping[str, float] = field(default_factory=dict)

    @classmethod
    def read(
        cls,
        problem: Problem,
        infected: str | Iterable[str] | None,
        new: Mapping[str, str | float] | None,
        at: Mapping[str, float] | None,
    ) -> Invasion | None:
        if infected is None:
            if new or at:
                raise InputError(
                    "new and at belong to a reproduction number; name the states with --infected"
                )
            return None
        given = [infected] if isinstance(infected, str) or not isinstance(infected, Iterable) else infected
        states, names = problem.state_names, []
        for name in (name for text in given for name in split_names(str(text))):
            names += [state for state in states if state.startswith(f"{name}[")] or [name]
        if not names:
            raise InputError("infected needs the name of at least one state")
        for mapping, example in ((new, "{'E': 'beta*S*I'}"), (at, "{'S': 1000}")):
            if not isinstance(mapping, Mapping | None):
                raise InputError(f"expected a mapping such as {example}, not {mapping!r}")
        check_names([*names, *(new or ()), *(at or ())], states, "state")
        for name in (name for name in new or () if name not in names):
            raise InputError(f"{name} is not among the infected, so it has no new cases")
        for name in (name for name in at or () if name in names):
            raise InputError(f"{name} is among the infected, so it is 0 in the state without them")
        known = names_of(problem)
        cases = {
            n: parse_expression(str(text), known, f"the new cases of {n}") for n, text in (new or {}).items()
        }
        values = {name: read_number(value, f"the value of {name}") for name, value in (at or {}).items()}
        return cls(tuple(dict.fromkeys(names)), cases, values)


def reproduction_number(
    held: Held, region: Region, start: Sequence[sp.Expr], asked: Invasion, varied: str, effort: float
) -> ReproductionNumber:
    """`start` has the initial values as expressions. The threshold is reached along `varied` if it can."""
    field, notes = _in_time(held.field)
    if tallies := [name for name in (*asked.infected, *asked.at) if name in held.left_out]:
        notes.append(f"No rate depends on {', '.join(tallies)}, so that has no part in the number.")
    infected = [symbol(name) for name in asked.infected if name not in tallies]
    if not infected:
        raise InputError(
            f"no rate depends on {', '.join(tallies)}; name the states that pass the infection on"
        )
    _check_absence(field, infected)
    flows, at = Flows(field), {name: value for name, value in asked.at.items() if name not in tallies}
    home = resident(flows, infected, start, at, lambda x: bool(region.contains(field, x)[0]), effort)
    given = {
        symbol(name): cases.xreplace(held.laws) for name, cases in asked.new.items() if name not in tallies
    }
    new, generation, fault = _split(flows, infected, given, home.point)
    F, V = generation.matrices(home.point)
    value = None if fault else generation.number(home.point)
    if fault:
        notes.append(f"The number is not defined, because {fault}. The growth rate decides.")
    hidden = settings(held.plant.equations)
    changes = generation.elasticities(home.point, home.slopes, value) if value else None
    elasticities = {
        name: change if abs(change) > _NO_EFFECT else 0.0
        for name, change in zip(field.parameters, [] if changes is None else changes.tolist(), strict=False)
        if name not in hidden
        and symbol(name) not in held.laws
        and (name not in held.controls or held.controls[name])
    }
    if value and changes is None:
        notes.append("Two kinds of cases have the same number, so it has no elasticities here.")
    for other in home.others if not fault else ():
        if not generation.fault(other):
            where = ", ".join(f"{n} = {x:.6g}" for n, x in field.named(other).items() if x)
            notes.append(f"At the other stable equilibrium, {where}, it is {generation.number(other):.6g}.")
    written = _in_symbols(held, flows, infected, new, home, None if field.period else value)
    crossings = list(_thresholds(generation, home, written, elasticities, varied))
    notes += [
        f"Along {own.parameter}, the bifurcation at R0 = 1 is {own.direction}."
        for own in crossings[1:]
        if own.direction != crossings[0].direction
    ]
    return ReproductionNumber(
        infected=tuple(x.name for x in infected),
        value=value,
        elasticities=elasticities,
        growth_rate=generation.growth_rate(home.point),
        disease_free=field.named(home.point),
        F=F + 0.0,
        V=V + 0.0,
        K=None if fault or field.period else np.linalg.solve(V.T, F.T).T + 0.0,
        bifurcation=crossings[0] if crossings else None,
        notes=(*home.notes, *notes),
        _expressions=written,
    )


def _in_time(field: Field) -> tuple[Field, list[str]]:
    """Seasons are kept. Any other dependence on time is frozen at the start."""
    if field.autonomous:
        return field, []
    if field.period:
        return field, [
            "The rates are seasonal, so the number is that of Wang and Zhao. F and V are their means."
        ]
    now = {TIME: sp.Float(field.time)}
    if field.unforced:
        now |= {atom: sp.S.Zero for atom, value in field.values.items() if not value}
    rates = {name: rate.xreplace(now) for name, rate in zip(field.names, field.rates, strict=True)}
    algebraic = replace(field.algebraic, equations=tuple(e.xreplace(now) for e in field.algebraic.equations))
    values = dict(zip(field.parameters, field.p.tolist(), strict=True))
    frozen = Field(rates, values, field.start, field.horizon, algebraic)
    frozen.scale = field.scale
    return frozen, [f"The rates change with time; the number is that of t = {field.time:g}."] * (
        not field.unforced
    )


def _check_absence(field: Field, infected: Sequence[sp.Symbol]) -> None:
    """The infected must stay at zero once they all are, whatever the other states."""
    rows, (points, times) = [field.symbols.index(x) for x in infected], field.samples(16, 1.0)
    points[:, rows] = 0.0
    rates, slopes, gross = field.linearise(points, times)
    names = ", ".join(x.name for x in infected)

    def is_fed(k: int) -> bool:
        """Whether the infected fill this state when it is empty, as they do not the susceptible."""
        empty = np.where(np.arange(field.n) == k, 0.0, points)
        return bool((field.linearise(empty, times)[1][:, k, rows] > 0).any())

    for row in rows:
        if not np.isfinite(slopes[:, row]).all(axis=1).any():
            raise InputError(
                f"the rate of {field.names[row]} has no finite slope where {names} is 0, so R0 is not defined"
            )
        if (np.abs(rates[:, row]) > 1e-12 * gross[:, row]).any():
            sources = [k for k in range(field.n) if k not in rows and np.nan_to_num(slopes[:, row, k]).any()]
            fed = [k for k in sources if (slopes[:, row, k] > 0).any() and is_fed(k)]
            missing = " or ".join(field.names[k] for k in fed or sources)
            advice = "set that inflow to 0"
            advice = f"add {missing} to --infected, or {advice}" if missing else advice
            raise InputError(
                f"with {names} at 0, {field.names[row]} still changes, so no state is free of it; {advice}"
            )


def _split(
    flows: Flows, infected: Sequence[sp.Symbol], given: Mapping[sp.Symbol, sp.Expr], point: Array
) -> tuple[dict[sp.Symbol, sp.Expr], Generation, str]:
    """The first valid split, with the new cases that were `given`. Or else the usual one, and its fault."""
    field, tried = flows.field, []
    absent = dict.fromkeys(infected, sp.S.Zero)
    for x, cases in given.items():
        if unknown := symbols_in(cases) - flows.moving - field.values.keys():
            raise InputError(
                f"the new cases of {x} cannot depend on {min(map(str, unknown))}, since no rate does"
            )
        if not is_zero(cases.xreplace(absent)):
            raise InputError(f"the new cases of {x} must be 0 when nobody is infected")
    frozen = {} if field.period else {TIME: sp.Float(field.time)}
    for usual in splits(flows, infected):
        new = usual | {x: cases.xreplace(frozen) for x, cases in given.items()}
        generation = Generation(field, infected, list(new.values()))
        tried.append((new, generation, generation.fault(point)))
    valid = [own for own in tried if not own[2]]
    if given and not valid:
        raise InputError(f"with these new cases the split is not valid: {tried[0][2]}")
    return next((own for own in valid if any(cases != 0 for cases in own[0].values())), (valid or tried)[0])


def _in_symbols(
    held: Held,
    flows: Flows,
    infected: Sequence[sp.Symbol],
    new: Mapping[sp.Symbol, sp.Expr],
    home: Resident,
    value: float | None,
) -> Expressions:
    """A control that is held at 0 is left out, and a start that was set is a number."""
    field = flows.field
    values = {atom.name: own for atom, own in field.values.items()} | field.named(home.point)
    plain = {symbol(name): sp.S.Zero for name, level in held.controls.items() if level == 0}
    plain |= {symbol(name): sp.Float(values[name]) for name in settings(held.plant.equations) & values.keys()}
    split = Expressions(new, {x: transfers(flows, x, cases) for x, cases in new.items()})
    if field.algebraic.symbols or len(infected) > MAX_INFECTED:
        return split
    others = [x for x in field.symbols if x not in infected]
    known = closed_forms([equation.xreplace(plain) for equation in home.equations], others, values)
    zero = plain | dict.fromkeys(infected, sp.S.Zero) | {x: own for x, own in known.items() if own == 0}

    def slopes(parts: Mapping[sp.Symbol, sp.Expr]) -> sp.ImmutableMatrix:
        return sp.ImmutableMatrix(
            [[plainer(partial(parts[x], y).xreplace(zero)) for y in infected] for x in infected]
        )

    F, V = slopes(split.new), slopes(split.transfers)
    if F.has(sp.nan, sp.zoo) or V.has(sp.nan, sp.zoo):
        return split
    formula = None if value is None else spectral_radius(sp.Matrix(F), sp.Matrix(V), known, values, value)
    return replace(split, disease_free=known, F=F, V=V, formula=formula)


def _thresholds(
    generation: Generation,
    home: Resident,
    written: Expressions,
    elasticities: Mapping[str, float],
    varied: str,
) -> Iterator[Threshold]:
    """Along the parameters of transmission, the strongest first. Any other serves if none of them does."""
    if generation.field.period or not home.stable:
        return
    fixed = frozenset().union(*map(symbols_in, home.equations))
    in_transfers = written.V.free_symbols if written.V is not None else set()
    in_new = symbols_in(sp.Tuple(*written.new.values()))
    usable = [name for name, change in elasticities.items() if change and symbol(name) not in fixed]
    usable.sort(
        key=lambda name: (name != varied, symbol(name) not in in_new, -round(abs(elasticities[name]), 6))
    )
    leading = [n for n in usable if n == varied or (elasticities[n] > 0 and symbol(n) not in in_transfers)]
    found = 0
    for name in [*leading[:_MOST_TRIED], *(name for name in usable if name not in leading)][
        : 2 * _MOST_TRIED
    ]:
        if found and name not in leading:
            return
        if own := threshold(generation, home.point, name, elasticities[name] > 0):
            found += 1
            yield own
