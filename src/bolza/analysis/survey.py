"""The whole analysis of one model: where it rests, where it cycles, and where its solutions go."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import sympy as sp
from scipy.optimize import brentq

from bolza.analysis.balance import Balance, Root
from bolza.analysis.continuation import follow
from bolza.analysis.cycles import CycleFinder
from bolza.analysis.equilibria import describe, find_roots
from bolza.analysis.field import Field, Mask, formula
from bolza.analysis.fixed_controls import Held, Region, check_names, hold, read_number
from bolza.analysis.flow import FINE, MEASURE_STEPS, ROUGH, SURVEY_STEPS, Flow, Path, measure
from bolza.analysis.harvests import harvests
from bolza.analysis.integrals import conservation_laws, first_integrals
from bolza.analysis.persistence import persistence
from bolza.analysis.reproduction.number import Invasion, reproduction_number
from bolza.analysis.results import Cycle, Equilibrium, Findings, Orbit, Portrait
from bolza.analysis.search import MAX_ROOTS, with_family
from bolza.analysis.sustainable import yield_curve
from bolza.effort import check_effort
from bolza.errors import InputError
from bolza.problem.compile import Array
from bolza.problem.problem import Problem
from bolza.problem.symbolic import partial, tidy
from bolza.simulation.controls import ControlSpec

RANDOM_STARTS = 6
MAX_FOCI = 4  # about which cycles are looked for
MAX_DIAGRAM_POINTS = 2000
MAX_SORTED = 20  # more equilibria than this stay in the search's order, the nearest first
MAX_TIDIED = 8  # states; nobody reads a larger Jacobian, so its entries are not simplified
ARRIVED = 1e-4  # a run that stays this near to an equilibrium, relative to its own range, has arrived
MAX_HARVESTED = 12  # states times harvesting controls, up to which yields are followed unasked
_GRID = 161  # points along each axis of a phase portrait


@dataclass(frozen=True)
class Variation:
    """A parameter, its span, and the least number of points along it."""

    name: str
    span: tuple[float, float]
    points: int

    @classmethod
    def read(cls, vary: Mapping[str, Sequence[float]], held: Held) -> Variation:
        if not isinstance(vary, Mapping) or len(vary) != 1:
            raise InputError("vary takes one parameter and its span, such as {'p': (0.1, 0.3)}")
        ((name, numbers),) = vary.items()
        check_names([name], held.field.parameters, "parameter or control")
        if not isinstance(numbers, Sequence) or len(numbers) not in (2, 3):
            raise InputError(
                f"the span of {name} must be (low, high) or (low, high, points), not {numbers!r}"
            )
        low, high, points = (*(read_number(v, f"the span of {name}") for v in numbers), 50)[:3]
        if low == high:
            raise InputError(f"the span of {name} is empty: both ends are {low:g}")
        if points != int(points) or not 2 <= points <= MAX_DIAGRAM_POINTS:
            raise InputError(f"the points along {name} must be a whole number from 2 to {MAX_DIAGRAM_POINTS}")
        if not held.field.autonomous:
            raise InputError(
                f"{name} cannot be varied: the rates depend on time, so eigenvalues do not decide stability"
            )
        if isinstance(held.controls.get(name), str):
            raise InputError(f"{name} cannot be varied while it follows {held.controls[name]}")
        return cls(name, (min(low, high), max(low, high)), int(points))


@np.errstate(all="ignore")  # searches stray outside a model's domain, and test their results for NaN
def survey(
    problem: Problem,
    *,
    control: ControlSpec = None,
    vary: Mapping[str, Sequence[float]] | None = None,
    starts: Sequence[Mapping[str, float]] = (),
    end: float | None = None,
    effort: float | None = None,
    invasion: Invasion | None = None,
    progress: Callable[[str], None] | None = None,
) -> Findings:
    report = progress or (lambda _: None)
    check_effort(effort)
    problem = _cut_short(problem, control) if problem.equations.endless else problem
    held, effort = hold(problem, control), effort or 1.0
    field = held.field
    variation = Variation.read(vary, held) if vary else None
    origins = [field.start, *(_read_start(field, start) for start in starts)]
    end = field.horizon.end if end is None else read_number(end, "the end")
    if end <= field.horizon.start:
        raise InputError(f"the end, {end:g}, must come after the start, {field.horizon.start:g}")

    report("simulating")
    shown = [measure(field, x, end, MEASURE_STEPS) for x in origins]
    balance = Balance(field, conservation_laws(field))
    integrals = first_integrals(field, balance.laws)
    runs = [_long_run(field, p.x[p.filled], p.time[p.filled], steps=3 * SURVEY_STEPS) for p in shown]
    populations = _populations(field, runs[0])
    lasting = field.autonomous or field.period is not None
    trials = (
        [_long_run(field, x, field.time) for x in _random_starts(balance, populations)] if lasting else []
    )

    region, varied, number = Region(held, populations), variation.name if variation else "", None
    initial = {s.name: s.initial for s in held.plant.equations.states}
    start = [
        sp.S(x if initial[name] is None else initial[name]) for name, x in field.named(field.start).items()
    ]
    if invasion:
        report("finding the reproduction number")
        number = reproduction_number(held, region, start, invasion, varied, effort)

    report("finding equilibria")
    roots, doubt = find_roots(balance, np.array([run.x[-1] for run in runs + trials]), effort)
    roots += _resting_place(balance, roots, runs[0])
    equilibria = [describe(field, r, integrals, bool(region.contains(field, r.point)[0])) for r in roots]
    crowded = bool(doubt) and len(equilibria) > MAX_SORTED
    equilibria.sort(key=lambda e: (not e.feasible, *(() if crowded else e.state.values())))

    report("looking for cycles")
    finder = CycleFinder(field, integrals)
    # Where orbits come in families, only those through the user's own starts are of interest.
    conservative = len(integrals) > len(balance.laws)

    def limit(run: Path, own: bool) -> Equilibrium | Cycle | None:
        found = _equilibrium_reached(run, equilibria) or (finder.through_start(run) if own else None)
        found = found or (finder.at_end(run) if own or not conservative else None)
        return found or _reached_later(run, equilibria)

    limits = [limit(run, own=True) for run in runs] + [limit(run, own=False) for run in trials]
    if field.autonomous and not conservative:
        for run in _runs_from_foci(field, equilibria):
            if not _equilibrium_reached(run, equilibria):
                finder.at_end(run)
    inside = [(r, to) for r, to in zip(runs + trials, limits, strict=True) if (r.x[0] > 0).all()]
    evidence = None
    linear = all(not partial(rate, x).has(*field.symbols) for rate in field.rates for x in field.symbols)
    if lasting and populations.all() and inside and (field.algebraic.symbols or not linear):
        evidence = persistence(
            field, [run for run, _ in inside], [_lowest(to) if to else None for _, to in inside]
        )

    notes = _notes(held, balance, doubt, len(roots), shown[0])
    diagram = None
    if variation:
        report(f"following the equilibria along {variation.name}")
        diagram, more = follow(
            balance, region, start, variation.name, variation.span, variation.points, effort
        )
        notes += more
    taken, curves = harvests(held, populations, varied), []
    if len(taken) * field.n > MAX_HARVESTED:
        skipped = [harvest.control for harvest in taken if harvest.control != varied]
        taken = [harvest for harvest in taken if harvest.control == varied]
        notes += [f"For the sustainable yield in a model this large, vary {name}." for name in skipped[:1]]
    for harvest in taken:
        report(f"finding the sustainable yield of {harvest.control}")
        bounds, known = held.plant.bounds[harvest.control], diagram if harvest.control == varied else None
        curves.append(yield_curve(harvest, balance, region, start, bounds, effort, known))
    orbits = tuple(map(_orbit, shown))
    cycles = tuple(c for c in finder.cycles if (_lowest(c) >= 0)[populations].all())
    along = [integral.along(field, shown[0].x) for integral in integrals]
    return Findings(
        name=problem.name,
        states=field.names,
        parameters=dict(problem.values),
        controls=held.controls,
        left_out=held.left_out,
        jacobian=_symbolic_jacobian(field),
        equilibria=tuple(equilibria),
        complete=not doubt,
        cycles=cycles,
        first_integrals=tuple(along),
        persistence=evidence,
        fate=_fate(runs[0], limits[0]),
        orbits=orbits,
        diagram=diagram,
        portrait=_portrait(field, [*orbits, *cycles], equilibria)
        if field.n == 2 and field.autonomous
        else None,
        notes=tuple(notes),
        sustainable=tuple(filter(None, curves)),
        reproduction_number=number,
    )


def _cut_short(problem: Problem, control: ControlSpec) -> Problem:
    """In place of an infinite horizon, ten of the slowest time constants at the start, within reason."""
    start = problem.number(problem.equations.start)

    def lasting(length: float) -> Problem:
        return replace(problem, reading=replace(problem.equations, end=sp.Float(start + length)))

    field = hold(lasting(1.0), control).field
    _, slopes, gross = (np.nan_to_num(part[0], posinf=0, neginf=0) for part in field.linearise(field.scale))
    turnovers = gross / field.scale
    turnover = turnovers[turnovers > 0].min() if turnovers.any() else 1.0
    slowest = np.clip(np.abs(np.linalg.eigvals(slopes)).min(), turnover / 20, turnover / 2)
    return lasting(float(f"{10 / slowest:.1g}"))


def _read_start(field: Field, start: Mapping[str, float]) -> Array:
    if not isinstance(start, Mapping):
        raise InputError(f"a start maps states to values, such as {{{field.names[0]!r}: 1.0}}, not {start!r}")
    check_names(start, field.names, "state")
    given = {name: read_number(value, f"the start of {name}") for name, value in start.items()}
    return np.array([*{**field.named(field.start), **given}.values()])


def _long_run(field: Field, x: Array, start: float, direction: int = 1, steps: int = SURVEY_STEPS) -> Path:
    """A run that outlasts the horizon and the slowest rate at its start, unless its steps run out."""
    end = max(field.horizon.end, start)
    if field.autonomous or field.period:
        rates = np.abs(np.linalg.eigvals(np.nan_to_num(field.linearise(x)[1][0], posinf=0, neginf=0)))
        slowest = rates[rates > 1e-13 * rates.max()].min(initial=np.inf)
        end = start + direction * 1e4 * max(field.horizon.length, 1 / slowest)
    return Flow(field, x).run(x, start, end, ROUGH, steps)


def _populations(field: Field, run: Path) -> Mask:
    """The states that should not be negative.

    That is all of them, unless one starts negative, or turns negative in a run that stays bounded. Then it
    is those that start at or above zero and cannot cross it.
    """
    crosses = (run.x < -1e-6 * field.scale).any() and run.ending in ("done", "out of steps")
    signed = crosses or (field.start < 0).any()
    return (field.start >= 0) & (field.faces | (not signed))


def _random_starts(balance: Balance, populations: Mask) -> Array:
    """Starts within a decade of the states' scale, moved to share the model's conserved totals."""
    field, laws = balance.field, balance.laws
    points = field.samples(RANDOM_STARTS, 1.0, seed=3)[0]
    points[1::2, ~populations] *= -1
    for point in points:
        for _ in range(30 if len(laws) else 0):  # Newton's method in logarithms, which keeps the signs
            change = np.linalg.lstsq(laws * point, laws @ (field.start - point))[0]
            point *= np.exp(np.clip(change, -1, 1))
    level = (np.abs((points - field.start) @ laws.T) <= 1e-9 * np.abs(points) @ np.abs(laws).T).all(axis=1)
    usable: Array = points[level & np.isfinite(field.rate(points)).all(axis=1)]
    return usable


def _resting_place(balance: Balance, roots: list[Root], run: Path) -> list[Root]:
    """The point of a continuum at which the run ends, such as the final size of an epidemic."""
    if not any(root.dimension for root in roots) or run.ending != "done":
        return []
    field = balance.field
    fine = run.flow.run(run.x[0], run.time[0], run.time[-1], FINE, MEASURE_STEPS)
    x = np.where(np.abs(fine.x[-1]) < 1e-11 * field.scale, 0.0, fine.x[-1])
    (root,) = balance.solve(x[None])
    if (
        root is None
        or np.abs((root.point - x) / field.scale).max() > ARRIVED
        or any(map(root.matches, roots))
    ):
        return []
    root = with_family(balance, root)
    known = [other.family for other in roots if other.dimension == root.dimension]
    return [replace(root, family=known[0]) if len(known) == 1 else root] if root.dimension else []


def _runs_from_foci(field: Field, equilibria: Sequence[Equilibrium]) -> list[Path]:
    """Runs that spiral out of each focus: forward if it repels, and in the plane backward if it attracts."""
    runs = []
    foci = [e for e in equilibria if e.feasible and any(v.imag and v.real for v in e.eigenvalues)]
    for focus in sorted(foci, key=lambda e: sum(v.real > 0 and not v.imag for v in e.eigenvalues))[:MAX_FOCI]:
        values, vectors = np.linalg.eig(np.asarray(focus.jacobian))
        k = np.argmax(np.where(values.imag > 0, values.real, -np.inf))
        if values[k].real > 0 or field.n == 2:
            x = np.array([*focus.state.values()])
            shift = np.where(field.faces & (x == 0), 0.0, vectors[:, k].real)
            largest = np.abs(shift / np.where(x == 0, field.scale, x)).max()
            if largest > 0:
                runs.append(
                    _long_run(field, x + 0.02 * shift / largest, field.time, int(np.sign(values[k].real)))
                )
    return runs


def _reached_later(run: Path, equilibria: Sequence[Equilibrium]) -> Equilibrium | None:
    """Where there is a sink, a run that ran out of steps is given more, as a weak damping needs."""
    if run.ending != "out of steps" or not any(e.feasible and e.stability == "stable" for e in equilibria):
        return None
    onward = _long_run(run.flow.field, run.x[-1], run.time[-1], steps=3 * SURVEY_STEPS)
    return _equilibrium_reached(onward, equilibria)


def _equilibrium_reached(run: Path, equilibria: Sequence[Equilibrium]) -> Equilibrium | None:
    if run.ending in ("unbounded", "undefined"):
        return None
    x = run.x
    late = np.vstack([run.at(run.time[-1] - np.linspace(0, 0.05, 40) * (run.time[-1] - run.time[0])), x[-1:]])
    units = np.maximum(np.abs(x).max(axis=0), 1e-300)
    best, found = ARRIVED, None
    for equilibrium in equilibria:
        point = np.array([*equilibrium.state.values()])
        distance = np.abs((late - point) / units).max()
        # A run can linger by a saddle while a rare population recovers.
        recovering = (
            run.flow.logs & (point == 0) & (run.z[-1] > run.z_at(run.time[-1] * 0.99 + run.time[0] * 0.01))
        )
        if distance < best and not recovering.any():
            best, found = distance, equilibrium
    return found


def _lowest(limit: Equilibrium | Cycle) -> Array:
    return np.array([*(limit.minima if isinstance(limit, Cycle) else limit.state).values()])


def _repeats(run: Path, period: float) -> bool:
    """Whether a run's first or last lap closes, as it can on an unstable cycle in a face of the orthant."""
    laps = run.at([run.time[0], run.time[0] + period, run.time[-1] - period, run.time[-1]])
    return bool((np.abs(laps[::2] - laps[1::2]) <= 10 * ARRIVED * np.ptp(run.x, axis=0)).all(axis=1).any())


