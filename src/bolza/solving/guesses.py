"""First guesses, and the first scales: from what the user gives, and from simulations."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import cached_property

import numpy as np

from bolza.errors import InputError, SimulationError
from bolza.problem.compile import Array, finite_or_zero
from bolza.problem.curve import Curve
from bolza.problem.equations import State, Variable
from bolza.problem.grading import nearest_of, with_knots
from bolza.problem.scales import CONTROL_FLOOR, STATE_FLOOR, finite_max, measure
from bolza.problem.scheme import scheme
from bolza.problem.solution import Solution
from bolza.problem.standard_form import carried
from bolza.problem.system import System
from bolza.problem.values import not_finite_at, sampled
from bolza.readers.guess_table import GuessTable
from bolza.simulation.integrate import integrate
from bolza.solving.filling import fitted
from bolza.solving.result_data import ResultData

Given = ResultData | GuessTable | Solution  # a solution is of the same system, with no datum

_FRACTIONS = (0.5, 0.05, 0.95)  # of each control's range
_SAMPLES = 201  # of a guess in time
_MOST_ROWS = 2000  # of a table; a simulation restarts at each
_RUNAWAY = 1e12  # a simulation that grows by more than this is no guess
_SPIKE = 100.0  # a rate this far above its mean is a pulse, which no control need rival
_LOOSE = 1e3  # a bound this far beyond what the dynamics can use says nothing of the control's size


class Guesses:
    """Starting points for one system. `factor` multiplies the guesses of static variables."""

    def __init__(self, system: System, factor: float = 1.0) -> None:
        self.system, graphs = system, system.graphs
        near = np.geomspace(1e-6, 5e-3, 12)  # a long horizon has its transients at the ends
        fractions = np.sort(np.concatenate([np.linspace(0, 1, 101), near, 1 - near]))
        self.times = system.resolving_pulses(system.start + (system.end - system.start) * fractions)
        self.times = _twice_at(system.jumps.times, self.times)
        fractions = (self.times - system.start) / (system.end - system.start)
        hinted = np.array([self._typical(v) for v in graphs.variables]) - system.datum
        self.hinted_u = np.array([self._typical(c) for c in graphs.equations.controls])
        start = _first_known(system.initial, hinted, system.final, _inside(system.x_lower, system.x_upper))
        start[len(graphs.equations.states) :] *= factor
        steering = system.standard.steering if system.standard else ()
        self.hinted_x, self.renewable = hinted, np.array([v.name in steering for v in graphs.variables])
        if system.free_end and (named := graphs.equations.end_name):
            start[[variable.name == named for variable in graphs.variables]] = system.end
        self.first = self.placed(np.clip(start, system.x_lower, system.x_upper))
        self.line = self.first + fractions[:, None] * (_first_known(system.final, self.first) - self.first)
        self.anchor = finite_max(np.array([self.first, system.final, hinted]))
        self.range_u = self._control_range()

    def placed(self, first: Array) -> Array:
        """A first state with its given values, and with any free times in their order."""
        system = self.system
        if system.standard and (wanted := system.placing(first)):
            first = system.with_placing(first, system.standard.timeline.within(wanted))
        return system.first_state(first)

    def renewed_at(self, fraction: float | Array) -> Array:
        """First states, with held controls and choices at a fraction of their range."""
        system = self.system
        width = np.fmin(system.x_upper - system.x_lower, _LOOSE * np.maximum(self.anchor, 1e-300))
        width = np.where(np.isfinite(system.x_upper - system.x_lower), width, 2 * np.abs(self.first))
        lowest = np.maximum(np.minimum(-width / 2, system.x_upper - width), system.x_lower)
        return np.where(self.renewable, lowest + fraction * width, self.first)

    def _typical(self, variable: Variable) -> float:
        """The model's guess, or NaN. One that varies in time is a start of its own, and may be a poor one:
        here it only gives a size to a state that has no initial value.
        """
        system = self.system
        if not variable.guess_varies:
            return np.nan if (guess := system.problem.guess(variable)) is None else guess
        if not isinstance(variable, State) or variable.initial is not None:
            return np.nan
        values = finite_or_zero(sampled(variable.formula, system.problem.values, self.times, system.end))
        return float(values[np.abs(values).argmax()])

    def simulate(
        self,
        control: Curve,
        first: Array | None = None,
        times: Array | None = None,
        renewed: Curve | None = None,
    ) -> Array | None:
        size = np.append(np.where(self.anchor > 0, self.anchor, self.anchor.max() or 1.0), np.inf)
        try:
            x = integrate(
                self.system,
                self.times if times is None else times,
                self.first if first is None else self.system.first_state(first),
                control,
                rtol=1e-6,
                size=np.minimum(1e-3 * size, 1e300),
                max_steps=500,
                renewed=renewed,
                explain=False,
            )
        except SimulationError:
            return None
        self.simulated_u, self._run = x.u, x
        return x.x if (np.abs(x.x) < _RUNAWAY * size[:-1]).all() else None

    def _control_range(self) -> Array:
        """Each control's range, or the change in it that would rival some state's own rate."""
        system = self.system
        u = _first_known(self.hinted_u, system.idle_control())
        f = system.point(self.times, self.line, u)[0]
        slopes = system.graphs.slopes(self.times[:, None], self.line, u, system.p)[0][..., system.n :]
        travel = np.trapezoid(np.abs(f), self.times, axis=0) / (system.end - system.start)
        usual = np.fmin(finite_max(f), _SPIKE * travel)
        rates = np.maximum(usual, self.anchor / (system.end - system.start))[:, None]
        with np.errstate(divide="ignore", invalid="ignore"):
            rivals = np.where(rates > 0, rates / finite_max(slopes), np.inf).min(axis=0, initial=np.inf)
        width = system.u_upper - system.u_lower
        hints = finite_max(np.array([self.hinted_u, system.u_lower, system.u_upper]))
        natural = np.where(
            np.isfinite(rivals), np.maximum(rivals, finite_max(u[None])), np.where(hints > 0, hints, 1.0)
        )
        found: Array = np.where((width > 0) & (width <= _LOOSE * natural), width, natural)
        for angle in system.angles:
            found[angle.index] = angle.turn
        return found

    def level(self, fraction: float | Array) -> Array:
        """Controls at a fraction of their range, which is centred on zero as far as the bounds allow."""
        system = self.system
        lowest = np.maximum(np.minimum(-self.range_u / 2, system.u_upper - self.range_u), system.u_lower)
        for angle in system.angles:
            lowest[angle.index] += angle.middle
        level = np.clip(lowest + fraction * self.range_u, system.u_lower, system.u_upper)
        return np.where(system.graphs.algebraic, system.idle_control(), level)

    def _constant(self, level: Array) -> Curve:
        return Curve.constant(self.system.start, self.system.end, level)

    def along(self, times: Array, states: Array, controls: Array, costates: Array | None = None) -> Solution:
        """A guess through given samples, one row for each time."""
        system, graphs = self.system, self.system.graphs
        states = np.clip(states, system.x_lower, system.x_upper)
        size = np.where(self.anchor > 0, self.anchor, finite_max(states))
        slopes = finite_max(graphs.slopes(times[:, None], states, controls, system.p)[0])
        for _ in range(min(system.n, 4)):  # a state that stays at zero takes its size from what drives it
            driven = finite_max((slopes * np.append(size, self.range_u)).T) * (system.end - system.start)
            size = np.where(size > 0, size, driven)
        size = np.where(size > 0, size, 1.0)
        x, u, midpoint = Curve.linear(times, states), Curve.linear(times, controls), scheme("legendre", 1)
        scales = measure(system, x, u, midpoint, size, self.range_u, guessed=True)
        return Solution(
            x=x,
            u=u,
            lam=Curve.linear(times, np.zeros_like(states) if costates is None else costates),
            mu=Curve.linear(times, np.zeros((len(times), len(graphs.constraints)))),
            nu=np.zeros(len(graphs.conditions)),
            scheme=midpoint,
            scales=replace(scales, least_x=STATE_FLOOR * size, least_u=CONTROL_FLOOR * self.range_u),
        )

    def straight(self, level: Array | None = None) -> Solution:
        """States on straight lines between their given ends."""
        level = _first_known(self.hinted_u, self.level(0.5)) if level is None else level
        return self.along(self.times, self.line, np.tile(level, (len(self.times), 1)))

    def badness(self, states: Array, controls: Array, reference: Solution) -> tuple[float, float]:
        """How far a simulation is from feasible, in steps of a factor 3, and then its cost."""
        system, scales = self.system, reference.scales
        _, running, g = system.point(self.times, states, controls)
        terminal, psi = system.ends(states[0], states[-1], system.end)
        missed = system.graphs.end_excess(psi) / scales.psi
        charged, rows = self._run.at_events(system)
        missed = np.append(missed, system.jumps.excess(rows) / scales.r)
        violation = max(np.max(g / scales.g, initial=0.0), missed.max(initial=0.0))
        cost = terminal + charged + float(np.trapezoid(running * system.weight(self.times), self.times))
        if not np.isfinite([violation, cost]).all():
            return np.inf, np.inf
        return np.floor(np.log(max(violation, 1e-2)) / np.log(3)), cost

    @cached_property
    def on_lines(self) -> Solution:
        return self.straight()

    @cached_property
    def ranked(self) -> list[tuple[tuple[bool, float, float], Array, Array]]:
        """The rank, states and controls of each simulation that reaches the end, best first."""
        hinted = bool(np.isfinite(np.append(self.hinted_u, self.hinted_x[self.renewable])).any())
        firsts = [self.first] * hinted + [self.renewed_at(f) for f in _FRACTIONS]
        levels = [_first_known(self.hinted_u, self.level(0.5))] * hinted + [self.level(f) for f in _FRACTIONS]
        ranked = []
        for index, (level, first) in enumerate(zip(levels, firsts, strict=True)):
            if (states := self.simulate(self._constant(level), first)) is not None:
                badness = self.badness(states, self.simulated_u, self.on_lines)
                if np.isfinite(badness[0]):
                    ranked.append(((not hinted or index > 0, *badness), states, self.simulated_u))
        return sorted(ranked, key=lambda entry: entry[0])

    def __iter__(self) -> Iterator[Solution]:
        """The simulation under the hinted controls, else the best; then straight lines; then the rest."""
        straight, ranked = self.on_lines, self.ranked
        guesses = (self.along(self.times, states, controls) for _, states, controls in ranked)
        usable = bool(ranked and ranked[0][0][1] < 3)  # or it misses a constraint by thirty times its scale
        yield next(guesses) if usable else straight
        yield from self._other_decade()
        yield from [straight] * usable
        yield from guesses

    @property
    def reached(self) -> Array:
        """The states along every simulation, and along straight lines between their given ends."""
        return np.vstack([self.line, *(states for _, states, _ in self.ranked)])

    def _other_decade(self) -> Iterator[Solution]:
        """A free final time or a static variable may be out by orders of magnitude. Of simulations across
        those, the one that comes nearest to the end conditions, if it is clearly nearer.
        """
        system, graphs = self.system, self.system.graphs
        factors = 10 ** np.arange(-3, 4.5, 0.5)
        others = [Guesses(system.stretched(f)) for f in factors if system.free_end]
        others += [Guesses(system, f) for f in factors if graphs.equations.statics]

        def nearest(guesses: Guesses) -> tuple[float, Solution | None]:
            found: list[tuple[float, Solution | None]] = [(np.inf, None)]
            for level in map(guesses.level, _FRACTIONS):
                if (states := guesses.simulate(guesses._constant(level))) is not None:
                    guess = guesses.along(guesses.times, states, guesses.simulated_u)
                    psi = system.ends(states[0], states[-1], guess.end)[1] / guess.scales.psi
                    found.append(
                        (np.where(graphs.end_equality, np.abs(psi), np.maximum(psi, 0)).sum(), guess)
                    )
            return min(found, key=lambda entry: entry[0])

        if others:
            miss, guess = min(map(nearest, others), key=lambda entry: entry[0])
            if guess is not None and miss < 0.9 * nearest(self)[0]:
                yield guess


def _twice_at(events: Array, times: Array) -> Array:
    """With each event's time standing twice, for the two sides of a jump."""
    if not len(events):
        return times
    apart = np.abs(times - events[nearest_of(events, times)]) > 1e-9 * np.ptp(times)
    return np.sort(np.concatenate([times[apart], events, events]))


