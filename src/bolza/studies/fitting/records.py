"""What was done to the system while it was observed: recorded controls and choices, in the standard form.

A recorded control is a polynomial between its rows. So it is a state, as each of its derivatives is,
and an event with data resets them at each row. The work then grows in proportion to the rows.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import sympy as sp

from bolza.errors import InputError
from bolza.problem.compile import Array
from bolza.problem.curve import Curve
from bolza.problem.equations import Event, State, symbol
from bolza.readers.observations import Column, Observations
from bolza.simulation.controls import ControlTable
from bolza.simulation.simulate import ROUNDING


def exact(value: float) -> sp.Expr:
    return sp.Float(float(value), 17)


@dataclass(frozen=True, eq=False)
class Record:
    """A control and its derivatives in time, by the names of their states."""

    name: str
    interpolation: str
    curves: dict[str, Curve]

    def at(self, times: Array) -> Array:
        """The control just after, which is the value in a row of that time."""
        return self.curves[self.name](times, "right")[:, 0]

    def states(self, start: float) -> Iterator[State]:
        rates = [*map(symbol, list(self.curves)[1:]), sp.S.Zero]
        for (name, curve), rate in zip(self.curves.items(), rates, strict=True):
            yield State(name=name, rate=rate, initial=exact(curve(start, "right")[0]))

    def events(self, start: float, end: float) -> Iterator[Event]:
        knots = self.curves[self.name].knots[1:-1]
        knots = knots[(knots > start) & (knots < end)]
        sides = np.array(
            [[curve(knots, side)[:, 0] for curve in self.curves.values()] for side in ("left", "right")]
        )
        changes = (sides[0] != sides[1]).any(axis=0)
        if changes.any():
            data = {name: symbol(f"{name}, recorded") for name in self.curves}
            yield Event(
                label=f"the record of {self.name}",
                at=tuple(map(exact, knots[changes])),
                jump=tuple(data.items()),
                data=tuple(zip(data.values(), map(tuple, sides[1][:, changes].tolist()), strict=True)),
            )


def record(data: Observations, name: str, interpolation: str, start: float, end: float) -> Record:
    column, slack = data.recorded[name], ROUNDING * (end - start)
    time, values = _rows(data, column)
    if time[0] > start + slack:
        raise InputError(
            f"{data.source}: the record of {name} begins at t = {time[0]:g}, but the model starts at "
            f"{start:g}; add a row for that time, or start the model at {time[0]:g}"
        )
    if time[-1] < end - slack and interpolation != "hold":
        raise InputError(
            f"{data.source}: the record of {name} ends at t = {time[-1]:g}, but the observations run to "
            f"{end:g}; add rows, or give --interpolation hold"
        )
    curve = ControlTable(data.source, time, {name: values}).curve(interpolation, end + (end - start))
    curves = {name: curve}
    for order in range(1, curve.degree + 1):
        curves[name + "'" * order] = curve = curve.slope()
    return Record(name, interpolation, curves)


def _rows(data: Observations, column: Column) -> tuple[Array, Array]:
    """Replicates repeat a control's value. Two values at one time are a jump, if the file is in order."""
    new = np.append(True, (np.diff(column.time) != 0) | (np.diff(column.values) != 0))
    rows = np.flatnonzero(new)
    in_order = (np.diff(column.lines) > 0).all()
    for first, second in zip(rows, rows[1 + in_order :], strict=False):
        if column.time[first] == column.time[second]:
            raise InputError(
                f"{data.place(column, second)}: line {column.lines[first]} has another row for "
                f"t = {column.time[first]:g}, and the control differs there. For a jump, give two rows in a "
                "table that is sorted by time; fit separate experiments one by one"
            )
    return column.time[new], column.values[new]


def with_recorded_choice(event: Event, data: Observations, name: str, times: Array, slack: float) -> Event:
    """An event whose choice is the value in the row of each of its `times`."""
    time, values = _rows(data, data.recorded[name])
    table = ControlTable(data.source, time, {name: values})
    datum = symbol(f"{name}, recorded for {event.label}")
    return replace(
        event,
        jump=tuple((state, value.xreplace({symbol(name): datum})) for state, value in event.jump),
        data=(*event.data, (datum, tuple(table.sampled(name, times.tolist(), slack, None)))),
    )
