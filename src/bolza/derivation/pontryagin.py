"""Pontryagin's conditions in SymPy, for people to read.

Signs are the user's. H = L + λ·f for both senses, so the optimal control minimises H when the objective is
minimised, and maximises it otherwise. With s = 1 for a minimum and -1 for a maximum, a constraint g <= 0
adds s·μ·g to H, and a boundary relation ψ <= 0 adds s·ν·ψ to the terminal cost, with μ, ν >= 0.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import sympy as sp

from bolza.derivation.events import EventConditions
from bolza.problem.equations import TIME, Control, Relation, State, Variable, initial_symbol, symbol
from bolza.problem.event_families import families
from bolza.problem.problem import Problem
from bolza.problem.symbolic import (
    collected,
    factored,
    is_zero,
    isolate,
    partial,
    plainer,
    rate_along,
    size,
    symbols_in,
    tidy,
    times,
)
from bolza.problem.text import spelled

MAX_ORDER = 2  # of a singular arc or a state constraint
MAX_COUPLED = 3  # controls whose stationarity conditions are solved together
TIDY_SIZE = 1500  # nodes in H, beyond which nothing is simplified
DERIVATIVE_SIZE = 5000  # nodes in an expression, beyond which it is not differentiated along the flow

LawKind = Literal["stationary", "bang-bang", "at a bound", "numerical", "algebraic", "absent", "held"]


@dataclass(frozen=True)
class Singular:
    """An arc on which the switching function σ stays zero.

    `derivatives` are σ', σ'', … up to the last that lacks the control. `control` is None when none of
    order MAX_ORDER or less determines it, or when the expressions grew `too_large`.
    """

    derivatives: tuple[sp.Expr, ...]
    control: sp.Expr | None = None
    kelley: sp.Expr | None = None  # must be >= 0: s·(-1)^k ∂/∂u of the 2k-th derivative of σ
    surfaces: tuple[sp.Expr, ...] = ()  # functions of the states alone that vanish on the arc
    feedback: sp.Expr | None = None  # the control with the costates eliminated
    too_large: bool = False
    impossible: bool = False  # the derivatives cannot all vanish, unless the costates in them do


@dataclass(frozen=True)
class ControlLaw:
    """How one control optimises H. For a bang-bang control, `gradient` is the switching function."""

    control: Control
    kind: LawKind
    gradient: sp.Expr
    curvature: sp.Expr
    stationary: tuple[sp.Expr, ...] = ()  # the roots of the gradient, which may hold other controls
    law: sp.Expr | None = None  # the one root, clipped to the bounds
    joint: sp.Expr | None = None  # its value at the stationary point of the controls that are coupled to it
    saddle: bool = False  # H is indefinite in those controls
    singular: Singular | None = None


@dataclass(frozen=True)
class BoundaryArc:
    """An arc on which an inequality g <= 0 is active. Order 0 is a mixed constraint; None is no order."""

    relation: Relation
    multiplier: sp.Symbol
    order: int | None
    derivatives: tuple[sp.Expr, ...]  # g, g', … up to the first that holds a control
    slopes: Mapping[str, sp.Expr]  # s·∂g/∂x by state: λ' loses μ times this, and λ jumps along it
    stationarity: Mapping[str, sp.Expr]  # ∂(H + s·μ·g)/∂u, for the controls in the last derivative
    control: Control | None = None
    law: sp.Expr | None = None
    value: sp.Expr | None = None  # of the multiplier


def conditions_of(problem: Problem) -> Conditions:
    """The conditions of a problem, derived once for each set of parameter values."""
    return problem.derive(
        (Conditions, problem.equations, tuple(problem.values.items())), lambda: Conditions(problem)
    )


class Conditions:
    """Each part is derived on first use. Parameter values only decide signs, such as that of ∂²H/∂u²."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.equations = equations = problem.equations
        self.sign = -1 if equations.sense == "maximize" else 1
        variables = [*equations.states, *equations.controls, *equations.statics]
        variables += [choice for event in equations.events for choice in event.choose]
        self._taken = {
            spelled(n) for n in (*equations.parameters, equations.end_name, *(v.name for v in variables))
        }
        self.own: dict[sp.Symbol, tuple[str, str]] = {}  # bolza's symbols: Greek letter and subscript

        names = [state.name for state in equations.states]
        self.costates = dict(zip(names, self._costates(names), strict=True))
        self.rates = {state.symbol: state.rate for state in equations.states}
        self.hamiltonian = sp.Add(
            equations.running, *(self.costates[s.name] * s.rate for s in equations.states)
        )
        self.large = size(self.hamiltonian) > TIDY_SIZE

        path = [*equations.path, *(bound for state in equations.states for bound in _bounds(state))]
        self.path = dict(zip(self.family(("mu", "kappa", "zeta"), _counted(path)), path, strict=True))
        # A final time that is also a static variable counts as one quantity, so their tie is no condition.
        tie = symbol(equations.end_name) - TIME
        ends = [r for r in equations.boundary if not (r.equality and r.expression == tie)]
        self._tied = len(ends) < len(equations.boundary)
        events = families(equations, self._taken)
        required = [relation for family in events for relation in family.event.require]
        nus = iter(self.family(("nu", "xi", "omega"), _counted(ends + required)))
        self.boundary = {next(nus): relation for relation in ends}
        self.events = [
            EventConditions.of(f, self.costates, [next(nus) for _ in f.event.require], self.sign)
            for f in events
        ]
        self.equalities = {mu: relation for mu, relation in self.path.items() if relation.equality}
        self.augmented = self.hamiltonian + self.adjoined(self.equalities)
        self.end_lagrangian = equations.terminal + self.adjoined(self.boundary)

    @property
    def reserved(self) -> list[str]:
        """The names that bolza's own symbols have, or may have in current value."""
        letters = ("lambda", "psi", "chi", "mu")
        taken = [f"{letter}_{spelled(state)}" for letter in letters for state in self.costates]
        return [
            *taken,
            *(atom.name for atom in self.own),
            *(f"sigma_{c.name}" for c in self.equations.controls),
        ]

    def _costates(self, names: Sequence[str]) -> list[sp.Symbol]:
        return self.family(("lambda", "psi", "chi"), names)

    def family(self, letters: Sequence[str], subscripts: Sequence[str]) -> list[sp.Symbol]:
        """New symbols, under the first letter that gives none of the user's names."""

        def is_free(letter: str) -> bool:
            return not any(
                f"{letter}{joint}{spelled(s)}" in self._taken for s in subscripts for joint in ("", "_")
            )

        letter = next(filter(is_free, letters), None)
        marks = "" if letter else "_" * max(map(len, self._taken))
        found = {
            symbol(f"{letter or letters[0]}_{s}{marks}"): (letter or letters[0], s + marks[:1])
            for s in subscripts
        }
        self.own |= found
        return list(found)

    def adjoined(self, relations: Mapping[sp.Symbol, Relation]) -> sp.Expr:
        return sp.Add(*(self.sign * multiplier * r.expression for multiplier, r in relations.items()))

    def tidy(self, expression: sp.Expr) -> sp.Expr:
        return expression if self.large else collected(expression, list(self.costates.values()))

    def _slope(self, variable: sp.Symbol, sign: int = 1) -> sp.Expr:
        """sign·∂H/∂variable, with one term for each costate, as it is written by hand."""
        weights = [
            (sp.S.One, self.equations.running),
            *zip(self.costates.values(), self.rates.values(), strict=True),
        ]
        weights += [(self.sign * mu, relation.expression) for mu, relation in self.equalities.items()]
        slopes = ((weight, partial(expression, variable)) for weight, expression in weights)
        if not self.large:
            slopes = ((weight, plainer(slope)) for weight, slope in slopes)
        return sp.Add(*(times(sign * weight, slope) for weight, slope in slopes))

    def by_flows(self, variable: sp.Symbol, sign: int = 1) -> sp.Expr | None:
        """The same with one term for each flow between states, as in (λ_I − λ_S)·β·I, if any has it."""
        weights: dict[sp.Expr, sp.Expr] = {}
        for costate, rate in zip(self.costates.values(), self.rates.values(), strict=True):
            for flow, share in sp.S(rate).as_coefficients_dict().items():
                weights[flow] = weights.get(flow, sp.S.Zero) + share * costate
        shared = {flow: weight for flow, weight in weights.items() if weight.is_Add}
        if self.large or self.equalities or not any(variable in symbols_in(flow) for flow in shared):
            return None
        parts = [(sp.S.One, self.equations.running), *((weight, flow) for flow, weight in shared.items())]
        for costate, rate in zip(self.costates.values(), self.rates.values(), strict=True):
            own = sp.S(rate).as_coefficients_dict().items()
            parts.append((costate, sp.Add(*(share * flow for flow, share in own if flow not in shared))))
        terms = []
        for weight, expression in parts:
            slope = plainer(partial(expression, variable))
            turn = -1 if weight.is_Add and slope.could_extract_minus_sign() else 1
            terms.append(times(turn * sign * weight, turn * slope))
        return sp.Add(*terms)

    def _sign_of(self, expression: sp.Expr | None) -> int | None:
        """The sign of an expression in the parameters alone, at their present values."""
        if expression is None or not {atom.name for atom in symbols_in(expression)} <= set(
            self.problem.values
        ):
            return None
        value = self.problem.number(expression)
        return (value > 0) - (value < 0)

    @cached_property
    def adjoints(self) -> dict[str, sp.Expr]:
        """λ' = -∂H/∂x, by state, where no inequality is active."""
        return {state.name: self._slope(state.symbol, -1) for state in self.equations.states}

    @cached_property
    def final_costates(self) -> dict[str, sp.Expr | None]:
        """λ(T) = ∂Φ/∂x(T), with Φ the terminal cost and the adjoined relations; None where x(T) is given."""
        states = self.equations.states
        return {s.name: partial(self.end_lagrangian, s.symbol) if s.final is None else None for s in states}

    @cached_property
    def initial_costates(self) -> dict[str, sp.Expr]:
        """λ(0) = -∂Φ/∂x(0), for the states whose start is free."""
        free = (state.name for state in self.equations.states if state.initial is None)
        return {name: -partial(self.end_lagrangian, initial_symbol(name)) for name in free}

    @cached_property
    def final_hamiltonian(self) -> sp.Expr | None:
        """H(T) = -∂Φ/∂T, for a free final time that is not among the `statics`."""
        free = isinstance(self.equations.end, Variable) and not self._tied
        return -partial(self.end_lagrangian, TIME) if free else None

    @cached_property
    def statics(self) -> dict[str, tuple[sp.Expr, sp.Expr]]:
        """(∂H/∂p, ∂Φ/∂p) for each static variable p: the integral of the first and the second sum to zero.

        Events and free times add the terms of `events.slopes_at_events` and `events.shifts`.
        """
        return {v.name: self._slopes_of_constant(v.symbol) for v in self.equations.statics}

    @cached_property
    def held(self) -> dict[str, tuple[sp.Expr, sp.Expr]]:
        """The same for each held control, whose integral is over one period."""
        return {c.name: self._slopes_of_constant(c.symbol) for c in self.equations.held}

    def _slopes_of_constant(self, v: sp.Symbol) -> tuple[sp.Expr, sp.Expr]:
        active = self.adjoined({mu: r for mu, r in self.path.items() if not r.equality})
        ends = partial(self.end_lagrangian, v)
        if v.name == self.equations.end_name:
            ends += partial(self.end_lagrangian, TIME)
        return self._slope(v) + partial(active, v), ends

    @cached_property
    def gradients(self) -> dict[sp.Symbol, sp.Expr]:
        """∂H/∂u, by control."""
        return {control.symbol: self._slope(control.symbol) for control in self.equations.controls}

    @cached_property
    def flow(self) -> dict[sp.Symbol, sp.Expr]:
        """The rates of time, states and costates."""
        return {
            TIME: sp.S.One,
            **self.rates,
            **{self.costates[name]: rate for name, rate in self.adjoints.items()},
        }

    @cached_property
    def laws(self) -> list[ControlLaw]:
        return [self._law(control) for control in self.equations.controls]

    def _law(self, control: Control) -> ControlLaw:
        u, gradient = control.symbol, self.gradients[control.symbol]
        curvature = self.tidy(partial(gradient, u))
        known = (gradient, curvature)
        if control.algebraic:
            return ControlLaw(control, "algebraic", *known)
        if control.hold is not None:
            return ControlLaw(control, "held", *known)
        if is_zero(gradient):
            return ControlLaw(control, "absent", *known)
        if any(mu in symbols_in(gradient) for mu in self.equalities):
            return ControlLaw(control, "numerical", *known)
        group = self._coupled(u)
        joint, saddle = self._joint_root(u, group) if len(group) > 1 else (None, False)
        if is_zero(curvature):
            gradient = self.tidy(gradient)
            singular = self._singular(u, gradient) if len(group) == 1 else None
            return ControlLaw(control, "bang-bang", gradient, sp.S.Zero, (), None, joint, saddle, singular)
        roots = tuple(map(self.tidy, self._roots(gradient, control)))
        if self._sign_of(curvature) == -self.sign:
            return ControlLaw(control, "at a bound", *known, roots)
        law = clipped(roots[0], control) if len(roots) == 1 else None
        return ControlLaw(control, "stationary" if roots else "numerical", *known, roots, law, joint, saddle)

    def _roots(self, difference: sp.Expr, control: Control) -> list[sp.Expr]:
        """Of the two roots of an even power, only the first where the lower bound keeps its base positive."""
        roots = isolate(difference, control.symbol)
        if len(roots) == 2 and control.lower is not None:
            middle = tidy((roots[0] + roots[1]) / 2)
            if (
                self._sign_of(control.lower - middle) in (0, 1)
                and not (roots[0] - middle).could_extract_minus_sign()
            ):
                return roots[:1]
        return roots

    @property
    def _pointwise(self) -> list[Control]:
        return [control for control in self.equations.controls if control.hold is None]

    def _coupled(self, u: sp.Symbol) -> list[sp.Symbol]:
        """The controls that are linked to this one through second derivatives of H."""
        group, free = [u], [control.symbol for control in self._pointwise]
        for member in group:
            group += [v for v in free if v not in group and v in symbols_in(self.gradients[member])]
        return [v for v in self.gradients if v in group]

    def _joint_root(self, u: sp.Symbol, group: list[sp.Symbol]) -> tuple[sp.Expr | None, bool]:
        """Where H is quadratic in a few controls: u at their stationary point, and if that is a saddle."""
        if len(group) > MAX_COUPLED or self.large:
            return None, False
        hessian = sp.Matrix([[partial(self.gradients[row], column) for column in group] for row in group])
        whole = determinant(hessian)
        if hessian.has(*group) or is_zero(whole):
            return None, False
        minors = (hessian.extract([i, j], [i, j]) for i in range(len(group)) for j in range(i))
        saddle = any(self._sign_of(determinant(minor)) == -1 for minor in minors)
        at_zero = dict.fromkeys(group, sp.S.Zero)
        hessian[:, group.index(u)] = [-self.gradients[v].xreplace(at_zero) for v in group]  # Cramer's rule
        return self.tidy(determinant(hessian) / whole), saddle

    def _singular(self, u: sp.Symbol, switching: sp.Expr) -> Singular | None:
        """With H = H₀ + u·σ, the rate of any a(t, x, λ) is {a, H₀} + u·{a, σ}, in Poisson brackets."""
        drift = {v: rate.xreplace({u: sp.S.Zero}) for v, rate in self.flow.items()}
        push = {v: partial(rate, u) for v, rate in self.flow.items()}
        found = [switching]
        for count in range(1, 2 * MAX_ORDER + 1):
            if size(found[-1]) > DERIVATIVE_SIZE or (self.large and count > 1):
                return Singular(tuple(found[1:]), too_large=True)
            rest = self.tidy(rate_along(found[-1], drift))
            if count % 2 == 0 and not is_zero(gain := rate_along(found[-1], push)):
                gain = self.tidy(gain)
                surfaces, feedback = self.eliminate(found + self.conserved(u), -rest / gain)
                if any(not symbols_in(surface) & self.flow.keys() for surface in surfaces):
                    return Singular(tuple(found[1:]), impossible=True)
                feedback = next(self._holding(u, surfaces), feedback)
                kelley = self.sign * (-1) ** (count // 2) * gain
                return Singular(tuple(found[1:]), tidy(-rest / gain), kelley, surfaces, feedback)
            found.append(sp.S.Zero if is_zero(rest) else rest)
            if not symbols_in(found[-1]) & self.flow.keys():
                break
        return Singular(tuple(found[1:]))

    def _holding(self, u: sp.Symbol, surfaces: Sequence[sp.Expr]) -> Iterator[sp.Expr]:
        """A surface in one state alone holds that state still, which gives the control at once."""
        for surface in surfaces:
            held = symbols_in(surface) & {TIME, *self.rates}
            if len(held) == 1 and TIME not in held:
                (x,) = held
                levels = isolate(surface, x)
                for control in map(tidy, isolate(self.rates[x], u)):
                    yield tidy(control.xreplace({x: levels[0]})) if len(levels) == 1 else control

    def vanishing(self, law: ControlLaw) -> list[sp.Expr]:
        """What is zero on a control's singular arc: σ, its derivatives, and H where that stays 0."""
        found = [law.gradient, *(law.singular.derivatives if law.singular else ())]
        return found + self.conserved(law.control.symbol)

    def conserved(self, *singular: sp.Symbol) -> list[sp.Expr]:
        conserved = self.final_hamiltonian == 0 and TIME not in symbols_in(self.hamiltonian)
        conserved = conserved and not (self.events or self.equations.held)  # H may jump at their times
        return [self.hamiltonian.xreplace(dict.fromkeys(singular, sp.S.Zero))] if conserved else []

    def eliminate(
        self, vanishing: list[sp.Expr], control: sp.Expr
    ) -> tuple[tuple[sp.Expr, ...], sp.Expr | None]:
        """Solve the arc's conditions, which are linear in the costates, for one costate after another."""
        costates = list(self.costates.values())
        surfaces, pending = [], list(vanishing)
        while pending and max(map(size, (control, *pending))) <= DERIVATIVE_SIZE:
            equation = pending.pop(0)
            gains = {v: gain for v in costates if not is_zero(gain := partial(equation, v))}
            offset = equation.xreplace(dict.fromkeys(costates, sp.S.Zero))
            left = {v for v in costates if v in symbols_in(sp.Tuple(control, equation, *pending))}
            last = len(left) == 1 and is_zero(offset)  # gain·λ = 0, and a gain that moves is what vanishes
            if not gains or (last and symbols_in(*gains.values()) & self.flow.keys()):
                if not is_zero(surface := next(iter(gains.values()), offset)):
                    surfaces.append(self._surface(surface))
                continue
            pivot = min(gains, key=lambda v: size(gains[v]))
            solved = {pivot: factored(-equation.xreplace({pivot: sp.S.Zero}) / gains[pivot])}
            control, *pending = (factored(e.xreplace(solved)) for e in (control, *pending))
            if solved[pivot] == 0 and control.has(sp.nan, sp.zoo):  # the control has dropped out with λ
                return (sp.S.One,), None
        if control.has(sp.nan, sp.zoo) or not all(is_zero(partial(control, v)) for v in costates):
            return tuple(surfaces), None
        feedback = control.xreplace({v: sp.Integer(k) for k, v in enumerate(costates, 2)})
        feedback = tidy(feedback)
        useful = not feedback.has(sp.nan, sp.zoo) and size(feedback) <= TIDY_SIZE // 3
        return tuple(surfaces), feedback if useful else None

    def _surface(self, expression: sp.Expr) -> sp.Expr:
        """The factors that can vanish as the states move. An extinct population is no singular arc."""
        factors = (factor.as_base_exp() for factor in sp.Mul.make_args(factored(expression)))
        bases = [base for base, power in factors if not power.is_negative and base is not sp.E]
        extinct = [x for x in bases if x in self.rates and self.rates[x].xreplace({x: sp.S.Zero}) == 0]
        moving = [base for base in bases if symbols_in(base) & {TIME, *self.rates} and base not in extinct]
        rising = (
            -f if f.as_independent(TIME, *self.rates)[1].could_extract_minus_sign() else f for f in moving
        )
        return sp.Mul(*rising) if moving else expression

    @cached_property
    def arcs(self) -> list[BoundaryArc]:
        limits = ((mu, r) for mu, r in self.path.items() if not r.equality and r not in self.kept)
        return [self._arc(mu, relation) for mu, relation in limits]

    @cached_property
    def kept(self) -> list[Relation]:
        """The limits x >= 0 that no control could break, since at x = 0 the rate of x is never negative."""
        equations, values = self.equations, self.problem.values
        signs = {symbol(name): sp.Float(value) for name, value in values.items()}
        for variable in (*equations.states, *equations.controls, *equations.statics):
            if self._sign_of(variable.lower) in (0, 1):
                signs[variable.symbol] = sp.Dummy(positive=True)

        def is_kept(state: State) -> bool:
            if any(state.name in dict(event.jump) for event in equations.events):
                return False
            rate = state.rate.xreplace({state.symbol: sp.S.Zero})
            shares = {  # such as 1 - u, or 1 + cos(t)/5
                term: sp.Dummy(nonnegative=True) for term in rate.atoms(sp.Add) if self._least(term) >= 0
            }
            return bool(rate.xreplace(signs | shares).is_nonnegative)

        return [next(_bounds(state)) for state in equations.states if state.lower == 0 and is_kept(state)]

    def _least(self, total: sp.Expr) -> float:
        """A lower bound of a sum of constant multiples of bounded controls, sines, cosines and 1."""
        ranges = {c.symbol: (c.lower, c.upper) for c in self.equations.controls}
        least = 0.0
        for term in total.args:
            factor, moving = term.as_independent(
                *symbols_in(term) - set(map(symbol, self.problem.values)), as_Add=False
            )
            ends = (-1, 1) if moving.func in (sp.sin, sp.cos) else ranges.get(moving, (moving, moving))
            values = [None if end is None else factor * end for end in ends]
            if None in map(self._sign_of, values):
                return -math.inf
            least += min(map(self.problem.number, values))
        return least

    def _arc(self, mu: sp.Symbol, relation: Relation) -> BoundaryArc:
        g = relation.expression
        slopes = {
            s.name: self.sign * partial(g, s.symbol)
            for s in self.equations.states
            if s.symbol in symbols_in(g)
        }
        found = [g]
        while not (acting := [c for c in self._pointwise if not is_zero(partial(found[-1], c.symbol))]):
            if len(found) > MAX_ORDER or (self.large and len(found) > 1):
                return BoundaryArc(relation, mu, None, tuple(found[:1]), slopes, {})
            found.append(self.tidy(rate_along(found[-1], self.flow)))
        stationarity = {
            c.name: self.gradients[c.symbol] + self.sign * mu * partial(g, c.symbol) for c in acting
        }
        known = (relation, mu, len(found) - 1, tuple(found), slopes, stationarity)
        control = acting[0]
        roots = self._roots(found[-1], control)
        if len(roots) != 1 or control.algebraic:
            return BoundaryArc(*known)
        law = self.tidy(roots[0])
        # Stationarity holds all along the arc, and its derivative of the constraint's order holds μ.
        flow = self.flow | {self.costates[x]: self.adjoints[x] - mu * slope for x, slope in slopes.items()}
        condition = stationarity[control.name].xreplace({control.symbol: law})
        for _ in found[1:]:
            if (
                self.large
                or size(condition) > DERIVATIVE_SIZE
                or symbols_in(condition) & self.gradients.keys()
            ):
                return BoundaryArc(*known, control, law)
            condition = rate_along(condition, flow).xreplace({control.symbol: law})
            if mu in symbols_in(condition) and is_zero(partial(condition, mu)):
                condition = condition.xreplace({mu: sp.S.Zero})
        return BoundaryArc(*known, control, law, next(map(self.tidy, isolate(condition, mu)), None))


def clipped(value: sp.Expr, control: Control) -> sp.Expr:
    """min(upper, max(lower, value)). SymPy is not asked to compare the arguments, which can be slow."""
    if control.lower is not None:
        value = sp.Max(control.lower, value, evaluate=False)
    return value if control.upper is None else sp.Min(control.upper, value, evaluate=False)


def _bounds(state: Variable) -> Iterator[Relation]:
    for bound, sign, side in ((state.lower, ">=", -1), (state.upper, "<=", 1)):
        if bound is not None:
            yield Relation(
                f"{state.name} {sign} {sp.sstr(bound, full_prec=False)}", side * (state.symbol - bound)
            )


def _counted(items: Sequence[Relation]) -> list[str]:
    return [str(number) for number in range(1, len(items) + 1)]


def determinant(matrix: sp.Matrix) -> sp.Expr:
    """By cofactors, with no simplification."""
    if matrix.rows == 1:
        return matrix[0, 0]
    return sp.Add(
        *((-1) ** j * matrix[0, j] * determinant(matrix.minor_submatrix(0, j)) for j in range(matrix.cols))
    )