def _first_known(*choices: Array) -> Array:
    found = choices[-1]
    for choice in reversed(choices[:-1]):
        found = np.where(np.isnan(choice), found, choice)
    return found


def _inside(lower: Array, upper: Array) -> Array:
    """A value within the bounds: the middle, a step in from the only bound, or 1."""
    with np.errstate(invalid="ignore"):
        above, below = lower + np.maximum(np.abs(lower), 1), upper - np.maximum(np.abs(upper), 1)
        choices = np.array([(lower + upper) / 2, above, below, np.ones_like(lower)])
    return _first_known(*np.where(np.isfinite(choices), choices, np.nan))


class Starts:
    """A result or table if one is given, the model's guesses if any varies in time, then simulations.

    A `hint` is the answer to a similar problem. It comes early, but nobody chose it.
    """

    def __init__(self, system: System, given: Given | None, hint: ResultData | None = None) -> None:
        self.system, self.simulated, self._given, self._hint = system, Guesses(system), given, hint
        self.solved = isinstance(given, Solution)
        self.variables = (*system.graphs.variables, *system.graphs.equations.controls)

    @cached_property
    def given(self) -> list[Solution]:
        if isinstance(self._given, Solution):
            return [replace(self._given, x=self._given.x.shifted(-self.system.datum))]
        if isinstance(self._given, GuessTable):
            return [self._from_table(self._given)]
        return [self._from_result(self._given)] if self._given else []

    def __iter__(self) -> Iterator[Solution]:
        yield from self.given
        if any(variable.guess_varies for variable in self.variables):
            yield self._through(self._times(self.system.end), {})
        if self._hint:
            yield self._from_result(self._hint)
        yield from self.simulated

    def _times(self, end: float) -> Array:
        return self.system.resolving_pulses(np.linspace(self.system.start, end, _SAMPLES))

    def _from_result(self, earlier: ResultData) -> Solution:
        """Stretched over a horizon that is fixed."""
        system, route = self.system, earlier.best
        if route is None:
            raise InputError("the guess holds no solution, because its solve failed")
        known = {**route.outputs, **route.states, **route.controls}
        known |= {name: np.full(len(route.time), value) for name, value in route.statics.items()}
        known |= self._choices(earlier, route.time)
        names = [variable.name for variable in self.variables]
        if not any(name in known for name in names):
            raise InputError(
                f"the guess is from another model: it has {', '.join(known)}, and none of {', '.join(names)}"
            )
        span = route.time[-1] - route.time[0] if system.free_end else system.end - system.start
        times = np.interp(route.time, route.time[[0, -1]], [system.start, system.start + span])
        inside = slice(
            int(times[0] == times[1]), len(times) - int(times[-1] == times[-2])
        )  # of jumps at the ends
        return self._through(times[inside], {name: values[inside] for name, values in known.items()})

    def _choices(self, earlier: ResultData, times: Array) -> dict[str, Array]:
        """At each time, what was chosen at the next event of its kind."""
        found = {}
        for event in self.system.standard.stated.events if self.system.standard else ():
            own = [o for o in earlier.events if o.label == event.label]
            upcoming = np.searchsorted([o.time for o in own[:-1]], times + 1e-9 * np.ptp(times))
            for name in (c.name for c in event.choose if own and c.name in own[0].chosen):
                found[carried(name, event)] = np.array([o.chosen[name] for o in own])[upcoming]
                found[carried(name, event, at_start=True)] = np.full(len(times), own[0].chosen[name])
        return found

    def _from_table(self, table: GuessTable) -> Solution:
        """At its own times, and held beyond them."""
        system = self.system
        end = table.time[-1] if system.free_end and table.time[-1] > system.start else system.end
        rows = table.time[(table.time > system.start) & (table.time < end)]
        rows = rows[:: 1 + len(rows) // _MOST_ROWS]
        times = with_knots(np.unique([system.start, *rows, end]), self._times(end))
        times = np.sort(np.append(times, np.unique(rows[1:][np.diff(rows) == 0])))
        # At a jump, the first of two equal times takes the value from the left.
        at = np.where(np.diff(times, append=end) == 0, np.nextafter(times, -np.inf), times)
        return self._through(times, {name: np.interp(at, table.time, v) for name, v in table.columns.items()})

    def _stated(self, variable: Variable, times: Array) -> Array | float | None:
        problem = self.system.problem
        if not variable.guess_varies:
            return problem.guess(variable)
        if (when := not_finite_at(variable.formula, problem.values, times[0], times[-1])) is not None:
            raise problem.bad_guess(variable, when)
        return sampled(variable.formula, problem.values, times, times[-1])

    def _through(self, times: Array, known: Mapping[str, Array]) -> Solution:
        """A guess with these samples, or else with the model's own. The dynamics supply the rest."""
        system, guesses, n = self.system, self.simulated, self.system.n
        states = len(system.graphs.equations.states)
        placing = system.placing(guesses.first)
        known = {name: values for name, values in known.items() if name not in placing}
        for name, power in system.standard.powers.items() if system.standard else ():
            known |= {name: np.maximum(known[name], 0) ** float(power)} if name in known else {}
        if system.jumps:
            own, times = times, _twice_at(system.jumps.times, times)
            inward = (
                1e-9 * np.ptp(times) * (np.append(0, np.diff(times) == 0) - np.append(np.diff(times) == 0, 0))
            )
            known = {name: np.interp(times + inward, own, values) for name, values in known.items()}
        default, span = guesses.on_lines, times[[0, -1]]
        columns = np.hstack([default.x.stretched(*span)(times), default.u.stretched(*span)(times)])
        datum, stated = np.append(system.datum, np.zeros(system.m)), np.zeros(n + system.m, dtype=bool)
        for index, variable in enumerate(self.variables):
            values = known[variable.name] if variable.name in known else self._stated(variable, times)
            if values is not None:
                columns[:, index], stated[index] = values - datum[index], True
        columns = np.clip(
            columns, np.append(system.x_lower, system.u_lower), np.append(system.x_upper, system.u_upper)
        )
        held = np.array([variable.name in known or variable.name in placing for variable in self.variables])
        if not (held[:states].any() or held[n:].any() or held[:n][guesses.renewable].any()):
            # A number is only a state's typical size, unless it stands beside a state's guess in time.
            held = stated
            held[:states] &= any(variable.guess_varies for variable in self.variables[:states])
        if held.all():
            return guesses.along(times, columns[:, :n], columns[:, n:])
        x, u = (Curve.linear(times, part) for part in np.hsplit(columns, [n]))
        run = guesses.simulate(u, columns[0, :n], times, x)
        if run is not None:
            columns = np.where(held, columns, np.hstack([run, guesses.simulated_u]))
        if held[:states].any() and not system.jumps:
            sizes = guesses.along(times, columns[:, :n], columns[:, n:]).scales.x
            columns = fitted(system, times, columns, held, np.append(sizes, guesses.range_u))
        return guesses.along(times, columns[:, :n], columns[:, n:])
