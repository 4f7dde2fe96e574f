"""`bolza.derive` and its result: the derivation as text, as LaTeX and as JSON."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import sympy as sp

from bolza.api.load import load
from bolza.api.reading import read_problem
from bolza.api.result import Result
from bolza.derivation.current_value import CurrentValue, in_current_value
from bolza.derivation.events import EventConditions, shifts, slopes_at_events
from bolza.derivation.golden_rule import golden_rule, steady_conditions
from bolza.derivation.joint_arcs import Arcs, JointArc, joint_arcs
from bolza.derivation.limits import vanishing_in_the_limit
from bolza.derivation.pontryagin import BoundaryArc, Conditions, ControlLaw, conditions_of
from bolza.errors import InputError
from bolza.host import in_turn, methods_in_turn
from bolza.problem.equations import TIME, symbol
from bolza.problem.problem import Problem
from bolza.readers.labels import labels_of
from bolza.reporting.formulas.conditions import derivation
from bolza.reporting.formulas.document import as_latex, as_text
from bolza.reporting.formulas.layout import Part
from bolza.reporting.formulas.notation import Notation, Written
from bolza.reporting.formulas.sections import arcs_of, section
from bolza.reporting.frozen import FrozenDict
from bolza.reporting.glossary import Glossary
from bolza.reporting.latex import escape_latex
from bolza.reporting.markup import to_json
from bolza.reporting.storage.files import PathLike, write_files
from bolza.reporting.storage.formulas import formula_files
from bolza.reporting.storage.result_writer import FORMAT


@in_turn
def derive(
    model: Any,
    *,
    set: Mapping[str, float] | None = None,
    controls: Sequence[Any] | None = None,
    infinite_horizon: bool = False,
    solution: Result | PathLike | None = None,
) -> Derivation:
    """Derive Pontryagin's conditions, with H = L + λ·f for both senses.

    Args:
        model: a Pyomo DAE model, which is never changed; a .toml or .py file; or a name in the catalogue.
        set: new values of parameters or initial states, by name.
        controls: the controls of a Pyomo model whose roles are ambiguous.
        infinite_horizon: derive them for an infinite horizon, whatever the model's final time.
        solution: a result, or the folder of a saved one. Of the singular arcs that several controls may
            share, only its own are then derived.
    """
    problem = read_problem(model, set=set, controls=controls, infinite_horizon=infinite_horizon)
    if problem.equations.sense is None:
        raise InputError(f"{problem.name} has no objective, so it has no Hamiltonian; try `bolza analyze`")
    found, arcs = conditions_of(problem), None if solution is None else _arcs(problem, solution)
    current = in_current_value(found)
    rule = golden_rule(current) if current else None
    discounted = current if current and current.discount != 0 else None
    return Derivation(
        name=problem.name,
        costates=FrozenDict(found.costates),
        hamiltonian=found.augmented,
        adjoints=FrozenDict(found.adjoints),
        discount=current.discount if current else sp.S.Zero,
        current_costates=FrozenDict(discounted.costates) if discounted else None,
        current_hamiltonian=discounted.augmented if discounted else None,
        current_adjoints=FrozenDict(discounted.adjoints) if discounted else None,
        golden_rule=tuple(sp.Eq(r.left, r.right, evaluate=False) for r in rule.rules) if rule else (),
        steady_states=tuple(FrozenDict(_named(s.formulas)) for s in (rule and rule.solutions) or ()),
        _problem=problem,
        _parts=derivation(problem, arcs),
        _arcs=arcs,
    )


def _arcs(problem: Problem, solution: Result | PathLike) -> Arcs:
    if not isinstance(solution, Result | str | os.PathLike):
        raise InputError(
            f"solution must be a result or the folder of a saved one, not {type(solution).__name__}"
        )
    result = solution if isinstance(solution, Result) else load(solution)
    if result.best is None:
        raise InputError(f"the result has no solution, and so no arcs ({result.verdict}: {result.reason})")
    if foreign := result.arcs.keys() - {control.name for control in problem.equations.controls}:
        raise InputError(f"the solution is not one of {problem.name}, which has no control {min(foreign)}")
    return arcs_of(result)


@methods_in_turn
@dataclass(frozen=True, kw_only=True, eq=False)
class Derivation:
    """`print` shows every condition. The fields are SymPy expressions in real symbols, by state.

    Those in current value are None without discounting. Each of the `steady_states` has closed forms by name,
    in the parameters and the names before it.
    """

    name: str
    costates: Mapping[str, sp.Symbol]
    hamiltonian: sp.Expr
    adjoints: Mapping[str, sp.Expr]
    discount: sp.Expr = sp.S.Zero
    current_costates: Mapping[str, sp.Symbol] | None = None
    current_hamiltonian: sp.Expr | None = None
    current_adjoints: Mapping[str, sp.Expr] | None = None
    golden_rule: tuple[sp.Eq, ...] = ()
    steady_states: tuple[Mapping[str, sp.Expr], ...] = ()
    _problem: Problem = field(repr=False)
    _parts: Sequence[Part] = field(repr=False)
    _arcs: Arcs | None = field(default=None, repr=False)

    def __str__(self) -> str:
        return as_text(self._parts)

    def to_latex(self) -> str:
        """A whole document, in ASCII. Its equations are plain `align`, and need only amsmath."""
        own = [atom.name for atom in conditions_of(self._problem).own]
        return as_latex(self.name, self._parts, Glossary(labels_of(self._problem), ["H", "H_c", *own]))

    def to_dict(self) -> dict[str, Any]:
        """The document that `bolza derive --json` prints. Expressions are in the syntax of model files."""
        return _as_document(self._problem, self._arcs)

    def save(self, directory: PathLike) -> Path:
        """Write derivation.txt, .tex and .json, in place of an earlier derivation there."""
        texts = {"txt": f"{self}\n", "tex": f"{self.to_latex()}\n", "json": to_json(self.to_dict())}
        files = {f"derivation.{suffix}": text for suffix, text in texts.items()}
        files |= formula_files("derivation", map(section, self._parts))
        return write_files(directory, files, group="derive")[0].parent

    def _repr_latex_(self) -> str:
        rows = []
        for part in self._parts:
            rows.append(rf"&\textbf{{{escape_latex(part.title)}}}")
            rows += [rf"&\quad {formula.latex}" for _, formula in part.rows]
        return "$$\\begin{aligned}" + " \\\\ ".join(rows) + "\\end{aligned}$$"


def _named(values: Mapping[sp.Symbol, Any]) -> dict[str, Any]:
    return {atom.name: value for atom, value in values.items()}


def _steady_state(current: CurrentValue) -> dict[str, Any] | None:
    if (rule := golden_rule(current)) is None:
        return None
    solutions = [{"formulas": _named(s.formulas), "values": _named(s.values)} for s in rule.solutions or ()]
    return {
        "conditions": steady_conditions(current, rule.stationary),
        "golden_rule": [{"left": each.left, "right": each.right} for each in rule.rules],
        "controls": _named(rule.controls),
        "costates": _named(rule.costates),
        "solutions": None if rule.solutions is None else solutions,
    }


def _as_document(problem: Problem, solution: Arcs | None) -> dict[str, Any]:
    found, endless = conditions_of(problem), problem.equations.endless
    current = in_current_value(found)
    own = found.own | (current.own if current else {})
    notation = Notation(problem.equations, own).renamed({s: Written(s.name, "") for s in own})

    def plain(value: Any) -> Any:
        if isinstance(value, sp.Basic):
            return notation.write(value).text
        if isinstance(value, dict):
            return {key: plain(item) for key, item in value.items()}
        return list(map(plain, value)) if isinstance(value, list | tuple) else value

    def total(name: str, parts: Mapping[str, tuple[sp.Expr, sp.Expr]]) -> dict[str, Any]:
        """The terms of the objective's derivative with respect to a variable or a held level."""
        at_events = {each.event.label: slope for each, slope in slopes_at_events(found.events, symbol(name))}
        moved = [
            {
                "time": s.time,
                "speed": s.speed,
                "last": s.last,
                "events": {e.event.label: v for e, v in s.events},
            }
            for s in shifts(problem.equations, found.events, symbol(name))
        ]
        return {"running": parts[name][0], "terminal": parts[name][1], "events": at_events, "times": moved}

    def event(each: EventConditions) -> dict[str, Any]:
        return {
            "label": each.event.label,
            "at": each.event.at,
            "data": {atom.name: values for atom, values in each.data.items()},
            "function": each.function,
            "costates_before": each.costates_before,
            "choices": {
                c.name: {"gradient": each.choices[c.name], "min": c.lower, "max": c.upper}
                for c in each.event.choose
            },
            "time": each.slope(TIME),
            "multipliers": {nu.name: relation.label for nu, relation in each.multipliers.items()},
        }

    def law(law: ControlLaw) -> dict[str, Any]:
        keys = ("kind", "gradient", "curvature", "stationary", "law", "joint")
        switching = law.gradient if law.kind == "bang-bang" else None
        entry = {key: getattr(law, key) for key in keys} | {
            "min": law.control.lower,
            "max": law.control.upper,
        }
        if law.kind == "held":
            entry |= {"hold": law.control.hold, "period": total(law.control.name, found.held)}
        return entry | {"switching_function": switching, "singular": law.singular and vars(law.singular)}

    def arc(arc: BoundaryArc) -> dict[str, Any]:
        keys = ("order", "derivatives", "multiplier", "value", "law")
        named = {"constraint": arc.relation.label, "control": arc.control and arc.control.name}
        return named | {key: getattr(arc, key) for key in keys}

    def joint(arc: JointArc) -> dict[str, Any]:
        return {
            key: _named(value) if isinstance(value, Mapping) else value for key, value in vars(arc).items()
        }

    def at_the_end(conditions: Conditions) -> dict[str, Any]:
        final = {} if endless else conditions.final_costates
        return {"final": final, "hamiltonian": sp.S.Zero if endless else conditions.final_hamiltonian}

    def discounted(current: CurrentValue) -> dict[str, Any]:
        return {
            "discount": current.discount,
            "costates": current.costates,
            "hamiltonian": current.augmented,
            "adjoints": current.adjoints,
            "transversality": None if endless else at_the_end(current),
            "controls": {each.control.name: law(each) for each in current.laws},
        }

    document: dict[str, Any] = plain(
        {
            "format": FORMAT,
            "name": problem.name,
            "sense": problem.equations.sense,
            "costates": found.costates,
            "hamiltonian": found.augmented,
            "adjoints": found.adjoints,
            "transversality": {
                **at_the_end(found),
                "limits": vanishing_in_the_limit(found) if endless else None,
                "initial": found.initial_costates,
                "statics": {name: total(name, found.statics) for name in found.statics},
                "multipliers": {nu.name: relation.label for nu, relation in found.boundary.items()},
            },
            "controls": {each.control.name: law(each) for each in found.laws},
            "joint_arcs": list(map(joint, joint_arcs(found, solution))),
            "constraints": list(map(arc, found.arcs)),
            "events": list(map(event, found.events)),
            "current_value": discounted(current) if current and current.discount != 0 else None,
            "steady_state": _steady_state(current) if current else None,
        }
    )
    return document