def _fate(run: Path, limit: Equilibrium | Cycle | None) -> str:
    field, end = run.flow.field, f"t = {run.time[-1]:.6g}"
    if isinstance(limit, Cycle):
        if limit.stability == "unstable" and not _repeats(run, limit.period):
            return (
                f"has reached no equilibrium or cycle by {end}; it passes near an unstable one, as in chaos"
            )
        verb = {"neutral": "lies on", "stable": "tends to"}.get(limit.stability, "comes near to")
        return f"{verb} the cycle of period {limit.period:.10g}"
    if limit:
        coordinates = [f"{name} = {value:.6g}" for name, value in limit.state.items()]
        more = ", …" * (field.n > 6) + ", which is not feasible" * (not limit.feasible)
        verb = "tends to" if field.rate(run.x[0]).any() or not field.autonomous else "rests at"
        return f"{verb} the equilibrium at {', '.join(coordinates[:6])}{more}"
    if run.ending == "unbounded":
        i = int(np.argmax(np.abs(run.x[-1]) / field.scale))
        name, x = field.names[i], run.x[:, i]
        if x[0] > 0 > x[-1] and np.count_nonzero(np.diff(x > 0)) == 1:  # as a stock does under a fixed quota
            zero = brentq(lambda t: run.at(t)[i], run.time[0], run.time[-1])
            return f"takes {name} through zero at t = {zero:.5g}, and then down without bound"
        return f"grows without bound: {name} is {'huge' if x[-1] > 0 else 'hugely negative'} by {end}"
    if run.ending == "undefined":
        return f"cannot be continued past {end}"
    lost = persistence(field, [run], [None]).lost if run.flow.logs.all() else ()
    dying = f", with {', '.join(lost)} falling to almost nothing" if lost else ""
    return f"has reached no equilibrium or cycle by {end}{dying}"


