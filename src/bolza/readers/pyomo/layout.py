"""Surveying a Pyomo model: its `Layout`, and whether bolza can take it at all."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from numbers import Real
from typing import Any, Literal

from pyomo.core import Block, BuildAction, BuildCheck, Constraint, Objective, Param, Suffix, Var, maximize
from pyomo.core.base.component import ActiveComponent
from pyomo.dae import ContinuousSet, DerivativeVar

from bolza.errors import InputError
from bolza.problem.layout import Entry, Layout, Series, as_tuple
from bolza.problem.limits import MAX_STATES
from bolza.readers.pyomo.internals import put

VARIABLES = (Var, DerivativeVar)


class Unreadable(Exception):
    """The model is sound but has no symbolic reading. The message names the component."""


def components(model: Any) -> dict[str, Any]:
    """Every component, active or not, by its full name."""
    return {component.name: component for component in model.component_objects()}


def time_set(model: Any) -> Any:
    return next(model.component_objects(ContinuousSet))


def time_position(component: Any) -> int | None:
    """The place of time in a component's index, if it has one."""
    if not component.is_indexed():
        return None
    position, found = 0, []
    for factor in component.index_set().subsets():
        if factor.ctype is ContinuousSet:
            found.append(position)
        position += factor.dimen if isinstance(factor.dimen, int) else 1
    if len(found) > 1:
        raise InputError(f"{component.name} is indexed by time twice; bolza takes one time index")
    return found[0] if found else None


def split(component: str, index: Any, position: int) -> tuple[Series, Any]:
    """An index as its series and its time."""
    parts = as_tuple(index)
    return Series(component, parts[:position], parts[position + 1 :]), parts[position]


def series_of(component: Any, start: float) -> list[Series]:
    """The series of a component, or none if it is not indexed by time."""
    position, name = time_position(component), component.name
    if position is None:
        return []
    if component.dim() == 1:
        return [Series(name)]
    parts = (split(name, index, position) for index in component.index_set())
    return [series for series, time in parts if time == start]


def timed(model: Any, kinds: Any, active: bool | None = None) -> Iterator[tuple[Any, Series]]:
    """The series of every component of these kinds."""
    start = time_set(model).first()
    for component in list(model.component_objects(kinds, active=active)):
        if not component.is_reference():
            yield from ((component, series) for series in series_of(component, start))


def sense_of(model: Any) -> Literal["minimize", "maximize"] | None:
    for objective in model.component_data_objects(Objective, active=True):
        return "maximize" if objective.sense == maximize else "minimize"
    return None


def is_discretized(model: Any) -> bool:
    times = model.component_objects(ContinuousSet) if model.is_constructed() else ()
    return any("scheme" in time.get_discretization_info() for time in times)


def check_model(model: Any, *, meshed: bool = False) -> None:
    """Refuse what is not a continuous problem in time alone or, unless `meshed`, is discretised."""
    times = [time.name for time in model.component_objects(ContinuousSet)]
    if not times:
        raise InputError(
            "the model has no time; add m.t = ContinuousSet(bounds=(0, T)) from pyomo.dae, and state the "
            "dynamics with DerivativeVar. bolza does not take models in discrete time, such as "
            "x[k + 1] == f(x[k], u[k]), nor static ones"
        )
    if len(times) > 1:
        raise InputError(
            f"the model has more than one ContinuousSet ({', '.join(times)}), and bolza does not take "
            "partial differential equations (PDEs); keep one for time, and replace any other by an "
            "ordinary Set with finite differences (the method of lines)"
        )
    if is_discretized(model) and not meshed:
        raise InputError(
            f"the model is already discretised in {times[0]}; remove the TransformationFactory('dae.…') "
            "call, or pass the model before it, because bolza chooses the mesh itself"
        )
    objectives = [objective.name for objective in model.component_data_objects(Objective, active=True)]
    if len(objectives) > 1:
        raise InputError(
            f"the model has several active objectives ({', '.join(objectives)}); "
            "deactivate all but one, or add them up with weights"
        )
    _check_components(model.component_objects(active=True))
    for variable in model.component_data_objects(VARIABLES, active=True):
        if not variable.fixed or time_position(variable.parent_component()) is not None:
            check_continuous(variable)


def check_continuous(variable: Any) -> None:
    if not variable.is_continuous():
        raise InputError(
            f"{variable.parent_component().name} is an integer or binary variable, and bolza does not take "
            "integer variables; give it a real domain with bounds, such as bounds=(0, 1), or fix it"
        )


def _check_components(active: Iterable[Any]) -> None:
    known = (Block, Constraint, Objective, Suffix, BuildAction, BuildCheck)
    for component in active:
        if isinstance(component, ActiveComponent) and component.ctype not in known:
            raise InputError(
                f"{component.name} is a {component.ctype.__name__}, which bolza cannot solve; "
                "state it with smooth Constraints, or deactivate it"
            )
        if component.ctype is Block and time_position(component) is not None:
            raise InputError(
                f"the Block {component.name} is indexed by time; index what is in it by time instead"
            )


def survey(model: Any) -> Layout:
    """Name the variables and parameters of a model whose derivatives are all of first order."""
    series = {found.name: found for _, found in timed(model, VARIABLES)}
    derivatives = {
        found.name: found._replace(component=component.get_state_var().name).name
        for component, found in timed(model, DerivativeVar, active=True)
    }
    if not derivatives:
        raise InputError("the model has no states; declare one with m.dx = DerivativeVar(m.x)")
    if len(derivatives) > MAX_STATES:
        raise InputError(f"the model has {len(derivatives)} states; the limit is {MAX_STATES}")
    if strangers := [state for state in derivatives.values() if state not in series]:
        raise InputError(f"{strangers[0]} is a Reference; take the derivative of the Var that it refers to")
    statics, parameters = {}, {}
    for component in model.component_objects((Param, Var)):
        if component.is_reference() or time_position(component) is not None:
            continue
        if component.ctype is Param and not (component.mutable and component.index_set().isfinite()):
            continue
        name = component.name
        for key, data in component.items():
            entry = Entry(name, key)
            if component.ctype is Var and not data.fixed:
                statics[entry.name] = entry
            elif isinstance(value := data(exception=False), Real) and abs(float(value)) < float("inf"):
                parameters[entry.name] = entry
    return Layout(series=series, derivatives=derivatives, statics=statics, parameters=parameters)


def parameter_values(model: Any, layout: Layout) -> dict[str, float]:
    found = components(model)
    return {name: float(found[at.component][at.key].value) for name, at in layout.parameters.items()}


def set_parameters(model: Any, layout: Layout, values: Mapping[str, float]) -> None:
    """Put values into the model's Params and fixed Vars, without regard to their domains."""
    found = components(model)
    for name, at in layout.parameters.items():
        data = found[at.component][at.key]
        if name in values and data(exception=False) != values[name]:
            put(data, values[name])
