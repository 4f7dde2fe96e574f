"""The direct route on meshes that respect the arcs, and its last resort where there are too many."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from bolza.formulations.chattering import MOST_FITTED_ARCS, has_more_arcs
from bolza.formulations.detection import jumping_controls, past_overshoots, read_structure
from bolza.formulations.direct.collocation import (
    CAUTIOUS,
    COARSE_ERROR,
    HOT,
    MAX_PASSES,
    MAX_POINTS,
    NEAR,
    WARM,
    Collocation,
    NoSolution,
)
from bolza.formulations.direct.error import element_errors, knots_for, with_singular_knots
from bolza.formulations.direct.mesh import Form, in_few_pieces, plain_mesh, structured_mesh
from bolza.formulations.direct.transcription import WIDENING
from bolza.formulations.switch_order import fanned, overtaken
from bolza.problem.compile import Array
from bolza.problem.grading import refit, regrade, splits_for, subdivide
from bolza.problem.solution import Solution, violations
from bolza.problem.structure import Structure, kinds, with_end_bangs

_OUTLINE_ERROR = 1e-6
HELD = 1e-10  # a control is held this closely. With none free at all, IPOPT would find no multipliers
SHORT_LEASH = 1e-2  # where H is not convex, steps must not leap while their states are resolved


class Refiner(Collocation):
    """Direct solves that start from a solution whose structure has been read."""

    def confirm(self, known: Solution, *, pull: float = 0.0) -> Solution:
        """Solve the whole programme on a mesh made for a solution found otherwise, starting from it.

        Where the programme has a choice of optima or of multipliers, a slight `pull` takes the nearest.
        """
        structure = known.structure
        assert structure is not None
        knots = knots_for(self.system, known, structure, self.target, self.tol)
        gap, firm = np.inf, np.zeros(len(self.system.graphs.constraints), dtype=bool)
        for _ in range(4):
            mesh = structured_mesh(self.system, knots, self.target, structure, known, "confirm")
            mesh = replace(mesh, widened=mesh.widened & ~firm, pull=pull, tied=pull > 0)
            solution, errors = self._run(mesh, known, [HOT, WARM], final=True)
            before, gap = (
                gap,
                abs(solution.objective - known.objective) / known.scales.objective(known.objective),
            )
            if solution.error > COARSE_ERROR or (
                solution.error <= self.tol and not self.tol < gap < 0.9 * before
            ):
                break
            # A limit that gives way beside its arc can reward a junction for moving.
            firm |= (
                violations(self.system, solution)[0].max(axis=0) > WIDENING / 2
            ) & ~self.system.graphs.mixed
            target = self.tol if solution.error > self.tol else solution.error / 20
            knots = regrade(
                knots,
                splits_for(errors, target, self.target.degree + 1, 1.0 if gap <= self.tol else 1.5),
                structure.times,
            )
            if len(knots) * self.target.degree > MAX_POINTS:
                break
        return replace(
            solution, structure=structure.moved(np.interp(structure.times, mesh.knots, solution.knots))
        )

    def sharpen(self, solution: Solution) -> Solution:
        """Halve every element, and quarter those at junctions, to see the structure better."""
        assert solution.structure is not None
        splits = np.full(len(solution.knots) - 1, 2.0)
        for time in solution.structure.times:
            k = np.searchsorted(solution.knots, time)
            splits[max(k - 2, 0) : k + 1] = 4
        finer = self._coarsely(subdivide(solution.knots, splits), solution, [WARM, NEAR])[0]
        if finer.error > max(solution.error, 10 * COARSE_ERROR):  # it went off to exploit the mesh
            raise NoSolution("stalled", finer)
        self.memory.latest = finer = replace(finer, structure=read_structure(self.system, finer))
        return finer

    def outlines(self, solution: Solution) -> Iterator[Solution]:
        """Starts for Newton's method, whose singular controls are plain and whose junctions are sharp.

        A free singular control blurs each jump beside it, and there its law can have a pole. The second
        outline is offered brief bang arcs at the ends of the horizon, and keeps those that pay.
        """
        graphs, structure = self.system.graphs, solution.structure
        assert structure is not None
        if any("singular" in kinds(graphs, active) for active in structure.active):
            yield (solution := self._outline(solution, fanned(graphs, structure), 0.5))
            assert solution.structure is not None
            if (ended := with_end_bangs(graphs, solution.structure)) != solution.structure:
                yield self._outline(solution, ended, 1.0)

    def _outline(self, solution: Solution, structure: Structure, density: float) -> Solution:
        splits = np.full(len(solution.knots) - 1, density)
        for _ in range(2):
            knots = with_singular_knots(
                self.system, regrade(solution.knots, splits, structure.times), structure
            )
            located, structure = self._locate(solution, structure, knots, stiff=True)
            if located is solution:
                raise NoSolution("stalled", solution)
            errors = element_errors(self.system, solution := located, np.array(False), constraints=False)
            splits = splits_for(errors, _OUTLINE_ERROR, self.target.degree + 1)
        return replace(solution, structure=structure, error=max(solution.error, COARSE_ERROR))

    def _locate(
        self, solution: Solution, structure: Structure, knots: Array, *, stiff: bool = False
    ) -> tuple[Solution, Structure]:
        """Let IPOPT move the switches, with the bang arcs held at their bounds."""
        seen = [structure.pattern]
        for _ in range(3 + 4 * stiff):
            mesh = structured_mesh(self.system, knots, self.target, structure, solution, "locate")
            if not len(mesh.moving):
                break
            try:
                mesh = in_few_pieces(mesh, structure) if stiff else mesh
                solution = self._run(mesh, solution, [WARM], final=not stiff)[0]
            except NoSolution:
                break
            structure = structure.moved(np.interp(structure.times, knots, solution.knots))
            lengths = np.diff(structure.times)
            if lengths.min() > (1e-6 if stiff else 1e-5) * solution.scales.span:
                break
            # Two controls' switches that run into each other may want to pass.
            passed = overtaken(self.system.graphs, structure, int(np.argmin(lengths)))
            new = passed is not None and passed.pattern not in seen
            structure = passed if passed and new else structure.without_arc(int(np.argmin(lengths)))
            seen.append(structure.pattern)
            knots = refit(solution.knots, structure.times)
        return solution, structure

    def refine(self, solution: Solution) -> Iterator[Solution]:
        """Ever better solutions with no help from outside, until the estimate and the objective settle."""
        system, order = self.system, self.target.degree + 1
        structure = solution.structure
        assert structure is not None
        knots = regrade(solution.knots, np.full(len(solution.knots) - 1, 0.5), structure.times)
        fitted = not has_more_arcs(structure, MOST_FITTED_ARCS)
        history = [np.inf, np.inf]
        misled = 30 * max(solution.error, COARSE_ERROR)  # the arcs that the mesh was made for are not there
        for _ in range(MAX_PASSES):
            before = solution.objective
            if fitted:
                knots = with_singular_knots(system, knots, structure)
                located, structure = self._locate(solution, structure, knots)
                if located is not solution:
                    knots = refit(located.knots, structure.times)
                mesh = structured_mesh(system, knots, self.target, structure, located, "refine")
                starts = [HOT, WARM, CAUTIOUS][located is solution :]
                solution = located
            else:
                knots = knots if np.isfinite(history[-1]) else solution.knots
                mesh = plain_mesh(system, knots, self.target, widen=False)
                starts = [WARM, CAUTIOUS]
            start, (solution, errors) = solution, self._run(mesh, solution, starts, final=True)
            if start.scheme is self.target and start.error <= self.tol < solution.error:
                yield replace(start, structure=structure)  # setting the located arcs free has spoilt them
            structure = past_overshoots(system, solution, read_structure(system, solution), self.tol)
            change = abs(solution.objective - before) / solution.scales.objective(before)
            stepwise = (mesh.forms != Form.POINTS).any()
            self.memory.latest = solution = replace(
                solution, structure=structure, error=max(solution.error, change * stepwise)
            )
            yield solution
            history.append(solution.error)
            if (
                solution.error <= self.tol
                or errors.max() > misled
                or history[-1] > 0.5 * max(history[-3:-1])
                or (not fitted and errors.max() <= self.tol)
            ):
                return
            splits = splits_for(errors, self.tol, order)
            splits[(mesh.forms == Form.SPLINE).any(axis=1)] *= 1.5
            knots = (
                regrade(solution.knots, splits, structure.times)
                if fitted
                else subdivide(solution.knots, splits)
            )
            if len(knots) * self.target.degree > MAX_POINTS:
                return

    def settle(self, solution: Solution, edges: Array, *, leash: float = np.inf) -> Solution:
        """The best control of steps or a spline between these edges, with its states resolved on finer knots.

        This is the last resort where refinement does not converge, as when the control chatters. The result
        may fall short of the optimum, but its cost and its feasibility are what they claim to be.
        With a `leash`, every control is in steps, which may move so far from the given ones.
        """
        system, rough = self.system, solution
        apart = np.abs(edges[:, None] - rough.knots).min(axis=1) > 1e-9 * rough.scales.span
        knots = np.union1d(rough.knots, edges[apart])
        forms = np.where(
            jumping_controls(system, rough) | (leash < np.inf) | self.memory.steps, Form.STEP, Form.SPLINE
        )
        forms[system.graphs.implicit | system.graphs.slack & (leash > HELD)] = Form.POINTS
        for _ in range(MAX_PASSES):
            mesh = plain_mesh(system, knots, self.target, widen=False)
            pieces = np.searchsorted(edges, (knots[:-1] + knots[1:]) / 2)
            mesh = replace(mesh, forms=np.where(mesh.forms >= Form.LOWER, mesh.forms, forms), pieces=pieces)
            mesh = replace(mesh, leash=leash, held_end=leash <= HELD)
            if (forms == Form.STEP)[~system.graphs.linear].any():
                leash = min(leash, SHORT_LEASH)
            solution, errors = self._run(mesh, solution, [WARM, NEAR], final=True)
            if solution.error <= self.tol or len(knots) * self.target.degree > MAX_POINTS / 2:
                break
            edges = np.interp(edges, knots, solution.knots)
            splits = np.where(errors > self.tol, splits_for(errors, self.tol, self.target.degree + 1), 1)
            knots = subdivide(solution.knots, splits)
        change = abs(solution.objective - rough.objective) / solution.scales.objective(solution.objective)
        return replace(
            solution, structure=read_structure(system, solution), error=max(solution.error, change)
        )
