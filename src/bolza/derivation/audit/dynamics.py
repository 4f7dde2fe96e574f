"""Claims about the dynamics alone: equilibria, Jacobians and eigenvalues."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np
import sympy as sp
from scipy.optimize import linear_sum_assignment

from bolza.derivation.audit.claims import Claims, Equilibrium, Matrix
from bolza.derivation.audit.findings import Judgement
from bolza.derivation.audit.trials import Points, Trials, last_digits, placed
from bolza.problem.compile import Array
from bolza.problem.equations import Equations
from bolza.problem.symbolic import evaluate, partial, symbols_in, tidy

_EIGENVALUES = 1e-6  # of the largest one: a double eigenvalue is only good to the root of the rounding error
_DIGITS = 2  # coordinates and eigenvalues are often rounded to so few
_STRIDE = 20  # eigenvalues are tried at every so many points


def judge_dynamics(equations: Equations, claims: Claims, trials: Trials) -> Iterator[Judgement]:
    if claims.jacobian is None and not claims.equilibria:
        return
    jacobian = [[partial(row.rate, column.symbol) for column in equations.states] for row in equations.states]
    if claims.jacobian is not None:
        yield from _matrix("Jacobian", claims.jacobian, jacobian, {}, trials)
    for equilibrium in claims.equilibria:
        yield _at_rest(equations, equilibrium, trials)
        if equilibrium.jacobian is not None:
            yield from _matrix(
                f"Jacobian at {equilibrium.name}", equilibrium.jacobian, jacobian, equilibrium.point, trials
            )
        if equilibrium.eigenvalues is not None:
            yield _spectrum(equilibrium, equilibrium.eigenvalues, jacobian, trials)


def _overall(claim: str, parts: list[Judgement]) -> list[Judgement]:
    """The parts that fail, or else one judgement for them all."""
    remark = next((part.remark for part in parts if part.remark), "")
    return [part for part in parts if part.status != "holds"] or [Judgement(claim, "holds", remark=remark)]


def _at_rest(equations: Equations, equilibrium: Equilibrium, trials: Trials) -> Judgement:
    claim = f"equilibrium {equilibrium.name}"
    parts = []
    for state in equations.states:
        part = trials.compare(claim, sp.S.Zero, state.rate, at=equilibrium.point, digits=_DIGITS)
        if part.expected is not None:
            rest = replace(part, has=None, right=None, expected=None)
            part = rest.remarking("There the rate of {} is {}, not 0.", state.symbol, tidy(part.expected))
        parts.append(part)
    return _overall(claim, parts)[0]


def _matrix(
    claim: str, claimed: Matrix, expected: Matrix, at: Mapping[sp.Symbol, sp.Expr], trials: Trials
) -> list[Judgement]:
    parts = [
        trials.compare(f"{claim}, row {i}, column {j}", entry, right, at=at, digits=_DIGITS)
        for i, rows in enumerate(zip(claimed, expected, strict=True), 1)
        for j, (entry, right) in enumerate(zip(*rows, strict=True), 1)
        if entry != right
    ]
    return _overall(claim, parts)


def _spectrum(
    equilibrium: Equilibrium, claimed: list[tuple[sp.Expr, sp.Expr]], jacobian: Matrix, trials: Trials
) -> Judgement:
    """Pair the claimed eigenvalues with the computed ones, and compare the pair that is furthest apart."""
    count, parts = len(claimed), [part for pair in claimed for part in pair]
    typed = sp.Tuple(*parts, *equilibrium.point.values())
    entries = [entry for row in jacobian for entry in row]

    def spectra(points: Points, point: Mapping[sp.Symbol, sp.Expr]) -> Array:
        matrices = evaluate(entries, placed(points, point)).T.reshape(-1, count, count)
        exists = np.asarray(np.isfinite(matrices).all(axis=(1, 2)))
        return np.where(
            exists[:, None], np.linalg.eigvals(np.where(exists[:, None, None], matrices, 0)), np.nan
        )

    def test(points: Points) -> tuple[Array, Array, Array]:
        values = evaluate(parts, placed(points, equilibrium.point)).T
        given, true = values[:, ::2] + 1j * values[:, 1::2], spectra(points, equilibrium.point)
        gap = _EIGENVALUES * np.abs(true).max(axis=1, keepdims=True) + np.zeros(count)
        gap += [sum(last_digits(sp.Tuple(*pair), _DIGITS).values()) for pair in claimed]
        for number, unit in last_digits(sp.Tuple(*equilibrium.point.values()), _DIGITS).items():
            moved = spectra(
                points, {x: v.xreplace({number: number + unit}) for x, v in equilibrium.point.items()}
            )
            gap += np.abs(moved[:, :, None] - true[:, None, :]).min(axis=1).max(axis=1, keepdims=True)
        worst = []
        for mine, right, allowed in zip(given, true, gap, strict=True):
            distance = np.nan_to_num(np.abs(mine[:, None] - right[None, :]))
            paired = right[linear_sum_assignment(distance)[1]]
            index = np.argmax(np.abs(mine - paired) - allowed)
            worst.append((mine[index], paired[index], allowed[index]))
        mine, right, allowed = np.array(worst).T
        return mine, right, allowed.real

    points = trials.holding(trials.values.keys() - symbols_in(typed) if typed.has(sp.Float) else ())
    atoms = symbols_in(sp.Tuple(typed, *entries)) - equilibrium.point.keys()
    sparse = {atom: values[::_STRIDE] for atom, values in points.items()}
    return trials.judge(f"eigenvalues at {equilibrium.name}", test, atoms, sparse)
