"""A search for a feasible control of less cost near a given one.

At a saddle the gradient vanishes, so the search does not start from the control itself. It starts to either
side along the direction of least curvature, and from a random point.
"""

import numpy as np
from scipy.linalg import null_space
from scipy.optimize import lsq_linear, minimize

STEPS = 160
FEASIBLE = 1e-9
# SLSQP starts from a unit Hessian, and a step across the neighbourhood changes the cost by about this much.
COST_UNIT = 1e-4


class Landscape:
    """The cost and the constraints over the coordinates that can move, on a coarse grid.

    The values are [cost, equalities, inequalities]. They are moved by the grid's error at the centre.
    """

    def __init__(self, simulator, neighbourhood, centre):
        self.simulator, self.neighbourhood, self.centre = simulator, neighbourhood, centre
        self._free = np.ptp(neighbourhood.bounds, axis=1) > 1e-6
        self.bounds = neighbourhood.bounds[self._free]
        self.origin = np.zeros(len(self.bounds))
        self._memory = {}

        coarse, model = simulator.run(self.control(self.origin), STEPS), simulator.model
        self._cost = coarse.cost
        self._errors = np.where(model.is_final, centre.worst - coarse.worst, 0)
        watched = coarse.constraints > -0.2 * centre.travel
        watched[:-1, model.is_final], watched[-1, model.is_final] = False, True
        rows, columns = np.nonzero(watched)
        order = np.argsort(~model.is_equality[columns], kind="stable")
        self._rows, self.columns = rows[order], columns[order]
        self.equalities = int(model.is_equality.sum())

    def control(self, point):
        coordinates = np.zeros(len(self._free))
        coordinates[self._free] = point
        return self.neighbourhood(coordinates)

    def __call__(self, point):
        if (key := point.tobytes()) not in self._memory:
            run = self.simulator.run(self.control(point), STEPS)
            rows = ((run.constraints + self._errors) / self.centre.travel)[self._rows, self.columns]
            self._memory[key] = np.append((run.cost - self._cost) / (COST_UNIT * self.centre.size), rows)
        return self._memory[key]

    def slopes(self, point, step=1e-5):
        return np.transpose([self(point + move) - self(point) for move in step * np.eye(len(point))]) / step


def _least_curved(landscape, step=0.05):
    """The direction of least curvature of the Lagrangian, among those that hold the active constraints."""
    two_sided = np.eye(len(landscape.origin))[
        (landscape.bounds[:, 0] < -0.5) & (landscape.bounds[:, 1] > 0.5)
    ]
    if not len(two_sided):
        return None
    values, slopes = landscape(landscape.origin), landscape.slopes(landscape.origin) @ two_sided.T
    active = 1 + np.flatnonzero(values[1:] > -1e-4)
    weights, basis = np.eye(1, len(values))[0], two_sided
    if len(active):
        least = np.where(active <= landscape.equalities, -np.inf, 0)
        weights[active] = lsq_linear(slopes[active].T, -slopes[0], (least, np.inf), max_iter=20).x
        basis = null_space(slopes[active], rcond=1e-3).T @ two_sided
    if not len(basis):
        return None

    def bend(direction):
        return weights @ (landscape(step * direction) + landscape(-step * direction) - 2 * values)

    own = [bend(direction) for direction in basis]
    hessian = np.diag(own)
    for i, j in zip(*np.tril_indices(len(basis), -1), strict=True):
        hessian[i, j] = (bend(basis[i] + basis[j]) - own[i] - own[j]) / 2
    direction = np.linalg.eigh(hessian)[1][:, 0] @ basis
    return direction / abs(direction).max()


def _starts(landscape):
    direction = _least_curved(landscape)
    if direction is not None:
        yield from (0.7 * direction, -0.7 * direction)
    yield 0.3 * np.random.default_rng(0).uniform(*landscape.bounds.T)


def _minimised(landscape, function, gradient, start, margins):
    offsets = np.append(0, margins[landscape.columns])
    parts = {"eq": slice(1, 1 + landscape.equalities), "ineq": slice(1 + landscape.equalities, None)}
    constraints = [
        {
            "type": kind,
            "fun": lambda point, rows=rows: -(landscape(point) + offsets)[rows],
            "jac": lambda point, rows=rows: -landscape.slopes(point)[rows],
        }
        for kind, rows in parts.items()
        if len(offsets[rows])
    ]
    found = minimize(
        function,
        start,
        jac=gradient,
        method="SLSQP",
        bounds=landscape.bounds,
        constraints=constraints,
        options={"maxiter": 15, "ftol": 1e-10 if constraints else 1e-5},
    )
    return np.clip(found.x, *landscape.bounds.T)


def _descended(landscape, start):
    unit = max(1, abs(landscape.slopes(start)[0]).max())
    return _minimised(
        landscape,
        lambda point: landscape(point)[0] / unit,
        lambda point: landscape.slopes(point)[0] / unit,
        start,
        np.zeros(len(landscape.centre.worst)),
    )


def _restored(landscape, start, run):
    """The nearest point that meets the constraints, given how the grid errs from the accurate `run`."""
    seen = np.full(len(run.worst), -np.inf)
    np.maximum.at(seen, landscape.columns, landscape(start)[1:])
    margins = run.worst / landscape.centre.travel - seen + np.where(run.is_equality, 0, 1e-7)
    return _minimised(
        landscape, lambda point: np.sum((point - start) ** 2) / 2, lambda point: point - start, start, margins
    )


def better_nearby(simulator, neighbourhood, centre, target):
    """The accurate run of a feasible control that costs less than `target`, if the search finds one.

    `centre` is the accurate run of the control itself.
    """
    landscape = Landscape(simulator, neighbourhood, centre)
    for start in _starts(landscape):
        point = _descended(landscape, start)
        for _ in range(5):
            if centre.cost + landscape(point)[0] * COST_UNIT * centre.size >= target:
                break
            run = simulator.accurately(landscape.control(point))
            if run is None or run.cost >= target:
                break
            if run.violation <= FEASIBLE:
                return run
            point = _restored(landscape, point, run)
    return None
