"""Claims about Pontryagin's conditions, in one convention for the costates."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import sympy as sp

from bolza.auditing.claims import Claims
from bolza.auditing.findings import Judgement, differing_terms
from bolza.auditing.trials import AGREEMENT, Points, Trials, placed
from bolza.formulations.indirect.conditions import Conditions, ControlLaw, clipped
from bolza.problem.compile import Array
from bolza.problem.equations import TIME, Variable, initial_symbol, symbol
from bolza.problem.symbolic import evaluate, expanded, is_zero, magnitude, partial, size, symbols_in, tidy

_ARC_POINTS = 60
_ARC_STEPS = 40
_ARC_AGREEMENT = 1e-7  # the points lie on the arc only to Newton's accuracy
_ARC_REACH = 5.0  # a logarithm: a point that moves further is on its way to x = 0 or λ = 0


@dataclass(frozen=True)
class Convention:
    """The user's costates and Hamiltonian are bolza's times sign·exp(discount·t)."""

    sign: int = 1
    discount: sp.Expr = sp.S.Zero
    multiplier_sign: int = 1  # books differ on this one independently

    @property
    def weight(self) -> sp.Expr:
        return self.sign * sp.exp(self.discount * TIME)


def discount_rate(running: sp.Expr, parameters: frozenset[sp.Symbol]) -> sp.Expr:
    """δ, where the running cost has a factor exp(-δ·t); otherwise 0."""
    for exponential in sorted(running.atoms(sp.exp), key=sp.default_sort_key):
        rate = -partial(exponential.exp, TIME)
        if rate != 0 and symbols_in(rate) <= parameters and is_zero(partial(running, TIME) + rate * running):
            return rate
    return sp.S.Zero


class Optimality:
    def __init__(
        self, conditions: Conditions, claims: Claims, trials: Trials, convention: Convention
    ) -> None:
        self.found, self.equations, self.claims, self.trials = (
            conditions,
            conditions.equations,
            claims,
            trials,
        )
        self.convention, self.weight = convention, convention.weight
        self.costates = list(conditions.costates.values())
        self.theirs = {atom: atom / self.weight for atom in self.costates}
        multipliers = (*conditions.path, *conditions.boundary)
        self.theirs |= {atom: convention.multiplier_sign * atom / self.weight for atom in multipliers}
        # Constraints count as active where the claims use their multipliers.
        active = {mu: r for mu, r in conditions.path.items() if mu in claims.mentioned and not r.equality}
        self.active = conditions.adjoined(active)

    def unweighted(self, expression: sp.Expr) -> sp.Expr:
        """A quantity such as a control, in the user's costates."""
        return expression.xreplace(self.theirs)

    def weighted(self, expression: sp.Expr) -> sp.Expr:
        """A quantity that scales with the costates, as H does, in the user's convention."""
        terms = sp.Add.make_args(self.unweighted(expression))
        weighted = sp.Add(*(self.weight * term for term in terms))
        return expanded(weighted) if self.convention.discount != 0 and weighted.has(sp.exp) else weighted

    def judgements(self) -> Iterator[Judgement]:
        claims, compare = self.claims, self.trials.compare
        if claims.running is not None:
            yield compare("running cost", claims.running, self.equations.running)
        if claims.hamiltonian is not None:
            yield self.hamiltonian(claims.hamiltonian)
        yield from (self.adjoint(name, claimed) for name, claimed in claims.adjoints.items())
        yield from self.transversality()
        for law in (
            self.found.laws
            if claims.controls or claims.interior or claims.switching or claims.singular
            else ()
        ):
            name = law.control.name
            if name in claims.switching:
                yield self.switching(law, claims.switching[name])
            if name in claims.interior:
                yield self.control(f"interior law of {name}", _unbounded(law), claims.interior)
            if name in claims.controls:
                yield self.control(f"control law of {name}", law, claims.controls)
        yield from (self.singular(name, claimed) for name, claimed in claims.singular.items())

    def hamiltonian(self, claimed: sp.Expr) -> Judgement:
        active = self.active if symbols_in(claimed) & self.found.path.keys() else 0
        expected = self.weighted(self.found.augmented + active)
        judgement = self.trials.compare("Hamiltonian", claimed, expected)
        if judgement.status == "wrong" and all(
            is_zero(partial(claimed - expected, p)) for p in self.costates
        ):
            cost = tidy(claimed.xreplace(dict.fromkeys(self.found.own, sp.S.Zero)) / self.weight)
            remark = "This Hamiltonian belongs to the running cost {}, but the model's is {}."
            return judgement.remarking(remark, cost, self.equations.running)
        return judgement

    def adjoint(self, name: str, claimed: sp.Expr) -> Judgement:
        x, growth = symbol(name), self.convention.discount * self.found.costates[name]
        expected = self.weighted(self.found.adjoints[name] - partial(sp.S(self.active), x)) + growth
        judgement = self.trials.compare(f"adjoint equation of {name}", claimed, expected)
        if judgement.status != "wrong":
            return judgement
        if is_zero(claimed + expected):
            return judgement.remarking("The whole sign is wrong: the rate of a costate is minus ∂H/∂{}.", x)
        if self.claims.hamiltonian is not None and is_zero(
            claimed - growth + partial(self.claims.hamiltonian, x)
        ):
            return judgement.remarking("It does follow from the claimed Hamiltonian.")
        return judgement

    def transversality(self) -> Iterator[Judgement]:
        found, end = self.found, self.equations.end
        given = {s.symbol: s.final for s in self.equations.states if s.final is not None}
        given |= {initial_symbol(s.name): s.initial for s in self.equations.states if s.initial is not None}
        at = given if isinstance(end, Variable) else given | {TIME: end}
        for side, claims, values in (
            ("final", self.claims.final, found.final_costates),
            ("initial", self.claims.initial, found.initial_costates),
        ):
            for name, claimed in claims.items():
                claim, value = f"{side} costate of {name}", values.get(name)
                expected = None if value is None else self.weighted(value)
                if claimed is None or expected is None:
                    yield _freedom(claim, side, name, claimed is None, expected)
                    continue
                if side == "initial":  # people write x for x(0) here
                    claimed = (
                        claimed.xreplace({symbol(name): initial_symbol(name)})
                        if symbol(name) not in symbols_in(expected)
                        else claimed
                    )
                judgement = self.trials.compare(claim, claimed.xreplace(at), expected.xreplace(at))
                slope = (claimed - expected).xreplace(at)
                if (
                    judgement.status == "wrong"
                    and side == "final"
                    and symbols_in(slope) <= self.trials.values.keys()
                ):
                    missing = (slope * symbol(name) / self.weight).xreplace(at)
                    judgement = judgement.remarking(
                        "It would hold if the terminal cost had the further term {}.", missing
                    )
                yield judgement
        if (claimed := self.claims.final_hamiltonian) is not None:
            if found.final_hamiltonian is None:
                yield Judgement(
                    "final Hamiltonian", "wrong", remark="The final time is fixed, so nothing fixes H there."
                )
            else:
                yield self.trials.compare(
                    "final Hamiltonian",
                    claimed.xreplace(at),
                    self.weighted(found.final_hamiltonian).xreplace(at),
                )

    def switching(self, law: ControlLaw, claimed: sp.Expr) -> Judgement:
        expected = self.weighted(law.gradient)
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
        claimed, translate = claims[law.control.name], self.unweighted
        feedback = self.claims.value_function is not None and not symbols_in(claimed) & set(self.costates)
        if feedback:
            value = self.claims.value_function
            slopes = {p: partial(value, symbol(name)) for name, p in self.found.costates.items()}
            translate = lambda expression: expression.xreplace(slopes)  # noqa: E731
        forms = [translate(form) for form in closed_forms(law, self.found.sign)]
        if law.joint is not None and not symbols_in(claimed) & self.found.gradients.keys():
            unbounded = law.control.lower is None and law.control.upper is None
            forms = [translate(law.joint)] if unbounded else []
        if forms:
            judgement = self.explained(self.trials.compare(claim, claimed, forms[0]), claimed, law, forms[-1])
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
        return judgement.remarking(remark, control.symbol, gradient, sp.Float(slope, 6))

    def singular(self, name: str, claimed: sp.Expr) -> Judgement:
        """A claim about a control or a state on a singular arc, tried at points of that arc."""
        claim, atom = f"{name} on the singular arc", symbol(name)
        laws = [
            law
            for law in self.found.laws
            if law.singular and (law.control.name == name or atom in self.found.rates)
        ]
        if not laws or laws[0].singular is None:
            return Judgement(
                claim, "wrong", remark="There is no such arc: it needs a control in which H is linear."
            )
        law, arc = laws[0], laws[0].singular
        points = None if arc.control is None else self.on_arc(self.found.vanishing(law))
        if arc.control is None or points is None:
            return Judgement(claim, "undecided", remark="No point of a singular arc was found.")
        expected = atom if atom in self.found.rates else self.unweighted(arc.control)
        judgement = self.trials.compare(claim, claimed, expected, points=points, agreement=_ARC_AGREEMENT)
        if judgement.status != "wrong":
            return judgement
        if atom not in self.found.rates:
            expected = expected if arc.feedback is None else arc.feedback
            return replace(judgement, has=claimed, right=expected, expected=None)
        judgement = replace(judgement, has=None, right=None, expected=None)
        return judgement.remarking("On the arc, {} = 0.", arc.surfaces[0]) if arc.surfaces else judgement

    def on_arc(self, vanishing: list[sp.Expr]) -> Points | None:
        """Move points onto an arc by Gauss-Newton steps in the logarithms of the states and costates."""
        vanishing = [self.unweighted(expression) for expression in vanishing]
        moving = [
            atom for atom in (*self.found.rates, *self.costates) if atom in symbols_in(sp.Tuple(*vanishing))
        ]
        slopes = [atom * partial(expression, atom) for expression in vanishing for atom in moving]
        rows = np.r_[:_ARC_POINTS, -_ARC_POINTS:0]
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


