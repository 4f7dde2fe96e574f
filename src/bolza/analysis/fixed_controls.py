"""From a problem to the system that is analysed: controls held, and states that only accumulate left out."""

from __future__ import annotations

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from numbers import Real

import numpy as np
import sympy as sp

from bolza.analysis.field import Algebraic, Field, Horizon, Mask, formula
from bolza.analysis.flow import Flow
from bolza.analysis.integrals import conservation_laws
from bolza.errors import InputError
from bolza.problem.compile import Array
from bolza.problem.equations import symbol
from bolza.problem.problem import Problem
from bolza.problem.symbolic import magnitude
from bolza.problem.system import System
from bolza.problem.text import suggestion
from bolza.simulation.controls import ControlSpec, control_laws
from bolza.simulation.schedule import with_kinks

SLACK = 1e-9  # how far past a bound, relative to its size, rounding may carry a feasible point


def read_number(value: object, where: str) -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or not math.isfinite(value):
        raise InputError(f"{where} must be a finite number, not {value!r}")
    return float(value)


def check_names(given: Collection[str], known: Collection[str], what: str) -> None:
    for name in given:
        if name not in known:
            raise InputError(f"the model has no {what} {name!r}{suggestion(str(name), known)}")


class Plant:
    """A problem's dynamics with a value for every control and static variable, and a start for each state."""

    def __init__(self, problem: Problem) -> None:
        self.equations = equations = problem.equations
        self.system = system = System(problem)
        self.bounds: dict[str, tuple[float, float]] = {}
        self.start: dict[str, float] = {}
        self.inputs: dict[str, float] = {}
        self.notes: list[str] = []
        for i, variable in enumerate(system.graphs.variables):
            lower, upper = self.bounds[variable.name] = float(system.x_lower[i]), float(system.x_upper[i])
            value = float(system.initial[i])
            if math.isnan(value):
                guess = problem.guess(variable)
                guess = system.end if variable.name == equations.end_name else guess
                value = min(max(1.0 if guess is None else guess, lower), upper)
                if i < len(equations.states):
                    self.notes.append(f"{variable.name} has no initial value; it starts at {value:g}.")
            (self.start if i < len(equations.states) else self.inputs)[variable.name] = value
        idle = dict(zip(equations.controls, system.idle_control().tolist(), strict=True))
        for j, control in enumerate(equations.controls):
            self.bounds[control.name] = float(system.u_lower[j]), float(system.u_upper[j])
        self.inputs |= {control.name: value for control, value in idle.items() if not control.algebraic}
        solved = {control.symbol: value for control, value in idle.items() if control.algebraic}
        defining = tuple(r.expression for r in equations.path if r.equality) if solved else ()
        self.algebraic = Algebraic(tuple(solved), defining, tuple(solved.values()))
        self.set_times()

    def set_times(self) -> None:
        """The horizon, with the phases ending where the present `inputs` put them."""
        system, end = self.system, self.system.end
        if self.equations.boundaries:
            system = System(with_kinks(system.problem, self.inputs))
        self.horizon = Horizon(system.start, end, tuple(system.breakpoints(end)))

    def accumulators(self, laws: Mapping[sp.Symbol, sp.Expr], keep: Collection[str] = ()) -> list[str]:
        """The states that no remaining rate depends on. They would rule out every equilibrium."""
        needs = {s.name: s.rate.xreplace(laws).free_symbols for s in self.equations.states}
        always = {*map(symbol, keep)}.union(
            *(e.xreplace(laws).free_symbols for e in self.algebraic.equations)
        )
        remaining = [*needs]
        while True:
            needed = always.union(*(needs[name] for name in remaining))
            shorter = [name for name in remaining if symbol(name) in needed]
            if len(shorter) == len(remaining):
                break
            remaining = shorter
        # In a chain of integrators nothing would be left. Then only a cost state goes.
        remaining = remaining or [name for name in needs if not self.is_cost(name)] or [*needs]
        return [name for name in needs if name not in remaining]

    def is_cost(self, name: str) -> bool:
        """Whether a state adds up a cost: the objective is linear in it, and nothing else depends on it."""
        equations, state = self.equations, symbol(name)
        weight = equations.terminal.diff(state)
        constant = weight != 0 and weight.free_symbols <= {*map(symbol, equations.parameters)}
        return constant and not any(
            e.has(state) for e in (equations.running, *(s.rate for s in equations.states))
        )

    def field(self, laws: Mapping[sp.Symbol, sp.Expr], left_out: Collection[str] = ()) -> Field:
        """The dynamics, with `laws` in place of some controls and the rest at their `inputs`."""
        rates = {s.name: s.rate.xreplace(laws) for s in self.equations.states if s.name not in left_out}
        defining = tuple(e.xreplace(laws) for e in self.algebraic.equations)
        algebraic = Algebraic(self.algebraic.symbols, defining, self.algebraic.guess)
        start = np.array([self.start[name] for name in rates])
        field = Field(rates, {**self.system.problem.values, **self.inputs}, start, self.horizon, algebraic)
        if not start.all():  # a state that starts at zero shows its size only as it moves
            path = Flow(field, start).run(start, self.horizon.start, self.horizon.end)
            share = 1.0 if path.ending == "done" else 0.5  # the end of a blow-up is no typical size
            peak = np.abs(path.x[path.time - path.time[0] <= share * np.ptp(path.time)]).max(axis=0)
            field.scale = np.where(
                (start == 0) & (peak > 0), np.minimum(peak, 1e9 * field.scale), field.scale
            )
        return field


