"""The reference: multiple shooting with stepped controls, from several starts.

Its value is the cost of a feasible control under an accurate simulation. The optimum is at least that good,
however coarse the steps are.
"""

from dataclasses import dataclass

import casadi
import numpy as np

from .simulation import Simulator

INTERVALS = 60
SUBSTEPS = 2
FEASIBLE = 1e-9
OPTIONS = {
    "print_time": False,
    "show_eval_warnings": False,
    "calc_lam_p": False,
    "ipopt": {
        "print_level": 0,
        "sb": "yes",
        "max_iter": 80,
        "tol": 1e-8,
        "bound_relax_factor": 0,
        # A large barrier would draw every start to the same optimum.
        "mu_init": 1e-4,
    },
}


@dataclass(frozen=True)
class Steps:
    values: np.ndarray  # [interval, control]
    end: float

    @property
    def knots(self):
        return np.linspace(0, self.end, len(self.values) + 1)[1:]

    def __call__(self, times):
        index = np.minimum(np.searchsorted(self.knots, times[:, 1]), len(self.values) - 1)
        return np.repeat(self.values[index, None], 3, axis=1)


def starts(model):
    """Three constant controls, two that favour one control or one half of the time, and seven bang-bang."""
    random, shape = np.random.default_rng(0), (INTERVALS, len(model.controls))
    lopsided = np.indices(shape)[1] == 0 if shape[1] > 1 else np.indices(shape)[0] < INTERVALS / 2
    fractions = [np.full(shape, level) for level in (0.5, 0.05, 0.95)] + [lopsided, ~lopsided]
    for blocks in (3, 4, 5, 6, 6, 10, 12):
        fractions.append(np.repeat(random.random((blocks, shape[1])) < 0.5, INTERVALS // blocks, axis=0))
    shortest, longest = model.horizon
    ends = shortest + (longest - shortest) * np.array(
        [0.3, 0.15, 0.1, 0.2, 0.2, 0.1, 0.4, 0.6, 0.05, 0.15, 0.3, 0.1]
    )
    return [
        Steps(model.lower + (model.upper - model.lower) * fraction, end)
        for fraction, end in zip(fractions, ends, strict=True)
    ]


class Shooting:
    """The programme, scaled by the sizes that states, cost and constraints have in `runs`."""

    def __init__(self, model, runs):
        self.model = model
        self.x_scale = np.median([abs(run.states).max(axis=0) for run in runs], axis=0) + 1e-3
        self.g_scale = np.median([run.travel for run in runs], axis=0)
        self.size = np.median([run.size for run in runs])
        n, m = len(model.initial), len(model.controls)
        self._path, self._final = (np.flatnonzero(model.is_final == kind).tolist() for kind in (False, True))

        x, u = casadi.MX.sym("x", n, INTERVALS), casadi.MX.sym("u", m, INTERVALS)
        # Each interval has its own copy of the final time, which keeps the Hessian in blocks.
        ends = casadi.MX.sym("ends", 1, INTERVALS)
        before = casadi.horzcat(model.initial / self.x_scale, x[:, :-1])
        after, costs, rows = self._interval().map(INTERVALS)(before, u, ends, np.arange(INTERVALS)[None])
        end, last = ends[-1], x[:, -1] * self.x_scale
        free = model.horizon[0] < model.horizon[1]
        joins = casadi.vertcat(casadi.vec(after - x), casadi.diff(ends.T) if free else casadi.MX(0, 1))
        final = (model.constraints(end, last) / self.g_scale)[self._final, 0]
        programme = {
            "x": casadi.veccat(u, ends, x),
            "f": (casadi.sum2(costs) + model.terminal(end, last)) / self.size,
            "g": casadi.veccat(joins, rows, final),
        }
        self._joins = np.zeros(joins.numel())
        self._solver = casadi.nlpsol("shooting", "ipopt", programme, OPTIONS)

    def _interval(self):
        model = self.model
        x, u = casadi.SX.sym("x", len(model.initial)), casadi.SX.sym("u", len(model.controls))
        end, index = casadi.SX.sym("end"), casadi.SX.sym("index")
        h = (end if model.horizon[0] < model.horizon[1] else model.horizon[0]) / (INTERVALS * SUBSTEPS)
        z, rows = casadi.vertcat(x * self.x_scale, 0, 0), []
        for substep in range(SUBSTEPS):
            t = (index * SUBSTEPS + substep) * h
            z = model.step(z, casadi.vertcat(t, h, u, u, u))
            rows.append((model.constraints(t + h, z[:-2]) / self.g_scale)[self._path, 0])
        outputs = [z[:-2] / self.x_scale, z[-2], casadi.veccat(*rows)]
        return casadi.Function("interval", [x, u, end, index], outputs)

    def solve(self, control, run, margins):
        """(cost, control) from a control and its run, with constraints tightened by `margins`, or None."""
        model, limits = self.model, -margins / self.g_scale
        # Every interval has the same number of rows in the run.
        states = run.states[np.linspace(0, len(run.states) - 1, INTERVALS + 1).round().astype(int)[1:]]

        def variables(u, end, x):
            u, x = np.broadcast_to(u, control.values.shape), np.broadcast_to(x, states.shape)
            return np.concatenate([u.ravel(), np.full(INTERVALS, end), x.ravel()])

        def rows(values):
            path = np.tile(values[self._path], INTERVALS * SUBSTEPS)
            return np.concatenate([self._joins, path, values[self._final]])

        found = self._solver(
            x0=variables(control.values, control.end, states / self.x_scale),
            lbx=variables(model.lower, model.horizon[0], -np.inf),
            ubx=variables(model.upper, model.horizon[1], np.inf),
            lbg=rows(np.where(model.is_equality, limits, -np.inf)),
            ubg=rows(limits),
        )
        if not self._solver.stats()["success"]:
            return None
        values, end, _ = np.split(found["x"].full().ravel(), control.values.size + np.array([0, 1]))
        values = np.clip(values.reshape(control.values.shape), model.lower, model.upper)
        return float(found["f"]) * self.size, Steps(values, float(np.clip(end[0], *model.horizon)))


def _achieved(shooting, simulator, control):
    """The true cost of a control, once the programme's constraints are moved so that the true ones hold."""
    margins = np.zeros(len(shooting.g_scale))
    for _ in range(6):
        run = simulator.accurately(control)
        if run is None:
            break
        if run.violation <= FEASIBLE:
            return run.cost
        broken = run.worst > -FEASIBLE * run.travel
        margins += np.where(run.is_equality, run.worst, broken * (1.5 * run.worst + 1e-7 * run.travel))
        found = shooting.solve(control, simulator.run(control, INTERVALS * SUBSTEPS), margins)
        if found is None:
            break
        control = found[1]
    return None


def best_objective(model):
    """The best objective achieved, with the model's own sign, or None if nothing feasible was found."""
    simulator, controls = Simulator(model), starts(model)
    runs = [simulator.run(control, 4 * INTERVALS) for control in controls]
    shooting, margins = Shooting(model, runs), np.zeros(len(model.is_final))
    solved = (shooting.solve(control, run, margins) for control, run in zip(controls, runs, strict=True))
    best = np.inf
    for promised, control in sorted(filter(None, solved), key=lambda found: found[0]):
        if promised > best - 1e-3 * shooting.size:
            break
        cost = _achieved(shooting, simulator, control)
        if cost is not None:
            best = min(best, cost)
    return float(model.sign * best) if np.isfinite(best) else None