def _freedom(claim: str, side: str, name: str, claimed_free: bool, expected: sp.Expr | None) -> Judgement:
    """The judgement where either the claim or the model leaves a costate free."""
    if claimed_free and expected is None:
        return Judgement(claim, "holds")
    fact = "is given, so its costate is free there" if expected is None else "is free, so its costate is not"
    return Judgement(claim, "wrong", expected=expected).remarking(
        f"The {side} value of {{}} {fact}.", symbol(name)
    )


def _unbounded(law: ControlLaw) -> ControlLaw:
    control = replace(law.control, lower=None, upper=None)
    return replace(law, control=control, law=None if law.law is None else law.stationary[0])


def closed_forms(law: ControlLaw, sign: int) -> list[sp.Expr]:
    """The optimal control where one formula gives it everywhere, and after it the formula before clipping."""
    control = law.control
    if law.kind == "bang-bang" and control.lower is not None and control.upper is not None:
        return [sp.Piecewise((control.lower, sign * law.gradient > 0), (control.upper, True), evaluate=False)]
    return (
        [law.law, law.stationary[0]]
        if law.law is not None and control.symbol not in symbols_in(law.curvature)
        else []
    )


def _core(law: sp.Expr) -> sp.Expr:
    """The longest branch of a clipped or piecewise law."""
    if law.func in (sp.Min, sp.Max):
        return _core(max(law.args, key=size))
    return _core(max((piece for piece, _ in law.args), key=size)) if law.func is sp.Piecewise else law
