"""The one solver's programme on one mesh, seen as residuals m(v, θ) − y under equations c(v, θ) = 0.

The transcription has a copy of each unknown at every node. Here they are one vector θ, and v is the rest.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from bolza.formulations.direct.drivers import NlpSolution
from bolza.formulations.direct.mesh import plain_mesh
from bolza.formulations.direct.transcription import Transcription
from bolza.problem.compile import Array, Mask
from bolza.problem.curve import Curve
from bolza.problem.grading import nearest_of
from bolza.problem.scales import finite_max
from bolza.problem.scheme import Scheme
from bolza.problem.solution import Solution
from bolza.studies.fitting.measurement import Measurement

_FLOOR = 1e-3  # of a positive state's usual size: below this, or its initial value, errors count absolutely


class Programme:
    """`positive` marks the states that cannot turn negative."""

    def __init__(
        self, measurement: Measurement, knots: Array, scheme: Scheme, guess: Solution, positive: Mask
    ) -> None:
        self.measurement, self.positive, self.knots = measurement, positive, knots
        self.squares, self.system = squares, system = measurement.squares, measurement.system
        self.transcription = own = Transcription(
            system, plain_mesh(system, knots, scheme, widen=False), guess
        )
        # Which state each variable is a value of. The algebraic variables count as one more.
        kinds = np.full(len(own.size), system.n)
        kinds[own.nodes], kinds[own.at_knots] = np.arange(system.n), np.arange(system.n)
        self.free = np.flatnonzero(~np.isin(kinds, measurement.unknowns))
        self.kinds, count = kinds[self.free], len(self.free)
        self._source = np.empty(len(kinds), dtype=int)  # of each variable, in (v, θ)
        self._source[self.free] = np.arange(count)
        for j, i in enumerate(measurement.unknowns):
            self._source[kinds == i] = count + j
        self.nodes, self.width = self._source[own.nodes], count + len(measurement.unknowns)
        self._observed = self._source[own.at_knots[nearest_of(knots, squares.times)]]
        self._rows = np.flatnonzero(own.nlp.row_lower == own.nlp.row_upper)
        self._assembly = own.nlp.assembly
        self._entries = self._assembly.jacobian.rows, self._assembly.jacobian.columns
        self._rows = self._rows[~np.isin(self._rows, self._idle_rows())]
        self.defects = np.searchsorted(self._rows, own.defects[..., self._moving] - 1)
        self.defect_states = self.nodes[:, 1:][..., self._moving]
        self.is_positive = np.append(positive, False)[self.kinds]

    @property
    def _moving(self) -> Any:
        """The states whose equations may give way. A recorded control is known."""
        known = {name for record in self.squares.records for name in record.curves}
        return np.flatnonzero([s.name not in known for s in self.system.graphs.equations.states])

    def _idle_rows(self) -> Any:
        """Those that only pass an unknown on from node to node: they have no entry for v."""
        rows, columns = self._entries
        return np.setdiff1d(rows, rows[self._source[columns] < len(self.free)])

    def start(self, theta: Array) -> Point:
        """The guess that it was made from."""
        own = self.transcription
        return Point(self, (own.start * own.size)[self.free], theta)

    def scaled(self, point: Point) -> Array:
        return np.asarray(point.both[self._source] / self.transcription.size)

    def model(self, point: Point) -> Array:
        return self.measurement(point.both[self._observed])[0]

    def equations(self, point: Point) -> Array:
        own = self.transcription
        return np.asarray(
            ((self._assembly.values(self.scaled(point))[1:] - own.nlp.row_lower) * own.row_size[1:])[
                self._rows
            ]
        )

    def astray(self, point: Point) -> float:
        of_equations = self.slopes(point)[1][:, : len(point.v)]
        return float(np.max(np.abs(point.equations) / (abs(of_equations) @ point.sizes)))

    def slopes(self, point: Point) -> tuple[Any, Any]:
        """Of m and of c, in (v, θ)."""
        own, (rows, columns) = self.transcription, self._entries
        entries = self._assembly.slopes(self.scaled(point)) * own.row_size[1 + rows] / own.size[columns]
        shape = len(own.nlp.row_lower), self.width
        of_equations = sparse.csr_matrix((entries, (rows, self._source[columns])), shape=shape)[self._rows]
        slopes = self.measurement(point.both[self._observed])[1]
        places = np.repeat(np.arange(len(slopes)), slopes.shape[1]), self._observed.ravel()
        return sparse.csr_matrix((slopes.ravel(), places), shape=(len(slopes), self.width)), of_equations

    def floors(self, point: Point) -> Array:
        """For each entry of v, the size below which a change counts absolutely."""
        states, guess = point.both[self.nodes], self.transcription.scales
        weights = np.diff(self.knots) / np.ptp(self.knots)
        usual = np.sqrt(weights @ np.mean(states**2, axis=1))
        usual = np.maximum(usual, _FLOOR * finite_max(states[:, 0]))
        usual = np.where(usual > 1e-12 * guess.movable_x, usual, guess.movable_x)  # it has yet to leave zero
        floor = np.minimum(_FLOOR * usual, np.where(states[0, 0] > 1e-12 * usual, states[0, 0], np.inf))
        floor = np.append(np.where(self.positive, floor, usual), 0.0)[self.kinds]
        algebraic = self.kinds == self.system.n
        return np.asarray(floor + algebraic * _FLOOR * self.transcription.size[self.free])

    def as_curve(self, values: Array) -> Curve:
        """Values for (v, θ), at the nodes of the states."""
        return Curve.through(self.knots, self.transcription.mesh.scheme.nodes, values[self.nodes])


@dataclass(frozen=True, eq=False)
class Point:
    programme: Programme
    v: Array
    theta: Array

    @cached_property
    def both(self) -> Array:
        return np.append(self.v, self.theta)

    @cached_property
    def model(self) -> Array:
        return self.programme.model(self)

    @cached_property
    def equations(self) -> Array:
        return self.programme.equations(self)

    @cached_property
    def floors(self) -> Array:
        return self.programme.floors(self)

    @property
    def sizes(self) -> Array:
        return np.abs(self.v) + self.floors

    @property
    def astray(self) -> float:
        """The most that an equation is out by, beside the sizes of its terms."""
        return self.programme.astray(self)

    def squares(self, observed: Array | None = None) -> float:
        """The sum of squared residuals, from these values or else from the data."""
        own = self.programme.squares
        return float(
            np.sum(((self.model - (own.observed if observed is None else observed)) / own.sigma) ** 2)
        )

    @cached_property
    def solution(self) -> Solution:
        """It has no multipliers. Its costate is cost/size, which makes the solvers take those sizes."""
        programme, own = self.programme, self.programme.transcription
        rows, z = np.zeros(len(own.nlp.row_lower)), programme.scaled(self)
        found = own.solution(NlpSolution("solved", z, 0.0, rows, 0 * z, []))
        sizes = np.append(self.sizes, found.scales.x[programme.measurement.unknowns])[programme.nodes]
        return replace(
            found, lam=Curve(programme.knots, found.scales.cost / sizes.min(axis=1, keepdims=True))
        )