def _notes(held: Held, balance: Balance, doubt: str, count: int, run: Path) -> list[str]:
    field, notes = held.field, [*held.plant.notes]
    if held.left_out:
        notes.append(f"Left out, because no other rate depends on them: {', '.join(held.left_out)}.")
    if doubt:
        notes.append(f"The equilibria come from a bounded search and may be incomplete, because {doubt}.")
        notes += [f"Only the {MAX_ROOTS} nearest to the start are listed."] if count >= MAX_ROOTS else []
    if len(balance.laws):
        notes.append("A total is conserved; the equilibria listed are those with the total of the start.")
    if field.angles.any():
        names = ", ".join(name for name, angle in zip(field.names, field.angles, strict=True) if angle)
        notes.append(f"The equilibria repeat every 2π in {names}; those from −π to π are listed.")
    if not (field.autonomous or field.unforced):
        forcing = f"with period {field.period:.10g}" if field.period else "and not periodically"
        notes.append(f"The rates depend on time, {forcing}. Only points at rest at all times are equilibria.")
    if run.ending != "done":
        cause = {"unbounded": "a state is unbounded", "undefined": "a rate is undefined or singular there"}
        why = cause.get(run.ending, "it takes too many steps")
        notes.append(f"The simulation stops at t = {run.time[-1]:.6g}: {why}.")
    return notes


