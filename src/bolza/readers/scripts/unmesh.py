"""A model that was changed after it was discretised, stated again without its mesh where that is possible."""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterator
from typing import Any

from pyomo.core import Constraint, Expression, Objective, Param, Suffix, TransformationFactory, Var
from pyomo.dae import DerivativeVar, Integral
from pyomo.dae.misc import expand_components

from bolza.problem.layout import Series
from bolza.readers.pyomo import internals
from bolza.readers.pyomo.blame import rule_may_fail
from bolza.readers.pyomo.collocation import remove_points
from bolza.readers.pyomo.internals import AroundRule, own_bounds, stored
from bolza.readers.pyomo.layout import VARIABLES, split, time_position, time_set, timed
from bolza.readers.pyomo.rules import copy_model
from bolza.readers.pyomo.script_mesh import ScriptMesh

Contents = dict[str, dict[Any, Any]]

_REDUCED = "_interpolation_constraints"  # in the name of what reduce_collocation_points adds


def contents(model: Any) -> Contents:
    """All that decides the optimum, by component. Guesses do not, and a `ScriptMesh` has the reductions."""
    readers: dict[Any, Callable[[Any], Any]] = {
        Constraint: lambda entry: entry.active and str(entry.expr),
        Objective: lambda entry: entry.active and (entry.sense, str(entry.expr)),
        **dict.fromkeys((Expression, Integral), lambda entry: str(entry.expr)),
        Param: lambda entry: str(_value(entry)),
        **dict.fromkeys(VARIABLES, lambda v: (v.bounds, v.is_continuous(), [v.value] if v.fixed else [])),
    }
    return {
        component.name: {key: read(entry) for key, entry in _entries(component)}
        for kind, read in readers.items()
        for component in model.component_objects(kind, active=True)
        if _REDUCED not in component.local_name
    }


def _entries(component: Any) -> Any:
    """A Param makes an entry when its default is first asked for, which changes nothing."""
    if component.ctype is Param and component.index_set().isfinite():
        with rule_may_fail():
            return list(component.items())
    return stored(component).items()


def _value(entry: Any) -> Any:
    return entry(exception=False) if callable(entry) else entry


def differences(first: Contents, second: Contents) -> list[str]:
    return [name for name in first | second if first.get(name) != second.get(name)]


def _named_points(model: Any) -> Iterator[tuple[Any, Any, float]]:
    """Where a row outside time names a variable at a point: the row, the Var and the time."""

    def leaves(node: Any) -> Iterator[Any]:
        if not hasattr(node, "is_expression_type"):
            return
        if node.is_named_expression_type() and isinstance(node.parent_component(), Integral):
            return
        if node.is_expression_type():
            for part in node.args:
                yield from leaves(part)
        elif hasattr(node, "parent_component") and node.parent_component() is not None:
            yield node

    for row in model.component_objects((Constraint, Objective), active=True):
        if time_position(row) is None and _REDUCED not in row.local_name:
            for leaf in (leaf for entry in row.values() if entry.active for leaf in leaves(entry.expr)):
                if (position := time_position(component := leaf.parent_component())) is not None:
                    yield row, component, split("", leaf.index(), position)[1]


def without_mesh(
    meshed: Any, mesh: ScriptMesh, declared: Collection[float], *, sampled: bool = False
) -> Any | list[str]:
    """The model on the `declared` points, or the names of the components that need the mesh.

    It states the same problem if discretising it gives the meshed model back. With `sampled`, any
    variable may be named at the edges of the elements, which only a reading can show to have a meaning.
    """
    model = copy_model(meshed)
    time = time_set(model)
    restore_kinds(model)
    _integrate(model)  # Pyomo leaves an Integral in a Block as it was
    target = contents(model)
    states = {id(derivative.get_state_var()) for derivative in model.component_objects(DerivativeVar)}
    added = set(time).difference(declared)
    named = [(row, variable, t) for row, variable, t in _named_points(model) if t in added]
    for variable, series in timed(model, Var):
        if id(variable) in states:
            named += [(variable, variable, t) for t in added if variable[series.at(t)].fixed]
    # The value of a state at some of the knots, as in a waypoint, means the same on any mesh.
    kept = {t for _, _, t in named}
    waypoints = kept != added and all(id(variable) in states for _, variable, _ in named)
    if named and not (kept <= set(mesh.edges) and (sampled or waypoints)):
        return [named[0][0].name]
    _make_rules(model, sorted(added - kept))
    for constraint in list(model.component_objects(Constraint)):
        if internals.is_generated(constraint) or _REDUCED in constraint.local_name:
            constraint.parent_block().del_component(constraint)
    remove_points(model, added - kept)
    internals.forget_mesh(time)
    _integrate(model)
    changed = ["a rule"]
    with rule_may_fail():
        changed = differences(contents(_remeshed(model, mesh, states=_names(model, states))), target)
    return changed or model


