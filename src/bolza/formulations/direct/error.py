"""The direct route's estimate of its own error, element by element."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from bolza.formulations.direct.mesh import BRIEF, Form, Mesh
from bolza.problem.compile import Array, Mask
from bolza.problem.curve import Curve, element_times
from bolza.problem.grading import regrade, rounded_size, splits_for
from bolza.problem.scales import beyond_rounding
from bolza.problem.scheme import Scheme, scheme
from bolza.problem.solution import Solution, violations
from bolza.problem.structure import Structure, kinds
from bolza.problem.system import System

# A step Δ in the rate between two elements goes with an error of about this times h·Δ in the state.
JUMP_TO_ERROR = 0.01
VIOLATION_TO_ERROR = 0.03  # a third of what the verdict allows a constraint, at an error of tol
_TOWARDS_A_TOUCH = 0.25 ** np.arange(1, 5)
_LAYER_RATIO = 2.5
SINGULAR_ELEMENTS = 8  # the least on a singular arc, whose control has one coefficient for each


def element_errors(system: System, solution: Solution, smooth: Mask, *, constraints: bool = True) -> Array:
    """The greatest of four relative errors in each element.

    The state's is max |∫ (f(x, u) − x') dt| between the collocation points, less what a stiff state
    forgets. The cost's is the change of ∫L under a finer quadrature. The control's is its step at each
    knot where smooth[knot, control] says that it should have none. The last is the violation of the
    `constraints` between the points where they were imposed.
    """
    scales, n = solution.scales, system.n
    finer = scheme("legendre", solution.scheme.degree + 1)
    h = np.diff(solution.knots)
    t, x, u, lam, _ = solution.sample(finer.tau)
    shape = (len(h), finer.degree, -1)
    f, running, _ = system.point(t, x, np.clip(u, system.u_lower, system.u_upper))
    size = scales.local(x, lam).reshape(shape).max(axis=1)
    slopes = system.graphs.slopes(
        *(v[finer.degree // 2 :: finer.degree] for v in (t[:, None], x, u)), system.p
    )[0]
    decay = np.maximum(-np.diagonal(slopes[..., :n], axis1=1, axis2=2), 0)
    weight = h[:, None] / size / (1 + np.nan_to_num(decay) * h[:, None] / finer.degree**2)
    defect = f.reshape(shape) - solution.x.slope().within(finer.tau)
    errors = (np.abs(finer.integration @ defect).max(axis=1) * weight).max(axis=1)

    own = system.point(*solution.sample(solution.scheme.tau, system.nudge(solution.end))[:3])[1]
    own = own.reshape(len(h), -1) * np.exp(-system.discount * np.outer(h, solution.scheme.tau))
    running = running.reshape(shape[:2]) * np.exp(-system.discount * np.outer(h, finer.tau))
    change = running @ finer.weights - own @ solution.scheme.weights
    change = beyond_rounding(change, rounded_size(t.reshape(shape[:2]), own))
    errors = np.maximum(errors, change * h / scales.cost * np.sqrt(len(h)))

    if constraints and any(row.kind != "control" for row in system.graphs.constraints):
        errors = np.maximum(errors, VIOLATION_TO_ERROR * violations(system, solution)[0].max(axis=1))

    ends = np.clip(solution.u.within(np.array([0.0, 1.0])), system.u_lower, system.u_upper)
    steps = np.abs(ends[1:, 0] - ends[:-1, 1]) * smooth
    effect = (np.abs(np.nan_to_num(slopes[1:, :, n:])) @ steps[..., None])[..., 0]
    errors[1:] = np.maximum(errors[1:], JUMP_TO_ERROR * (effect * weight[1:]).max(axis=1))
    errors[:-1] = np.maximum(errors[:-1], JUMP_TO_ERROR * (effect * weight[:-1]).max(axis=1))
    return np.nan_to_num(errors, nan=1.0, posinf=1.0)


def smooth_knots(mesh: Mesh) -> Mask:
    """[inner knot, control]: whether the control should be continuous there."""
    smooth: Mask = (mesh.forms[1:] == Form.POINTS) & (mesh.forms[:-1] == Form.POINTS)
    smooth[np.asarray(mesh.junctions, dtype=int) - 1] = False
    return smooth


def first_knots(system: System, guess: Solution, elements: int) -> Array:
    """Even elements, and more where the linearised dynamics of the guess call for them.

    Growth, discounting and oscillation get one for each e-folding or radian. Fast decay leaves a layer in the
    state at the start and in the costate at the end, and the elements shrink geometrically into both, as
    they do into a brief pulse.
    """
    samples = int(np.clip(20_000 / system.n**2, 8, 128))  # eigenvalues cost n³
    knots = guess.knots[np.unique(np.linspace(0, len(guess.knots) - 1, samples + 1).astype(int))]
    t, h = (knots[:-1] + knots[1:]) / 2, np.diff(knots)
    slopes = system.graphs.slopes(t[:, None], guess.x(t), guess.u(t), system.p)[0]
    values = np.linalg.eigvals(np.nan_to_num(slopes[..., : system.n], posinf=0.0, neginf=0.0))
    even = elements * h / h.sum()
    splits = np.clip(np.maximum(values.real, np.abs(values.imag)).max(axis=1) * h, even, 30 * even)
    splits = np.maximum(splits * min(1.0, 10 * elements / splits.sum()), system.discount * h)
    knots = regrade(knots, splits, [system.start, *system.breakpoints(guess.end), guess.end])
    layers = []
    for edge, inner, rates in ((knots[0], knots[1], values[0]), (knots[-1], knots[-2], values[-1])):
        depth = np.log(max(-rates.real.min() * abs(inner - edge), 1.0)) / np.log(_LAYER_RATIO)
        layers.append(edge + (inner - edge) / _LAYER_RATIO ** np.arange(1, min(int(depth + 0.5), 10) + 1))
    return system.resolving_pulses(np.unique(np.concatenate([knots, *layers])))


def knots_for(system: System, known: Solution, structure: Structure, target: Scheme, tol: float) -> Array:
    """Knots on which collocation should reproduce a known solution to tol, with one on every junction."""
    splits = np.maximum(system.discount * np.diff(known.knots), _thinned(tol))
    knots = system.resolving_pulses(regrade(known.knots, splits, structure.times))
    for _ in range(4):
        states = known.x(element_times(knots, target.nodes))
        states[:, 0] = known.x(knots[:-1], "right")
        trial = replace(
            known,
            x=Curve.through(knots, target.nodes, states),
            u=Curve.through(knots, target.tau, known.u(element_times(knots, target.tau))),
            lam=Curve.through(knots, target.tau, known.lam(element_times(knots, target.tau))),
            mu=Curve(knots, np.zeros((len(knots) - 1, 1, 0))),
            scheme=target,
        )
        errors = element_errors(system, trial, ~np.isin(knots[1:-1], structure.times)[:, None])
        if errors.max() <= 0.6 * tol:
            break
        knots = regrade(knots, splits_for(errors, tol, target.degree + 1), structure.times)
    # A state can pass its limit between the points beside a touch, by the square of their distance.
    for _, time in structure.touches:
        k = np.searchsorted(knots, time)
        knots = np.union1d(knots, time + np.outer(knots[[k - 1, k + 1]] - time, _TOWARDS_A_TOUCH))
    return with_singular_knots(system, knots, structure)


def _thinned(tol: float) -> float:
    """The share of a known solution's elements to begin with. They were chosen for about 1e-8."""
    return float(np.clip((1e-8 / tol) ** (1 / 6), 0.3, 1.0))


def with_singular_knots(system: System, knots: Array, structure: Structure) -> Array:
    splits = np.ones(len(knots) - 1)
    for start, end, active in structure.arcs():
        first, last = np.searchsorted(knots, [start, end])
        if "singular" in kinds(system.graphs, active):
            wanted = min(SINGULAR_ELEMENTS, (end - start) // (3 * BRIEF * (knots[-1] - knots[0])))
            splits[first:last] = max(1.0, wanted / max(last - first, 1))
    return regrade(knots, splits, structure.times)
