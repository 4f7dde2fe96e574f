"""What becomes of one small disturbance of the target, however slowly it grows or dies."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import casadi as ca
import numpy as np
import sympy as sp
from scipy.integrate import LSODA, odeint

from bolza.analysis.feedback.loop import REACHED
from bolza.analysis.feedback.system import Controlled
from bolza.host import without_warnings
from bolza.problem.compile import Array, Kernel, jacobian
from bolza.problem.equations import symbol

Trend = Literal["nearer", "away", "unclear"]

ROUNDING = float(np.finfo(float).eps)
_RETURNED = 1e-2  # a disturbance that has shrunk to this share has died out
_STAYED = 3.0  # if it stays so until this many times its age: a narrow orbit also passes that near
_ESCAPED = 3.0  # scales
_STEPS = 2500  # some fifty turns of an oscillation
_LONGEST = 1e40  # horizons; y' = −y⁷ takes 1e36 to go from 1e-3 to 1e-6
_FOLLOWING, _MEASURING = 1e-7, 1e-11  # tolerances of the integrator
_DRIFT = 1e5  # a trend counts if it is this many times the tolerance of its measurement
_STEADY = 0.55  # of two successive falls: a power of t gives 0.66, and exp(1/t), which stops short, 0.43
_LAYER = 1e-4  # the width over which a relay switches, as a share of the disturbance
_WINDOW = np.kaiser(1000, 20)  # its side lobes, 1e-8, keep the phase of an oscillation out of a mean


@dataclass(frozen=True)
class Fate:
    """Where a disturbance was last seen, and which way it was going."""

    trend: Trend
    time: float
    point: Array


class Disturbed:
    """The closed loop z' = F(t, z), with z = (x − target)/scale and each control clipped to its bounds.

    A loop that changes with time is followed until `patience`, since it may turn unstable at any time.
    """

    def __init__(self, system: Controlled, laws: Sequence[sp.Expr], target: Array, patience: float) -> None:
        self.system, self.laws, self.target, self.patience = system, laws, target, patience
        self.scale = system.field.scale[system.kept]
        self._z = ca.SX.sym("z", len(target))
        rates, gross = self._graphs(laws)
        self.autonomous = not ca.depends_on(rates, system.field.t)
        self._exact = Kernel([system.field.t, self._z], [rates, jacobian(rates, self._z), gross])
        # Below zero a root or a fractional power has no value, so the state is not taken there.
        behind = self.linearise(None, -1e-9 * np.eye(len(target)))[0]
        self._floor = np.where(np.isfinite(behind).all(axis=1), -np.inf, 0.0)

    def _graphs(self, laws: Sequence[sp.Expr]) -> list[ca.SX]:
        system, field = self.system, self.system.field
        asked = field.graph(laws)
        applied = ca.if_else(
            asked < system.lower, system.lower, ca.if_else(asked > system.upper, system.upper, asked)
        )
        graphs = ca.substitute([system.f, field.gross[system.kept]], [system.u], [applied])
        p = field.graph(map(symbol, field.parameters))
        graphs = ca.substitute(graphs, [system.x, p], [self.target + self.scale * self._z, ca.SX(field.p)])
        rates, gross = (graph / self.scale for graph in graphs)
        sizes = ca.fabs(self.target / self.scale + self._z)
        return [rates, gross + ca.mtimes(ca.fabs(ca.jacobian(rates, self._z)), sizes)]

    def linearise(self, t: float | None, z: Array) -> list[Array]:
        """F, ∂F/∂z and the size of the terms of F."""
        return self._exact([self.system.field.time if t is None else t], z)

    def point(self, z: Array) -> Array:
        return self.target + self.scale * z

    def offset(self, x: Array) -> Array:
        return (x - self.target) / self.scale

    def admissible(self, z: Array) -> Array | None:
        """The disturbance, cut to the states' bounds. None if little of it is left."""
        lower, upper = map(self.offset, np.array([self.system.plant.bounds[n] for n in self.system.states]).T)
        inside: Array = np.clip(z, np.maximum(lower, self._floor), upper)
        return inside if np.abs(inside).max() > 1e-2 * np.abs(z).max() else None

    def follow(self, z: Array) -> Fate:
        """Integrate until it dies out or escapes, or until rounding in the rates could have moved it."""
        field, radius = self.system.field, float(np.abs(z).max())
        home, start = min(_RETURNED * radius, REACHED), field.horizon.start
        rates, gross = self._graphs([self._softened(law, radius) for law in self.laws])
        rates -= ca.substitute(rates, self._z, 0 * ca.DM(z))  # the target is an equilibrium to rounding only
        rate, slope, size = (
            Kernel([field.t, self._z], [graph]) for graph in (rates, jacobian(rates, self._z), gross)
        )

        def f(t: float, y: Array) -> Array:
            return rate([t], np.maximum(y, self._floor))[0][0]

        def jac(t: float, y: Array) -> Array:
            return np.nan_to_num(slope([t], np.maximum(y, self._floor))[0][0], posinf=0.0, neginf=0.0)

        end = start + (_LONGEST * field.horizon.length if self.autonomous else self.patience)
        longest = np.inf if self.autonomous else (field.period or field.horizon.length / 10) / 16
        tolerance = max(_MEASURING, 100 * ROUNDING * np.abs(self.target / self.scale).max() / radius)
        rough = max(_FOLLOWING, tolerance)
        first = 1e-6 * min(field.horizon.length, radius / (np.abs(f(start, z)).max() + 1e-300))
        solver = LSODA(f, start, z, end, first, max_step=longest, rtol=rough, atol=rough * home, jac=jac)
        t, y, noise, steps, outside = start, z, 0.0, 0, start
        with without_warnings():
            while solver.status == "running" and steps < _STEPS * (1 if self.autonomous else 8):
                solver.step()
                noise += ROUNDING * size([t], np.maximum(y, self._floor))[0].max() * (solver.t - t)
                if not np.isfinite(solver.y).all() or noise > home:
                    break
                t, y, steps = solver.t, solver.y, steps + 1
                if np.abs(y).max() > _ESCAPED:
                    return Fate("away", t, self.point(y))
                if np.abs(y).max() >= home:
                    outside = t
                elif t - start > _STAYED * (outside - start) if self.autonomous else t == end:
                    return Fate("nearer", t, self.point(y))
            times = np.linspace(start, t, 4 * len(_WINDOW))
            care = {"rtol": tolerance, "atol": tolerance * home, "hmax": 0.0 if self.autonomous else longest}
            path, report = odeint(f, z, times, Dfun=jac, mxstep=2000, tfirst=True, full_output=True, **care)
        if t == start or report["message"] != "Integration successful.":
            return Fate("unclear", t, self.point(y))
        return Fate(_trend(path, radius, _DRIFT * tolerance, cut_short=noise > home), t, self.point(y))

    def _softened(self, law: sp.Expr, radius: float) -> sp.Expr:
        """The law with a steep ramp for each sign and step, so that a sliding mode can be integrated."""
        states = [symbol(name) for name in self.system.states]
        ways = np.random.default_rng(0).uniform(-1, 1, (3, len(states)))
        about = [dict(zip(states, map(sp.Float, self.point(radius * way)), strict=True)) for way in ways]

        def ramp(level: sp.Expr) -> sp.Expr:
            return sp.tanh(level / (_LAYER * sum(abs(level.xreplace(near)) for near in about) + 1e-300))

        def soften(node: sp.Expr) -> sp.Expr:
            if node.func is sp.sign:
                return ramp(node.args[0])
            (on, test), (off, _) = node.args
            return off + (on - off) * (1 + ramp(test.gts - test.lts)) / 2

        def switches(node: sp.Expr) -> bool:
            step = node.func is sp.Piecewise and len(node.args) == 2 and hasattr(node.args[0].cond, "gts")
            return bool(
                node.args[0].cond.has(*states) if step else node.func is sp.sign and node.has(*states)
            )

        return law.replace(switches, soften)


def _trend(path: Array, radius: float, least: float, *, cut_short: bool) -> Trend:
    """From the mean square distance in each of the last three quarters of a run.

    A run that rounding `cut_short` may have ended in the rising part of a slow swing.
    """
    quarters = path.reshape(4, len(_WINDOW), -1)[1:]
    early, late = np.diff(np.log((quarters**2).sum(axis=2) @ _WINDOW))
    if min(abs(early), abs(late)) > least and _STEADY < late / early < 1 / _STEADY:
        return "nearer" if late < 0 else "unclear" if cut_short else "away"
    distance = np.abs(path[-1]).max()
    resting = np.ptp(quarters, axis=(0, 1)).max() < 1e-3 * distance
    return "away" if resting and distance > 2 * radius else "unclear"
