"""The necessary conditions, measured along a solution. Most of them no solver imposed."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from bolza.problem.coinciding_limits import onto_opposites
from bolza.problem.compile import Array
from bolza.problem.curve import Curve
from bolza.problem.hamiltonian import lowest_anywhere
from bolza.problem.scheme import scheme
from bolza.problem.solution import Solution
from bolza.problem.system import System
from bolza.verification.at_events import AtEvents
from bolza.verification.worst import Worst, worst, worst_of


class Conditions:
    """Samples lie at the ends of each element and between its collocation points, never on them."""

    def __init__(self, system: System, solution: Solution) -> None:
        self.system, self.graphs, self.solution, self.scales = (
            system,
            system.graphs,
            solution,
            solution.scales,
        )
        self.rule = scheme("legendre", solution.scheme.degree + 1)
        self.tau = np.concatenate([[0.0], self.rule.tau, [1.0]])
        self.t, self.x, self.u, self.lam, self.mu = solution.sample(self.tau, system.nudge(solution.end))
        self.f, self.running, self.g = system.point(self.t, self.x, self.u)
        derivatives = self.graphs.hamiltonian(self.t[:, None], self.x, self.u, self.lam, self.mu, system.p)
        self.H, self.H_t, self.H_x, self.H_u, self.H_uu = derivatives
        self.f_slopes, self.running_slopes, self.g_slopes = self.graphs.slopes(
            self.t[:, None], self.x, self.u, system.p
        )
        self.labels = [row.label for row in self.graphs.constraints]
        self.controls = [control.name for control in self.graphs.equations.controls]
        self.states = [variable.name for variable in self.graphs.variables]

    @cached_property
    def size(self) -> float:
        """The size of H: of its terms, or of their change with the variables. H itself may be zero."""
        # With a fixed horizon, a constant in the running cost changes nothing but the rounding.
        constant = 0.0 if self.system.free_end else (1 - 1e-6) * np.abs(self.running).min()
        terms = np.abs(self.running) - constant + np.abs(self.lam * self.f).sum(axis=1)
        slopes = np.abs(self.running_slopes[:, 0]) + (np.abs(self.lam)[:, None] @ np.abs(self.f_slopes))[:, 0]
        changes = slopes[:, self.system.n :] * self.scales.u
        return float(
            max(
                self.scales.cost / self.scales.span,
                np.nanmax(terms, initial=0.0),
                np.nanmax(changes, initial=0.0),
            )
        )

    @cached_property
    def excess(self) -> Array:
        """Each constraint's relative violation at each sample."""
        return self.graphs.excess(self.g) / self.scales.g

    @cached_property
    def wrong_sign(self) -> Array:
        """How negative each multiplier is. That of a control's bound is its switching function."""
        size = np.maximum(self.size / self.scales.g, np.abs(self.mu).max(axis=0))
        mu = onto_opposites(self.system, self.scales, self.t, self.x, self.u, self.mu)
        return np.where(self.graphs.equality, 0.0, -mu / size)

    @cached_property
    def events(self) -> AtEvents:
        return AtEvents(self.system, self.solution, self.scales.costate(self.lam))

    def feasibility(self) -> Worst:
        along = worst(self.excess, self.t, self.labels)
        return worst_of(along, self.events.feasibility()) if self.system.jumps else along

    def signs(self) -> Worst:
        """Multipliers of inequalities, along the path and at junctions, must not be negative."""
        found = [worst(self.wrong_sign, self.t, self.labels)]
        found += [self.events.signs()] if self.system.jumps else []
        for row, time, size in self.solution.impulses:
            if not self.graphs.equality[row]:
                where = f"the costate's jump for {self.labels[row]} at t = {time:.6g}"
                found.append(Worst(-size * self.scales.g[row] / self.scales.cost, where))
        return worst_of(*found)

    def stationarity(self) -> Worst:
        """∂(H + μ·g)/∂u = 0."""
        return worst(np.abs(self.H_u) * self.scales.u / self.size, self.t, self.controls)

    def transversality(self) -> Worst:
        """λ(0) = −∂Λ/∂x(0), λ(T) = ∂Λ/∂x(T) and, for a free final time, H(T) = −∂Λ/∂T."""
        first, last, final_h = self.system.end_costates(self.x[0], self.x[-1], self.t[-1], self.solution.nu)
        gaps = np.abs([self.lam[0] - first, self.lam[-1] - last]) / self.scales.costate(self.lam)
        found = worst(gaps, self.t[[0, -1]], [f"the costate of {name}" for name in self.states])
        in_time = float(abs(self.H[-1, 0] - final_h)) / self.size * self.system.free_end
        return Worst(in_time, "H at the final time") if in_time > found.value else found

    def hamiltonian_drift(self) -> Worst:
        """dH/dt = ∂(H + μ·g)/∂t + ρ·λ·f. H may jump only at a breakpoint, or with λ at a moving boundary."""
        knots, shape = self.solution.knots, (-1, len(self.tau))
        rates = self.H_t[:, 0] + self.system.discount * (self.lam * self.f).sum(axis=1)
        values, explicit = self.H.reshape(shape), rates.reshape(shape)[:, 1:-1]
        within = values[:, -1] - values[:, 0] - np.diff(knots) * (explicit @ self.rule.weights)
        across = np.append(values[1:, 0] - values[:-1, -1], 0.0)
        excused = [*self.system.breakpoints(knots[-1]), *(t for _, t, size in self.solution.impulses if size)]
        drift = np.cumsum(within + np.where(np.isin(knots[1:], excused), 0.0, across))
        return worst(np.abs(drift)[:, None] / self.size, knots[1:], [""])

    def adjoint(self) -> Worst:
        """λ' = ρ·λ − ∂(H + μ·g)/∂x, integrated over each element."""
        knots, shape = self.solution.knots, (-1, len(self.tau), self.system.n)
        lam, slopes = (
            self.lam.reshape(shape),
            (self.H_x - self.system.discount * self.lam).reshape(shape)[:, 1:-1],
        )
        h = np.diff(knots)[:, None]
        stiffness = np.abs(
            np.diagonal(self.f_slopes[1 :: len(self.tau), :, : self.system.n], axis1=1, axis2=2)
        )
        gaps = np.abs(lam[:, -1] - lam[:, 0] + h * (self.rule.weights @ slopes)) / (1 + h * stiffness)
        return worst(
            gaps / self.scales.costate(self.lam),
            knots[1:],
            [f"the costate of {name}" for name in self.states],
        )

    def legendre_clebsch(self) -> Worst:
        """∂²(H + μ·g)/∂u² must not be negative in any direction that keeps the active constraints."""
        size = self.scales.u
        if not self.system.m or not self.graphs.coupling.any():
            return Worst(0.0)
        second = np.nan_to_num(self.H_uu * np.outer(size, size), posinf=0.0, neginf=0.0)
        normals = self.g_slopes[:, :, self.system.n :] * size / self.scales.g[:, None]
        normals = np.nan_to_num(normals * (self.excess > -1e-7)[..., None])[:, self.graphs.mixed]
        if normals.any():
            free = np.eye(self.system.m) - np.linalg.pinv(normals, rcond=1e-9) @ normals
            second = free @ second @ free
        return worst(-np.linalg.eigvalsh(second)[:, :1] / self.size, self.t, [""])

    @cached_property
    def better_controls(self) -> tuple[Array, Array, Array]:
        """Times, the controls there that give the lowest H found, and the relative gain."""
        some = slice(len(self.tau) // 2, None, len(self.tau))
        t, u = self.t[some], np.clip(self.u[some], self.system.u_lower, self.system.u_upper)
        best, gain = lowest_anywhere(self.system, t, self.x[some], self.lam[some], u, self.scales)
        return t, best, gain / self.size

    def minimum_principle(self) -> Worst:
        """No other admissible control may give a lower H."""
        if not self.system.m:
            return Worst(0.0)
        t, _, gain = self.better_controls
        return worst(gain[:, None], t, [""])

    def improved_control(self) -> Curve:
        """The control that minimises H along this solution, in steps."""
        return Curve(self.solution.knots, self.better_controls[1][:, None])
