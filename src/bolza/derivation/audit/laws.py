"""Claims about controls: their laws, switching functions and singular arcs."""

from __future__ import annotations

import functools
import operator
from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np
import sympy as sp

from bolza.derivation.audit.claims import Claims
from bolza.derivation.audit.convention import Convention
from bolza.derivation.audit.findings import Judgement, differing_terms
from bolza.derivation.audit.trials import AGREEMENT, PLAIN, Points, Trials, placed
from bolza.derivation.pontryagin import Conditions, ControlLaw, clipped
from bolza.problem.compile import Array
from bolza.problem.equations import symbol
from bolza.problem.symbolic import evaluate, is_zero, magnitude, partial, size, symbols_in, tidy

_ARC_STEPS = 40
_ARC_AGREEMENT = 1e-7  # the points lie on the arc only to Newton's accuracy
_ARC_REACH = 5.0  # a logarithm: a point that moves further is on its way to x = 0 or λ = 0


class Laws:
    def __init__(
        self, conditions: Conditions, claims: Claims, trials: Trials, convention: Convention
    ) -> None:
        self.found, self.claims, self.trials = conditions, claims, trials
        self.costates = list(conditions.costates.values())
        self.hamiltonian = functools.partial(convention.hamiltonian, conditions)
        self.unweighted = functools.partial(convention.unweighted, conditions)

    def judgements(self) -> Iterator[Judgement]:
        claims = self.claims
        for name, claimed in claims.switching.items():
            yield self.switching(self.law(name), claimed)
        for name in claims.interior:
            yield self.control(f"interior law of {name}", _unbounded(self.law(name)), claims.interior)
        for name in claims.controls:
            yield self.control(f"control law of {name}", self.law(name), claims.controls)
        for name, claimed in claims.singular.items():
            yield self.singular(name, claimed)

    def law(self, name: str) -> ControlLaw:
        return next(law for law in self.found.laws if law.control.name == name)

    def switching(self, law: ControlLaw, claimed: sp.Expr) -> Judgement:
        expected = self.hamiltonian(law.gradient)
        judgement = self.trials.compare(f"switching function of {law.control.name}", claimed, expected)
        if judgement.status == "wrong" and claimed != 0:
            ratio = tidy(expected / claimed)
            values = evaluate([ratio], self.trials.points)[0]
            free = all(is_zero(partial(ratio, atom)) for atom in (*self.costates, law.control.symbol))
            if free and (values[np.isfinite(values)] > 0).all():
                return Judgement(judgement.claim, "holds").remarking(
                    "It lacks the positive factor {}.", ratio
                )
        return judgement

    def control(self, claim: str, law: ControlLaw, claims: dict[str, sp.Expr]) -> Judgement:
        """A closed form is compared as it is. Any other law must satisfy the conditions for optimising H."""
        claimed = claims[law.control.name]
        translate: Callable[[sp.Expr], sp.Expr] = self.unweighted
        feedback = self.claims.value_function is not None and not symbols_in(claimed) & set(self.costates)
        if feedback:
            value = self.claims.value_function
            slopes = {p: partial(value, symbol(name)) for name, p in self.found.costates.items()}
            translate = operator.methodcaller("xreplace", slopes)
        forms = [translate(form) for form in closed_forms(law, self.found.sign)]
        if law.joint is not None and not symbols_in(claimed) & self.found.gradients.keys():
            unbounded = law.control.lower is None and law.control.upper is None
            forms = [translate(law.joint)] if unbounded else []
        if forms:
            # A law such as c = 1/λ says nothing of the costates for which H is not real there.
            domain = translate(self.found.hamiltonian).xreplace({law.control.symbol: forms[-1]})
            judgement = self.trials.compare(claim, claimed, forms[0], domain=domain)
            judgement = self.explained(judgement, claimed, law, forms[-1])
        else:
            judgement = self.first_order(
                claim, law, claims, translate(law.gradient), translate(law.curvature)
            )
        if feedback:
            judgement = judgement.remarking(
                "The costates are taken as the gradient of the claimed value function."
            )
        if law.saddle and judgement.status == "holds":
            judgement = judgement.remarking(
                "H is indefinite in the controls, so this is a saddle point of H."
            )
        return judgement

    def explained(self, judgement: Judgement, claimed: sp.Expr, law: ControlLaw, root: sp.Expr) -> Judgement:
        """Say whether the formula between the bounds is at fault, or the clipping."""
        if judgement.status != "wrong":
            return judgement
        judgement, core = replace(judgement, has=None, right=None), _core(claimed)
        if law.kind == "bang-bang":
            return judgement
        if self.trials.compare("", core, root).status != "holds":
            has, right = differing_terms(core, root)
            return replace(judgement, has=has, right=right)
        if core == claimed:
            return judgement.remarking(
                "It is right between the bounds, but is not clipped to them; [interior] claims only that."
            )
        return judgement.remarking("The formula between the bounds is right; a bound or a condition is not.")

    def first_order(
        self, claim: str, law: ControlLaw, claims: dict[str, sp.Expr], gradient: sp.Expr, curvature: sp.Expr
    ) -> Judgement:
        """The claimed u lies within its bounds, and no small move that they allow improves H."""
        control, sign = law.control, self.found.sign
        explicit = {
            symbol(name): e for name, e in claims.items() if not symbols_in(e) & self.found.gradients.keys()
        }
        given = explicit if control.symbol in explicit else {control.symbol: claims[control.name]}
        quantities = [
            control.symbol,
            clipped(control.symbol, control),
            sign * gradient,
            magnitude(gradient),
            sign * curvature,
        ]
        bounds = [
            control.symbol + side if bound is None else bound
            for bound, side in ((control.lower, -1), (control.upper, 1))
        ]

        def test(points: Points) -> tuple[Array, Array, Array]:
            u, inside, slope, scale, bend, lower, upper = evaluate(
                [*quantities, *bounds], placed(points, given)
            )
            blocked = ((u == lower) & (slope > 0)) | ((u == upper) & (slope < 0))
            feasible = (u == inside) & (blocked | (bend >= 0))
            fault = np.where(feasible, np.where(blocked, 0.0, np.abs(slope)), scale)
            return np.zeros_like(u), fault, AGREEMENT * scale

        judgement = self.trials.judge(
            claim, test, symbols_in(sp.Tuple(gradient, *given.values())) - given.keys()
        )
        if judgement.witness is None:
            return judgement
        point = {
            atom: np.array([judgement.witness.point.get(atom, values[0])])
            for atom, values in self.trials.points.items()
        }
        value, slope = evaluate([control.symbol, gradient], placed(point, given))[:, 0]
        judgement = replace(
            judgement, witness=replace(judgement.witness, claimed=float(value), expected=float("nan"))
        )
        remark = "That value does not optimise H within the bounds: there ∂H/∂{} = {} is {}."
        return judgement.remarking(remark, control.symbol, gradient, sp.Float(f"{slope:.6g}"))

    def singular(self, name: str, claimed: sp.Expr) -> Judgement:
        """A claim about a control, state or costate on a singular arc, tried at points of that arc."""
        atom = symbol(name)
        state = next((x for x, costate in self.found.costates.items() if costate == atom), None)
        claim = f"{name if state is None else f'costate of {state}'} on the singular arc"
        is_control = atom in self.found.gradients
        laws = [
            law for law in self.found.laws if law.singular and (law.control.name == name or not is_control)
        ]
        laws = [law for law in laws if law.singular and not law.singular.impossible] or laws
        if not laws or laws[0].singular is None:
            return Judgement(
                claim, "wrong", remark="There is no such arc: it needs a control in which H is linear."
            )
        law, arc = laws[0], laws[0].singular
        points = None if arc.control is None else self.on_arc(self.found.vanishing(law))
        if arc.control is None or points is None:
            return Judgement(claim, "undecided", remark="No point of a singular arc was found.")
        expected = self.unweighted(arc.control) if is_control else atom
        judgement = self.trials.compare(claim, claimed, expected, points=points, agreement=_ARC_AGREEMENT)
        if judgement.status != "wrong":
            return judgement
        if is_control:
            expected = expected if arc.feedback is None else arc.feedback
            return replace(judgement, has=claimed, right=expected, expected=None)
        judgement = replace(judgement, has=None, right=None, expected=None)
        vanishing = arc.surfaces if state is None else [self.hamiltonian(law.gradient)]
        return judgement.remarking("On the arc, {} = 0.", vanishing[0]) if vanishing else judgement

    def on_arc(self, vanishing: list[sp.Expr]) -> Points | None:
        """Move points onto an arc by Gauss-Newton steps in the logarithms of the states and costates."""
        vanishing = [self.unweighted(expression) for expression in vanishing]
        moving = [
            atom for atom in (*self.found.rates, *self.costates) if atom in symbols_in(sp.Tuple(*vanishing))
        ]
        slopes = [atom * partial(expression, atom) for expression in vanishing for atom in moving]
        rows = np.r_[:PLAIN, -PLAIN:0]
        points = {atom: values[rows] for atom, values in self.trials.points.items()}
        travelled, count = np.zeros((len(rows), len(moving))), len(vanishing)
        with np.errstate(all="ignore"):
            for _ in range(_ARC_STEPS):
                values = evaluate([*vanishing, *map(magnitude, vanishing), *slopes], points).T
                scale = values[:, count : 2 * count]
                residual = values[:, :count] / scale
                jacobian = values[:, 2 * count :].reshape(len(rows), count, -1) / scale[:, :, None]
                step = (
                    np.linalg.pinv(np.nan_to_num(jacobian, posinf=0, neginf=0))
                    @ np.nan_to_num(residual)[..., None]
                )[..., 0]
                step /= np.maximum(1, np.abs(step).max(axis=1, keepdims=True))
                travelled += step
                points |= {atom: points[atom] * np.exp(-step[:, index]) for index, atom in enumerate(moving)}
            states = [atom in self.found.rates for atom in moving]
            arrived = (np.abs(residual) < AGREEMENT).all(axis=1) & (
                np.abs(travelled[:, states]) < _ARC_REACH
            ).all(axis=1)
        return {atom: values[arrived] for atom, values in points.items()} if arrived.any() else None


def _unbounded(law: ControlLaw) -> ControlLaw:
    control = replace(law.control, lower=None, upper=None)
    return replace(law, control=control, law=None if law.law is None else law.stationary[0])


def closed_forms(law: ControlLaw, sign: int) -> list[sp.Expr]:
    """The optimal control where one formula gives it everywhere, and after it the formula before clipping."""
    control = law.control
    if law.kind == "bang-bang" and control.lower is not None and control.upper is not None:
        return [sp.Piecewise((control.lower, sign * law.gradient > 0), (control.upper, True), evaluate=False)]
    return [] if law.law is None else [law.law, law.stationary[0]]


def _core(law: sp.Expr) -> sp.Expr:
    """The longest branch of a clipped or piecewise law."""
    if law.func in (sp.Min, sp.Max):
        return _core(max(law.args, key=size))
    return _core(max((piece for piece, _ in law.args), key=size)) if law.func is sp.Piecewise else law
