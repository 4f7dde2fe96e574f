"""`bolza.audit` and its result."""

from __future__ import annotations

import cmath
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import sympy as sp

from bolza.api.reading import read_problem
from bolza.derivation.audit.audit import audit_problem
from bolza.derivation.audit.convention import Convention
from bolza.derivation.audit.findings import Judgement, Status
from bolza.derivation.pontryagin import conditions_of
from bolza.host import in_turn, methods_in_turn
from bolza.reporting.formulas.notation import Notation, Written
from bolza.reporting.frozen import freeze
from bolza.reporting.markup import to_json
from bolza.reporting.storage.files import PathLike, write_files
from bolza.reporting.storage.result_writer import FORMAT

_INDENT = " " * 11


@dataclass(frozen=True)
class Counterexample:
    """Parameters that `point` lacks have the model's values. A complex number is (real, imaginary)."""

    point: Mapping[str, float]
    claimed: float | tuple[float, float]
    expected: float | tuple[float, float] | None  # None where the right value has no formula


@dataclass(frozen=True, kw_only=True)
class Finding:
    """One claim. If it is wrong, it `has` some terms where others are `right`; `expected` is the whole."""

    claim: str
    status: Status
    has: str | None
    right: str | None
    expected: str | None
    counterexample: Counterexample | None
    note: str

    def __str__(self) -> str:
        lines = [
            f"{self.status.upper() if self.status == 'wrong' else self.status:{len(_INDENT)}}{self.claim}"
        ]
        if self.has == "0" != self.right and self.right != self.expected:
            lines.append(f"it lacks the term  {self.right}")
        elif self.right == "0" != self.expected:
            lines.append(f"it has the extra term  {self.has}")
        elif self.has is not None:
            lines.append(f"it has  {self.has}  where  {self.right}  is right")
        if self.expected not in (None, self.right):
            lines.append(f"in full:  {self.expected}")
        if self.note:
            lines.append(self.note)
        if example := self.counterexample:
            point = ", ".join(f"{name} = {value:.10g}" for name, value in example.point.items())
            instead = "" if example.expected is None else f", not {_shown(example.expected)}"
            place = f"at {point}" if point else "with the model's parameters"
            lines.append(f"{place}: the claim gives {_shown(example.claimed)}{instead}")
        return f"\n{_INDENT}".join(lines)


@methods_in_turn
@dataclass(frozen=True, kw_only=True, repr=False)
class Audit:
    """What became of each claim. `convention` says how the claims' costates were read, where that matters."""

    name: str
    convention: str | None
    findings: tuple[Finding, ...]

    @property
    def ok(self) -> bool:
        """Whether every claim holds."""
        return all(finding.status == "holds" for finding in self.findings)

    def to_dict(self) -> dict[str, Any]:
        """The document that `bolza audit --json` prints."""
        findings = list(map(asdict, self.findings))
        return {
            "format": FORMAT,
            "name": self.name,
            "ok": self.ok,
            "convention": self.convention,
            "claims": findings,
        }

    def save(self, directory: PathLike) -> Path:
        """Write audit.txt and audit.json, in place of an earlier audit there."""
        files = {"audit.txt": f"{self}\n", "audit.json": to_json(self.to_dict())}
        return write_files(directory, files, group="audit")[0].parent

    def _tally(self) -> str:
        counts = Counter(finding.status for finding in self.findings)
        others = "".join(
            f", {counts[status]} {status}" for status in ("wrong", "undecided") if counts[status]
        )
        return f"{counts['holds']} of {len(self.findings)} claims hold{others}"

    def __repr__(self) -> str:
        return f"<Audit of {self.name}: {self._tally()}>"

    def __str__(self) -> str:
        heading = self.name if self.convention is None else f"{self.name}, read with {self.convention}"
        return "\n".join([heading, "", *map(str, self.findings), "", self._tally()])


@in_turn
def audit(
    model: Any,
    claims: PathLike,
    *,
    set: Mapping[str, float] | None = None,
    controls: Sequence[Any] | None = None,
) -> Audit:
    """Check a hand derivation against a model, and show the wrong term of each claim that fails.

    Args:
        model: a Pyomo DAE model, which is never changed; a .toml or .py file; or a name in the catalogue.
        claims: a TOML file with any of a Hamiltonian, adjoint equations, transversality conditions,
            control laws, equilibria, a Jacobian and a value function.
        set: new values of parameters or initial states, by name.
        controls: the controls of a Pyomo model whose roles are ambiguous.
    """
    problem = read_problem(model, set=set, controls=controls)
    audited = audit_problem(problem, claims)
    typed = {atom: Written(name, "") for atom, name in audited.claims.spellings.items()}
    notation = Notation(problem.equations, conditions_of(problem).own).renamed(typed)
    findings = tuple(_finding(judgement, notation) for judgement in audited.judgements)
    convention = _described(audited.convention, notation) if audited.convention else None
    return Audit(name=problem.name, convention=convention, findings=freeze(findings))


def _described(convention: Convention, notation: Notation) -> str:
    form = "H = L + λ·f"
    if convention.sign < 0:
        form = "H = L - λ·f" if convention.subtracted else "H = -L + λ·f"
        form += ", so costates of the opposite sign to bolza's"
    if convention.discount != 0:
        form += f", in current value at the discount rate {notation.write(convention.discount).text}"
    if convention.offset != 0:
        form += f", {notation.write(convention.offset).text} added to L in place of a cost on the final time"
    known = ", ".join(notation.write(atom).text for atom, _ in convention.known)
    return f"{form}, and the constant value of {known} put in" if known else form


def _finding(judgement: Judgement, notation: Notation) -> Finding:
    def text(expression: sp.Expr | None) -> str | None:
        return None if expression is None else notation.write(expression).text

    example = None
    if witness := judgement.witness:
        atoms = sorted(witness.point, key=lambda atom: notation.rank.get(atom, len(notation.rank)))
        point = {notation.write(atom).text: witness.point[atom] for atom in atoms}
        expected = None if cmath.isnan(witness.expected) else _number(witness.expected)
        example = Counterexample(point, _number(witness.claimed), expected)
    return Finding(
        claim=judgement.claim,
        status=judgement.status,
        has=text(judgement.has),
        right=text(judgement.right),
        expected=text(judgement.expected),
        counterexample=example,
        note=judgement.remark.format(*map(text, judgement.quoted)),
    )


def _number(value: complex) -> float | tuple[float, float]:
    return (value.real, value.imag) if value.imag else value.real + 0.0


def _shown(value: float | tuple[float, float]) -> str:
    return f"{value[0]:.8g}{value[1]:+.8g}i" if isinstance(value, tuple) else f"{value:.8g}"