def _orbit(path: Path) -> Orbit:
    steps = path.time[:: 1 + len(path.time) // 3000]
    times = np.union1d(steps, np.linspace(path.time[0], path.time[-1], 401))
    return Orbit(time=times, states=path.flow.field.named(path.at(times)))


def _symbolic_jacobian(field: Field) -> tuple[tuple[str, ...], ...]:
    if field.algebraic.symbols:
        return ()
    shorten = tidy if field.n <= MAX_TIDIED else sp.S
    return tuple(tuple(formula(shorten(partial(rate, x))) for x in field.symbols) for rate in field.rates)


def _portrait(field: Field, orbits: Sequence[Orbit], equilibria: Sequence[Equilibrium]) -> Portrait:
    """The rates over a box that holds the orbits and the feasible equilibria."""
    axes = []
    for name, scale in zip(field.names, field.scale, strict=True):
        rest = np.array([e.state[name] for e in equilibria if e.feasible])
        values = np.concatenate([orbit.states[name] for orbit in orbits])
        values = values[np.abs(values) <= 100 * np.abs(rest).max(initial=scale)]  # not all of a blow-up
        values = np.append(values, rest[np.abs(rest) <= 20 * np.abs(values).max(initial=scale)])
        margin = 0.08 * (np.ptp(values) or scale)
        axes.append(np.linspace(values.min() - margin / 2, values.max() + margin, _GRID))
    grid = np.stack(np.meshgrid(*axes), axis=-1)
    return Portrait(x=axes[0], y=axes[1], rates=field.rate(grid.reshape(-1, 2)).reshape(grid.shape))
