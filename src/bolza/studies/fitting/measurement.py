"""What the model says of each observation, given its states at the observed times."""

from __future__ import annotations

import casadi as ca
import numpy as np

from bolza.problem.compile import Array, Kernel, jacobian
from bolza.problem.system import System
from bolza.studies.fitting.statement import LeastSquares


class Measurement:
    """The observed expressions, or their logarithms, as functions of real time and the solvers' states.

    It evaluates the user's expressions, and knows nothing of the events' costs that stand for them.
    """

    def __init__(self, squares: LeastSquares, system: System) -> None:
        self.squares, self.system, graphs = squares, system, system.graphs
        self.names = [variable.name for variable in graphs.variables]
        self.unknowns = [self.names.index(unknown.parameter) for unknown in squares.unknowns]
        self._kernels = []
        for series in squares.series:
            value = ca.if_else(graphs.t <= system.start, *ca.vertsplit(graphs.convert(series.both_forms)))
            value = ca.log(value) if squares.lognormal else value
            self._kernels.append(Kernel([graphs.t, graphs.x, graphs.p], [value, jacobian(value, graphs.x)]))

    def of_series(self, index: int, times: Array, states: Array) -> tuple[Array, Array]:
        """Its values and their slopes in the states, one row for each time. Any jump then comes after."""
        states, recorded = states.copy(), [self.names.index(own.name) for own in self.squares.records]
        for column, record in zip(recorded, self.squares.records, strict=True):
            states[:, column] = record.at(times)
        values, slopes = self._kernels[index](times[:, None], states, self.system.p)
        slopes[:, 0, recorded] = 0.0
        return values[:, 0], slopes[:, 0]

    def __call__(self, states: Array) -> tuple[Array, Array]:
        """The same for all observations."""
        squares = self.squares
        parts = zip(squares.by_series(squares.times), squares.by_series(states), strict=True)
        values, slopes = zip(*(self.of_series(k, *part) for k, part in enumerate(parts)), strict=True)
        return np.concatenate(values), np.concatenate(slopes)
