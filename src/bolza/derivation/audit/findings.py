"""What an audit says about one claim."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Literal

import sympy as sp

from bolza.problem.symbolic import expanded, factored, is_zero, size

Status = Literal["holds", "wrong", "undecided"]
_FEW_TERMS = 3


@dataclass(frozen=True)
class Witness:
    """A point at which a claim gives one number, and the model another."""

    point: Mapping[sp.Symbol, float]
    claimed: float | complex
    expected: float | complex


@dataclass(frozen=True)
class Judgement:
    """`has` are the claim's terms that differ, and `right` the terms that belong in their place.

    `remark` is a sentence, in which each {} stands for one of the `quoted` expressions.
    """

    claim: str
    status: Status
    has: sp.Expr | None = None
    right: sp.Expr | None = None
    expected: sp.Expr | None = None
    witness: Witness | None = None
    remark: str = ""
    quoted: tuple[sp.Expr, ...] = ()

    def remarking(self, remark: str, *quoted: sp.Expr) -> Judgement:
        return replace(self, remark=f"{self.remark} {remark}".strip(), quoted=(*self.quoted, *quoted))


def differing_terms(claimed: sp.Expr, expected: sp.Expr) -> tuple[sp.Expr, sp.Expr]:
    """The parts of two expressions that remain when their common terms are struck out."""

    def strike(first: sp.Expr, second: sp.Expr) -> tuple[sp.Expr, sp.Expr]:
        left, right = first.as_coefficients_dict(), second.as_coefficients_dict()
        common = {term for term in left.keys() & right.keys() if _same(left[term], right[term])}
        return tuple(
            sp.Add(*(c * term for term, c in side.items() if term not in common)) for side in (left, right)
        )

    as_written = strike(claimed, expected)
    candidates = [as_written, strike(*map(expanded, as_written))]
    shortest = min(candidates, key=lambda pair: size(pair[0]) + size(pair[1]))
    if sum(len(sp.Add.make_args(side)) for side in shortest) > _FEW_TERMS:
        # Terms over different denominators cancel only once they are over one line.
        difference = factored(claimed - expected)
        if 2 * size(difference) < size(shortest[0]) + size(shortest[1]):
            return difference, sp.S.Zero
    return shortest


def _same(first: sp.Expr, second: sp.Expr) -> bool:
    return is_zero(sp.Add(first, -second, evaluate=False)) if first != second else True