@dataclass(frozen=True)
class Held:
    """The system under analysis, and how it came from the problem."""

    plant: Plant
    field: Field
    controls: dict[str, float | str]
    left_out: tuple[str, ...]
    laws: Mapping[sp.Symbol, sp.Expr]  # of the controls that are not held at a number


def hold(problem: Problem, control: ControlSpec) -> Held:
    """Hold each control at the given number or expression, or else as near to zero as its bounds allow."""
    plant = Plant(problem)
    laws = {}
    for name, law in control_laws(problem, control).items():
        lower, upper = plant.bounds[name]
        if law.free_symbols <= {*map(symbol, problem.values)}:
            plant.inputs[name] = value = problem.number(law)
            if not lower <= value <= upper:
                raise InputError(f"{name} = {value:g} lies outside its bounds, {lower:g} to {upper:g}")
        if law.free_symbols:
            laws[symbol(name)] = law
    shown = {
        name: formula(laws[symbol(name)]) if symbol(name) in laws else v for name, v in plant.inputs.items()
    }

    plant.set_times()
    if problem.equations.events:
        plant.notes.append("The events are left out: all this describes the flow between them.")
    for name in (control.name for control in problem.equations.held if control.symbol in laws):
        if not laws[symbol(name)].free_symbols <= {*map(symbol, problem.values)}:
            plant.notes.append(f"The hold of {name} is left out: here it follows its law at all times.")
    field = plant.field(laws)
    left_out = plant.accumulators(laws)
    if left_out:
        # A compartment that shares a conserved total with the others, as R does in SIR, is no mere tally.
        support = conservation_laws(field) != 0
        shared = support[support.sum(axis=1) > 1].any(axis=0)
        keep = [
            name for name, flag in zip(field.names, shared, strict=True) if flag and not plant.is_cost(name)
        ]
        left_out = plant.accumulators(laws, keep)
    return Held(plant, plant.field(laws, left_out) if left_out else field, shown, tuple(left_out), laws)


class Region:
    """Where the states make sense: inside their bounds and path constraints, and no population negative."""

    def __init__(self, held: Held, populations: Mask) -> None:
        field, equations = held.field, held.plant.equations
        variables = {state.name: state for state in equations.states}
        rows = []
        for name, population in zip(field.names, populations, strict=True):
            state = variables[name]
            lower = sp.S.Zero if state.lower is None and population else state.lower
            rows += [] if lower is None else [lower - state.symbol]
            rows += [] if state.upper is None else [state.symbol - state.upper]
        known = {*field.symbols, *map(symbol, equations.parameters)}
        rows += [
            r.expression for r in equations.path if not r.equality and r.expression.free_symbols <= known
        ]
        self._kernel = field.kernel([field.graph(rows), field.graph(map(magnitude, rows))])

    def contains(self, field: Field, points: Array) -> Mask:
        excess, size = field.call(self._kernel, points)
        return np.asarray((excess <= SLACK * size).all(axis=1))
