"""The direct solution inside the user's own model, as pyomo.dae discretises it.

Both routes start from bolza's reading of the model, so they would share a misreading. Here Pyomo itself
evaluates every constraint and the objective, and a misreading shows.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from bolza.host import uncollected
from bolza.problem.compile import Array
from bolza.problem.curve import Curve
from bolza.problem.occurrences import by_name, occurrences, real_times
from bolza.problem.solution import Solution
from bolza.problem.system import System
from bolza.verification.checks import check
from bolza.verification.tolerances import Tolerances
from bolza.verification.verdict import Check
from bolza.verification.worst import Worst

_SLIVER = 1e-12  # an element this brief has no room for its points, and joins its neighbour


def in_pyomo_model(system: System, direct: Solution) -> Any:
    from bolza.readers.pyomo.discretize import discretize_at

    stated, controls = system.problem.equations, [c.name for c in system.graphs.equations.controls]
    knots = real_times(system, direct, direct.knots)
    x, u = (Curve(knots, curve.coefficients) for curve in (direct.x, direct.u))

    def sample(times: Array) -> dict[str, Array]:
        # A time that rounding put just past a knot belongs to the element before it.
        nearest = knots[np.clip(np.searchsorted(knots, times) - 1, 0, None)]
        times = np.where(times - nearest < 1e-13 * np.abs(knots).max(), nearest, times)
        values = by_name(system, direct, x(times)) | dict(
            zip(controls, system.as_stated(u(times)).T, strict=True)
        )
        return {variable.name: values[variable.name] for variable in (*stated.states, *stated.controls)}

    first = by_name(system, direct, x(system.start))
    statics = {variable.name: float(first[variable.name]) for variable in stated.statics}
    wide = np.diff(knots) > _SLIVER * np.abs(knots).max()
    kept = np.append(knots[:-1][wide], knots[-1])
    kept[0] = knots[0]
    scheme, events = direct.scheme, occurrences(system, direct)
    return discretize_at(system.problem, kept, scheme.degree, scheme.name, sample, statics, events)


def pyomo_check(system: System, direct: Solution, tolerances: Tolerances) -> Check:
    from bolza.readers.pyomo.discretize import residuals

    with uncollected():
        objective, violation, where = residuals(in_pyomo_model(system, direct))
    gap = abs(system.graphs.sign * objective - direct.objective) / direct.scales.objective(direct.objective)
    found = (
        Worst(violation, where) if violation >= gap else Worst(gap, f"Pyomo's objective is {objective:.10g}")
    )
    return check("pyomo model residual", found, tolerances.condition)
