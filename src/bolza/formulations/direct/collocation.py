"""The direct route on meshes that know nothing of the arcs: coarse solves that reveal them."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, Self

import numpy as np

from bolza.clock import OutOfTime
from bolza.formulations.budget import Budget, OutOfWork
from bolza.formulations.detection import leaps, read_structure
from bolza.formulations.direct.drivers import Status, run_ipopt
from bolza.formulations.direct.error import element_errors, first_knots, smooth_knots
from bolza.formulations.direct.mesh import Mesh, plain_mesh
from bolza.formulations.direct.scouting import run_roughly
from bolza.formulations.direct.transcription import Transcription
from bolza.formulations.direct.windows import in_windows
from bolza.formulations.traits import positive_states
from bolza.problem.compile import Array
from bolza.problem.grading import regrade, splits_for, subdivide
from bolza.problem.scheme import Scheme, scheme
from bolza.problem.solution import Solution
from bolza.problem.system import System

COARSE_ELEMENTS = 40
SCOUT_ELEMENTS = 20
COARSE_ERROR = 3e-4  # good enough to read the structure from, and to start Newton's method
_RINGING = 12  # leaps of a control between two wells of H
_FALSE = 3e-2  # an error that finer meshes leave so large is being exploited
MAX_PASSES = 10
MAX_POINTS = 12_000  # refinement stops here
RUNAWAY = 1e8  # a variable that the optimiser grows by this factor is on its way to infinity

# How IPOPT starts: from far away, from a coarser solution, or from what should be the answer.
_COLD: dict[str, Any] = {"mu_strategy": "adaptive", "mu_oracle": "probing"}
CAUTIOUS: dict[str, Any] = {"mu_strategy": "monotone"}
NEAR: dict[str, Any] = {"mu_init": 1e-4, "bound_mult_init_method": "mu-based"}
WARM: dict[str, Any] = {"mu_init": 1e-5, "max_iter": 200}
# Along a curved constraint, a line search rejects good steps (the Maratos effect), and IPOPT creeps.
_BOLD: dict[str, Any] = WARM | {"accept_every_trial_step": "yes", "max_iter": 150}
HOT: dict[str, Any] = {"mu_init": 1e-11, "max_iter": 60}
# From what should be the answer, with no multipliers: IPOPT finds them by least squares.
_CLOSE: dict[str, Any] = NEAR | {"mu_init": 1e-10, "constr_mult_init_max": 1e20, "max_iter": 60}
_CLOSE |= {f"{kind}bound_{name}": 1e-9 for kind in ("", "slack_") for name in ("push", "frac")}
_TRUSTED_ITERATIONS = 80  # a well-behaved coarse programme takes 10 to 40


class NoSolution(Exception):
    """IPOPT did not solve a programme. `last` is where it stopped."""

    def __init__(self, status: Status, last: Solution) -> None:
        super().__init__(status)
        self.status, self.last = status, last


@dataclass
class Memory:
    latest: Solution | None = None  # the last solution reached, in case time runs out
    positive: Any = None  # the states that cannot turn negative, and have no bound to say so
    strayed: bool = False  # IPOPT has taken one of them there, or has got lost
    bent: bool = False  # IPOPT has met negative curvature
    restless: bool = False  # it has spent a long solve mostly in that
    chastened: bool = False  # whole steps were then tried, and failed
    steps: bool = False  # every control moves in steps, since one has gained from the scheme's error
    explored: list[tuple[Solution, Solution]] = field(default_factory=list)  # first and last passes

    def after(self, opening: Solution) -> Solution | None:
        """Where an exploration ended whose first pass gave the same as this one."""
        for other, last in self.explored:
            if other.knots.shape == opening.knots.shape and np.allclose(other.knots, opening.knots):
                apart = np.abs(other.x(other.knots) - opening.x(other.knots)) / opening.scales.x
                if (
                    apart.max() < 1e-3
                    and abs(other.objective - opening.objective) < 1e-5 * opening.scales.cost
                ):
                    return last
        return None


@dataclass(frozen=True, eq=False)
class Collocation:
    """Direct solves of one system, on one budget."""

    system: System
    target: Scheme
    tol: float
    driver: str
    budget: Budget
    progress: Callable[[str], None]
    memory: Memory = field(default_factory=Memory)
    pull: float = 0.0  # towards each guess, for programmes that leave some variables open
    coarse = scheme("radau", 3)

    def within(self, budget: Budget) -> Self:
        """The same, with the same memory, on another budget."""
        return replace(self, budget=budget)

    def _run(
        self,
        mesh: Mesh,
        guess: Solution,
        starts: list[dict[str, Any]],
        *,
        final: bool = False,
        elastic: float | None = None,
        rough: bool = False,
    ) -> tuple[Solution, Array]:
        """One programme, tried with each way of starting in turn: its solution and each element's error."""
        self.progress(f"direct: {mesh.elements} elements")
        programme = Transcription(
            self.system, replace(mesh, pull=mesh.pull + self.pull), guess, elastic=elastic
        )
        # The barrier leaves about IPOPT's tolerance in the objective for each active bound of an element.
        tol = max(1e-3 * self.tol, 1e-13) if final else 1e-9
        bold = self.memory.restless and not self.memory.chastened and starts[0] is WARM
        for options in [_BOLD] * bold + starts:
            self.budget.check()
            warm = options.get("mu_init") in (WARM["mu_init"], HOT["mu_init"])
            start = programme.start if warm or options is _CLOSE else _off_centre(programme.start)
            run = partial(
                run_roughly if rough and options is not _BOLD else run_ipopt,
                driver=self.driver,
                tol=tol,
                budget=self.budget,
                options=options,
            )
            found = in_windows(
                programme.nlp, programme.windows, start, programme.multipliers, programme.tied, run, warm=warm
            )
            self.memory.bent |= any(found.corrections)
            self.memory.restless |= sum(size > 0 for size in found.corrections) > 0.75 * _TRUSTED_ITERATIONS
            if found.status == "time":
                raise OutOfTime
            if found.status in ("solved", "diverging"):
                break
            self.memory.chastened |= options is _BOLD
            self.budget.check()
        solution = programme.solution(found)
        if found.status != "solved":
            raise NoSolution(found.status, solution)
        errors = element_errors(self.system, solution, smooth_knots(mesh), constraints=final)
        return replace(solution, error=float(errors.max())), errors

    def _uniform(self, end: float, elements: int) -> Array:
        edges = [self.system.start, *self.system.breakpoints(end), end]
        even = regrade(np.array([edges[0], end]), np.array([float(elements)]), edges)
        return self.system.resolving_pulses(even)

    def _on_horizon(self, knots: Array) -> Array:
        """A free final time may have moved past a breakpoint, or up against one from above."""
        inner = self.system.breakpoints(knots[-1])
        if len(inner) and self.system.free_end and knots[-1] - inner[-1] < 1e-5 * (knots[-1] - knots[0]):
            return self._uniform(inner[-1] - 1e-3 * (inner[-1] - knots[0]), len(knots) - 1)
        if np.isin(inner, knots).all():
            return knots
        cut = regrade(knots, np.ones(len(knots) - 1), [knots[0], *inner, knots[-1]])
        return self.system.resolving_pulses(cut)

    def _coarsely(
        self, knots: Array, guess: Solution, starts: list[dict[str, Any]]
    ) -> tuple[Solution, Array]:
        """A negative population or concentration is a world of poles and false optima. Floors keep IPOPT
        out of it, but cost iterations, so they come in only after it has strayed.
        """
        memory = self.memory
        mesh = plain_mesh(self.system, knots, self.coarse, widen=True, steps=memory.steps)
        if memory.positive is None:
            memory.positive = positive_states(self.system, guess.scales) & np.isinf(self.system.x_lower)
        if memory.positive.any() and not memory.strayed:
            try:
                solution, errors = self._run(
                    mesh, guess, [starts[0] | {"max_iter": _TRUSTED_ITERATIONS}], rough=True
                )
            except NoSolution as failure:
                if failure.status == "diverging":
                    raise
            else:
                negative = solution.x(solution.times).min(axis=0) < -COARSE_ERROR * solution.scales.x
                suspect = negative & (guess.x(guess.times).min(axis=0) >= -COARSE_ERROR * guess.scales.x)
                if not (suspect & memory.positive).any() or solution.error <= 10 * COARSE_ERROR:
                    return solution, errors
            memory.strayed = True
        return self._run(replace(mesh, floored=memory.positive), guess, starts, rough=True)

    def explore(
        self,
        guess: Solution,
        finer: int = 1,
        *,
        cautious: bool = False,
        near: bool = False,
        patience: int = 0,
    ) -> Solution:
        """Solve coarsely, rescaling and grading the mesh until the solution can be believed.

        `near` begins with a small barrier. A large one draws every start to the middle of the bounds.
        `patience` limits the iterations of the first pass.
        """
        starts = [NEAR] if near else [CAUTIOUS] if cautious else [_COLD]
        knots = began = first_knots(self.system, guess, finer * COARSE_ELEMENTS)
        first, origin, opening = guess.scales, guess, None
        starts = [starts[0] | {"max_iter": patience}] if patience else starts
        for done in range(MAX_PASSES):
            try:
                solution, errors = self._coarsely(knots, guess, starts)
            except OutOfWork:
                if not (near and done):
                    raise
                break  # a rival that is only roughly known may still be refined
            except NoSolution as failure:
                if knots is began or failure.status != "stalled" or guess.error > 30 * COARSE_ERROR:
                    raise
                break  # the last pass came close, and later meshes may do better
            if (np.append(solution.scales.x / first.x, solution.scales.u / first.u) > RUNAWAY).any():
                raise NoSolution("diverging", solution)
            if opening is None and (known := self.memory.after(opening := solution)):
                self.memory.latest = known
                return known
            knots = self._on_horizon(solution.knots)
            settled = solution.scales.differs(guess.scales) < 300 and knots is solution.knots
            if settled and solution.error <= COARSE_ERROR:
                break
            if knots is solution.knots:
                knots = subdivide(
                    knots, np.where(errors > COARSE_ERROR, splits_for(errors, COARSE_ERROR, 3), 1)
                )
            steady = abs(solution.objective - guess.objective) < COARSE_ERROR * abs(solution.objective)
            spiking = steady and (solution.scales.u > 3 * guess.scales.u).any()  # it will do so on any mesh
            futile = steady and solution.error > 0.9 * guess.error and len(knots) > 1.5 * len(began)
            if spiking or futile or len(knots) * self.coarse.degree > MAX_POINTS / 4:
                break
            self.memory.steps |= (
                solution.error > 10 * COARSE_ERROR and leaps(self.system, solution) > _RINGING
            )
            guess, starts = solution, [WARM, _COLD, CAUTIOUS][solution.error > 0.1 :]
        self.memory.latest = solution = replace(solution, structure=read_structure(self.system, solution))
        graphs = self.system.graphs
        if solution.error > _FALSE and not self.memory.steps and not (graphs.linear | graphs.implicit).all():
            return self._in_steps(origin, solution, near=near)
        self.memory.explored += [(opening or solution, solution)]
        return solution

    def _in_steps(self, guess: Solution, rough: Solution, *, near: bool) -> Solution:
        """Explore again with controls that cannot ring, and keep to them if that removes the error."""
        self.memory.steps = True
        try:
            stepped = self.explore(guess, near=near)
        except NoSolution:
            stepped = rough
        self.memory.steps = stepped.error < rough.error / 10
        self.memory.latest = better = stepped if self.memory.steps else rough
        return better

    def near(self, guess: Solution, elements: int | None) -> Solution:
        """The local optimum that a guess lies near, on the user's mesh if there is one."""
        return self.on_fixed_mesh(guess, elements, near=True) if elements else self.explore(guess, near=True)

    def polish(self, guess: Solution) -> Solution:
        """The optimum, with its multipliers, on the mesh of a guess that was found by other means."""
        mesh = plain_mesh(self.system, guess.knots, guess.scheme, widen=False)
        solution = self._run(mesh, guess, [_CLOSE, NEAR])[0]
        self.memory.latest = solution = replace(solution, structure=read_structure(self.system, solution))
        return solution

    def scout(self, guess: Solution, *, near: bool = False) -> Solution:
        """A quick, rough solve, to see where a start leads."""
        mesh = plain_mesh(
            self.system, first_knots(self.system, guess, SCOUT_ELEMENTS), self.coarse, widen=True
        )
        start = NEAR | {"mu_init": 1e-3, "max_iter": 50} if near else _COLD | {"max_iter": 30}
        return self._run(mesh, guess, [start | {"tol": 1e-4, "compl_inf_tol": 1e-4}], rough=True)[0]

    def nearest_feasible(
        self, guess: Solution, cost_weight: float, *, held_end: bool = False, finer: int = 1, past: Any = 0.0
    ) -> Solution:
        """Minimise the violation of goals and path constraints, plus a share of the cost.

        With `past`, the goals are ψ + past.
        """
        knots = first_knots(self.system, guess, finer * COARSE_ELEMENTS)
        mesh = replace(plain_mesh(self.system, knots, self.coarse, widen=False), held_end=held_end, past=past)
        return self._run(mesh, guess, [_COLD, CAUTIOUS], elastic=cost_weight)[0]

    def zoomed(self, solution: Solution, time: float) -> Solution:
        """With the elements at and beside a time cut in four."""
        splits, k = np.ones(len(solution.knots) - 1), int(np.searchsorted(solution.knots, time))
        splits[max(k - 2, 0) : k + 1] = 4
        return self._coarsely(subdivide(solution.knots, splits), solution, [WARM, NEAR])[0]

    def on_fixed_mesh(
        self, guess: Solution, elements: int, *, cautious: bool = False, near: bool = False
    ) -> Solution:
        """Solve on equal elements, again if the scales turn out wrong."""
        first = guess.scales
        for _ in range(MAX_PASSES):
            mesh = plain_mesh(self.system, self._uniform(guess.end, elements), self.target, widen=False)
            solution = self._run(
                mesh, guess, [NEAR if near else CAUTIOUS if cautious else _COLD], final=True
            )[0]
            if (np.append(solution.scales.x / first.x, solution.scales.u / first.u) > RUNAWAY).any():
                raise NoSolution("diverging", solution)
            # Too small a scale of the cost only makes IPOPT stricter.
            used = replace(guess.scales, cost=max(guess.scales.cost, solution.scales.cost))
            if solution.scales.differs(used) < 1e3:
                break
            guess = solution
        self.memory.latest = solution = replace(solution, structure=read_structure(self.system, solution))
        return solution


def _off_centre(start: Array) -> Array:
    """A guess can sit exactly on a saddle, as rest does in many models, and IPOPT would stop there."""
    return start * (1 + 1e-4 * np.sin(np.arange(len(start)))) + 1e-6
