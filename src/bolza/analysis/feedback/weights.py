"""The quadratic cost of a regulator: the user's, or the model's own where that is one."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from numbers import Real
from typing import Any, Literal

import casadi as ca
import numpy as np
import sympy as sp

from bolza.analysis.feedback.results import Weights
from bolza.analysis.feedback.system import Controlled
from bolza.analysis.fixed_controls import check_names, read_number
from bolza.errors import InputError
from bolza.problem.compile import Array, jacobian
from bolza.problem.equations import initial_symbol

WeightSpec = float | Mapping[str, float] | Sequence[Sequence[float]] | Array | None

_ROUNDING = 1e-9  # of a gradient or an eigenvalue, in a form scaled to a unit diagonal
_ORDINARY = 1e3  # states within this factor of 1 can do with weights of 1


def choose_weights(
    system: Controlled,
    x: Array,
    u: Array,
    q: WeightSpec,
    r: WeightSpec,
    terminal: WeightSpec,
    usable: Callable[[Weights], bool],
) -> Weights:
    """The given weights; else the model's own, if they are `usable`; else plain ones."""
    states = system.states
    final = None if terminal is None else _read(terminal, states, "terminal", "state", 0.0)
    if q is None and r is None and (own := _from_model(system, x, u, final)) and usable(own):
        return own
    source: Literal["given", "identity", "scaled"] = "identity" if q is None and r is None else "given"
    if source == "identity" and (sizes := _extreme_sizes(system, x, u)):
        (q, r), source = (np.diag(1 / size**2) for size in sizes), "scaled"
    return Weights(
        Q=_read(q, states, "q", "state", 1.0),
        R=_read(r, system.controls, "r", "control", 1.0),
        N=np.zeros((len(x), len(u))),
        F=np.zeros((len(x), len(x))) if final is None else final,
        source=source,
    )


def _extreme_sizes(system: Controlled, x: Array, u: Array) -> tuple[Array, Array] | None:
    """Sizes of the states and controls for Bryson's rule, weight = 1/size², where weights of 1 won't do.

    A control's size is what moves the states as fast as they move by themselves, or its range if less.
    """
    states = system.field.scale[system.kept]
    if states.max() <= _ORDINARY and states.max() >= 1 / _ORDINARY:
        return None
    _, (a,), (b,), _ = system.linearise(None, x, u)
    pace = max(np.abs(np.linalg.eigvals(a)).max(), 1 / system.field.horizon.length)
    controls = np.minimum(pace / np.abs(b / states[:, None]).max(axis=0), system.upper - system.lower)
    return states, np.where(np.isfinite(controls) & (controls > 0), controls, 1.0)


def _read(given: Any, names: Sequence[str], option: str, what: str, default: float) -> Array:
    """A weight from a number for all, numbers by name, or a whole matrix."""
    if given is None or isinstance(given, Real):
        given = dict.fromkeys(names, default if given is None else given)
    if isinstance(given, Mapping):
        check_names(given, names, what)
        matrix: Array = np.diag(
            [read_number(given.get(name, default), f"the weight of {name}") for name in names]
        )
    else:
        try:
            matrix = np.array(given, dtype=float)
        except (TypeError, ValueError):
            matrix = np.empty(0)
        if (
            matrix.shape != (len(names),) * 2
            or not np.isfinite(matrix).all()
            or not np.allclose(matrix, matrix.T, 1e-12, 0)
        ):
            raise InputError(
                f"{option} must be a number, numbers by name, or a symmetric matrix over {', '.join(names)}"
            )
    if what == "control" and _least_eigenvalue(matrix) <= _ROUNDING:
        raise InputError(
            f"{option} must be positive (definite): a control that costs nothing has no best gain"
        )
    if _least_eigenvalue(matrix) < -_ROUNDING:
        raise InputError(f"{option} must not be negative (it must be positive semidefinite)")
    return matrix


def _least_eigenvalue(matrix: Array) -> float:
    sizes = np.sqrt(np.abs(np.diag(matrix)))
    sizes[sizes == 0] = 1.0
    return float(np.linalg.eigvalsh(matrix / np.outer(sizes, sizes))[0])


def _from_model(system: Controlled, x: Array, u: Array, final: Array | None) -> Weights | None:
    """Half the Hessian of the model's cost, if that is least at the target and penalises each control."""
    field, n = system.field, len(x)
    running = system.running_cost()
    if ca.depends_on(running, field.t):
        return None
    sizes = np.where(x == 0, field.scale[system.kept], np.abs(x))

    def form(cost: ca.SX, variables: ca.SX) -> Array | None:
        gradient = ca.gradient(cost, variables)
        kernel = field.kernel([gradient, jacobian(gradient, variables)])
        (slope,), (hessian,) = system.call(kernel, field.horizon.end, x, u)
        if not np.isfinite(hessian).all() or _least_eigenvalue(hessian) < -_ROUNDING:
            return None
        reach = np.abs(hessian) @ np.append(sizes, np.abs(u))[: len(slope)]
        return hessian / 2 if (np.abs(slope) <= _ROUNDING * reach).all() else None

    whole = form(running, ca.vertcat(system.x, system.u))
    if whole is None or _least_eigenvalue(whole[n:, n:]) <= _ROUNDING:
        return None
    if final is None:
        terminal = system.plant.system.graphs.sign * system.plant.equations.terminal
        starts = {initial_symbol(name): sp.Float(value) for name, value in system.plant.start.items()}
        final = form(field.graph([terminal.xreplace(starts)]), system.x)
    return Weights(
        Q=whole[:n, :n],
        R=whole[n:, n:],
        N=whole[:n, n:],
        F=np.zeros((n, n)) if final is None else final,
        source="model",
    )
