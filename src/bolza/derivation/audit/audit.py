"""Every claim of a file, judged in the one convention that suits the file best."""

from __future__ import annotations

import os
from dataclasses import dataclass

import sympy as sp

from bolza.derivation.audit.claims import Claims, read_claims
from bolza.derivation.audit.convention import Convention, constant_costates, discount_rate, offsets
from bolza.derivation.audit.dynamics import judge_dynamics
from bolza.derivation.audit.findings import Judgement
from bolza.derivation.audit.laws import Laws
from bolza.derivation.audit.optimality import Optimality
from bolza.derivation.audit.scope import refuse_beyond_scope
from bolza.derivation.audit.trials import Trials
from bolza.derivation.audit.value import judge_value_function
from bolza.derivation.pontryagin import conditions_of
from bolza.problem.infinite import until, well_beyond
from bolza.problem.problem import Problem
from bolza.problem.symbolic import size


@dataclass(frozen=True)
class Audited:
    claims: Claims
    convention: Convention | None  # None where no claim depends on one
    judgements: list[Judgement]


def audit_problem(problem: Problem, path: str | os.PathLike[str]) -> Audited:
    stated = problem
    if problem.equations.endless:  # what holds along the path does so on any part of it
        problem = until(problem, well_beyond(problem), limits=True)
    found = conditions_of(problem)
    claims = read_claims(path, found)
    refuse_beyond_scope(stated, claims, path)
    trials = Trials(problem, found.own, claims.mentioned)
    parameters = frozenset(trials.values)
    known = {
        found.costates[name]: value
        for name, value in constant_costates(found, parameters).items()
        if found.costates[name] not in claims.mentioned and name not in (*claims.adjoints, *claims.final)
    }
    running = found.hamiltonian.xreplace(dict.fromkeys(found.costates.values(), sp.S.Zero) | known)
    discount = discount_rate(running, parameters)
    has_multipliers = claims.mentioned & {*found.path, *found.boundary}
    signs = [(1, False), (-1, False), *([(-1, True)] if claims.hamiltonian is not None else [])]
    conventions = [
        Convention(sign, rate, multiplier_sign, offset, tuple(known.items()), subtracted)
        for offset in offsets(problem.equations, parameters)
        for rate in dict.fromkeys((sp.S.Zero, discount))
        for sign, subtracted in signs
        for multiplier_sign in ((1, -1) if has_multipliers else (1,))
    ]
    readings: dict[Convention, list[Judgement]] = {}
    for convention in conventions:
        judges = (judge(found, claims, trials, convention) for judge in (Optimality, Laws))
        readings[convention] = [judgement for judge in judges for judgement in judge.judgements()]
        if not any(_misfit(readings[convention])):
            break
    convention = min(readings, key=lambda convention: _misfit(readings[convention]))
    judgements = [*readings[convention], *judge_dynamics(problem.equations, claims, trials)]
    if claims.value_function is not None:
        judgements += judge_value_function(found, claims.value_function, discount, trials)
    matters = claims.mentioned & found.own.keys() or claims.adjoints or claims.final or claims.initial
    return Audited(claims, convention if matters else None, judgements)


def _misfit(judgements: list[Judgement]) -> tuple[bool, int, int]:
    """A Hamiltonian that holds settles the convention. Then count the failures, and their wrong terms."""
    failed = [judgement for judgement in judgements if judgement.status != "holds"]
    terms = sum(size(part) for j in failed for part in (j.has, j.right) if part is not None)
    return any(judgement.claim == "Hamiltonian" for judgement in failed), len(failed), terms