def restore_kinds(model: Any) -> None:
    """In a copy of a discretised model, DerivativeVars are Vars and Integrals are Expressions."""
    internals.forget_formulas(model)
    for suffix in model.component_objects(Suffix):  # those for a solver name the mesh's own rows and points
        if suffix.direction != Suffix.LOCAL:
            suffix.clear_all_values()
    for component in list(model.component_objects((Var, Expression))):
        for kind in (DerivativeVar, Integral):
            if isinstance(component, kind):
                component.parent_block().reclassify_component_type(component, kind)


def _names(model: Any, ids: Collection[int]) -> set[str]:
    return {component.name for component in model.component_objects(VARIABLES) if id(component) in ids}


class _BySeries(AroundRule):
    """Gives some series one value at all times; the others keep their rule."""

    __slots__ = ("otherwise", "series", "value")

    def __init__(self, rule: Any, series: Series, value: Any, otherwise: Any) -> None:
        super().__init__(rule)
        self.series, self.value, self.otherwise = series._replace(component=""), value, otherwise

    def __call__(self, parent: Any, index: Any) -> Any:
        if split("", index, len(self.series.before))[0] == self.series:
            return self.value
        return self.otherwise if self.inner is None else self.inner(parent, index)


def _make_rules(model: Any, points: list[float]) -> None:
    """A bound or a value that a loop gave to every point holds at all times."""
    for component, series in timed(model, (*VARIABLES, Param)) if points else ():
        entries = [stored(component).get(series.at(t)) for t in points]
        if any(entry is None for entry in entries):
            continue
        if component.ctype is Param:
            values = {_value(entry) for entry in entries} if component.mutable else set()
            if len(values) == 1:
                rule = _BySeries(internals.fallback(component), series, values.pop(), Param.NoValue)
                internals.set_fallback(component, rule)
        elif len({tuple(map(str, own_bounds(entry))) for entry in entries}) == 1:
            rule = _BySeries(
                internals.var_rules(component).bounds, series, own_bounds(entries[0]), (None, None)
            )
            internals.set_bounds_rule(component, rule)


def _integrate(model: Any, integrals: Any = None) -> None:
    """Take the Integrals by Pyomo's own rule, on the points that the set has now."""
    for integral in model.component_objects(Integral) if integrals is None else integrals:
        for key, entry in integral.items():
            entry.set_value(internals.rule_of(integral)(integral.parent_block(), key))


def _remeshed(plain: Any, mesh: ScriptMesh, states: Collection[str]) -> Any:
    """A copy on the script's mesh, in which an input that is fixed at one value stays so."""
    model = copy_model(plain)
    time, held = time_set(model), []
    for variable, series in timed(model, Var):
        entries = [variable[series.at(t)] for t in time]
        if variable.name not in states and len({e.value if e.fixed else id(e) for e in entries}) == 1:
            held.append((variable, series, entries[0].value))
    integrals = list(model.component_objects(Integral))
    for integral in integrals:  # or Pyomo would build the objectives anew
        integral.parent_block().reclassify_component_type(integral, Expression)
    time.update(t for t in mesh.edges if t not in time)
    internals.set_elements(time, time)
    expand_components(model)
    order = {"ncp": mesh.points} if mesh.method == "collocation" else {}
    TransformationFactory(f"dae.{mesh.method}").apply_to(
        model, nfe=len(time) - 1, scheme=mesh.scheme, **order
    )
    _integrate(model, integrals)
    for variable, series, value in held:
        for t in time:
            variable[series.at(t)].fix(value, skip_validation=True)
    return model
