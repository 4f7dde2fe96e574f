"""The cost and the constraints under a control, by RK4 on a grid that holds each of its jumps.

A control has `knots`, the last of which is the final time. Called with the times [step, stage] of the
starts, middles and ends of steps that straddle no knot, it gives its values [step, stage, control].
"""

from dataclasses import dataclass

import casadi
import numpy as np

ACCURACY = 1e-9
# The templates' quantities are of order 1. A cost or a constraint that stays at 0 is measured against this.
LEAST_SIZE = 1e-3
STEPS = (1000, 2000, 4000, 8000, 16000, 32000)


@dataclass(frozen=True)
class Run:
    cost: float  # in minimising form
    size: float  # what costs are measured against: the magnitudes of the running and the terminal cost
    states: np.ndarray  # [time, state]
    constraints: np.ndarray  # [time, constraint]; those of the end too, so that their travel is known
    worst: np.ndarray  # each constraint's greatest value on the path, or its value at the end
    is_equality: np.ndarray

    @property
    def travel(self):
        return np.maximum(np.ptp(self.constraints, axis=0), LEAST_SIZE)

    @property
    def violation(self):
        """The most by which a constraint is broken, as a fraction of how far its quantity moves."""
        return np.max(np.where(self.is_equality, abs(self.worst), self.worst) / self.travel, initial=0)


class Simulator:
    def __init__(self, model):
        self.model, self._marches = model, {}
        z, given = (casadi.SX.sym("argument", model.step.size1_in(i)) for i in range(2))
        after = model.step(z, given)
        rows = model.constraints(given[0] + given[1], after[:-2])
        self._step = casadi.Function("step", [z, given], [after, casadi.densify(rows)])
        self._start = np.append(model.initial, [0, 0])
        self._first_rows = model.constraints(0, model.initial).full().T

    def run(self, control, steps):
        grid = np.sort(np.append(np.linspace(0, control.knots[-1], steps, endpoint=False), control.knots))
        widths = np.diff(grid)
        values = control(grid[:-1, None] + widths[:, None] * [0, 0.5, 1])
        z, rows = self._march(np.column_stack([grid[:-1], widths, values.reshape(len(widths), -1)]))
        terminal, rows = float(self.model.terminal(grid[-1], z[-1, :-2])), np.vstack([self._first_rows, rows])
        worst = np.where(self.model.is_final, rows[-1], rows.max(axis=0))
        states = np.vstack([self.model.initial, z[:, :-2]])
        size = max(z[-1, -1] + abs(terminal), LEAST_SIZE)
        return Run(z[-1, -2] + terminal, size, states, rows, worst, self.model.is_equality)

    def accurately(self, control):
        """Halve the steps until neither the cost nor a constraint moves. None if that never happens."""
        coarse = self.run(control, STEPS[0])
        for steps in STEPS[1:]:
            fine = self.run(control, steps)
            # A peak between two steps is seen only to second order, so it settles less far.
            allowed = np.where(self.model.is_final, ACCURACY, 100 * ACCURACY) * fine.travel
            slack = ~fine.is_equality & (fine.worst < -1e-3 * fine.travel)
            settled = slack | (abs(fine.worst - coarse.worst) <= allowed)
            if abs(fine.cost - coarse.cost) <= ACCURACY * fine.size and settled.all():
                return fine
            coarse = fine
        return None

    def _march(self, given):
        """Through buffers, since converting the arrays would take longer than integrating."""
        count = len(given)
        if count not in self._marches:
            function = self._step.mapaccum("march", count, {"base": -1 if count < 400 else 10})
            self._marches[count] = function, *function.buffer()
        _, buffer, evaluate = self._marches[count]
        given = np.ascontiguousarray(given)
        z, rows = np.empty((count, len(self._start))), np.empty((count, len(self.model.is_final)))
        buffer.set_arg(0, memoryview(self._start))
        buffer.set_arg(1, memoryview(given))
        buffer.set_res(0, memoryview(z))
        if rows.size:
            buffer.set_res(1, memoryview(rows))
        evaluate()
        return z, rows
