"""Design a regulator, or take the user's law, and try it on the nonlinear model."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import casadi as ca
import numpy as np
import sympy as sp
from numpy.typing import ArrayLike

from bolza.analysis.feedback import riccati
from bolza.analysis.feedback.attraction import Attraction
from bolza.analysis.feedback.certificate import certify
from bolza.analysis.feedback.loop import REACHED, SETTLED, Run
from bolza.analysis.feedback.results import ClosedLoop, Design, Regulator, Weights
from bolza.analysis.feedback.system import Controlled, Law
from bolza.analysis.feedback.target import find_target
from bolza.analysis.feedback.verdict import fixed_mode_reason, judge
from bolza.analysis.feedback.weights import WeightSpec, choose_weights
from bolza.analysis.field import formula
from bolza.analysis.fixed_controls import read_number
from bolza.errors import InputError
from bolza.problem.compile import Array, jacobian
from bolza.problem.equations import symbol
from bolza.problem.problem import Problem
from bolza.readers.expressions import parse_expression
from bolza.readers.names import names_of
from bolza.simulation.controls import ControlSpec, control_laws

_TIME_CONSTANTS = 200  # of the slowest mode: a start far from the target needs many more than a near one
_SAMPLES = 401


@dataclass(frozen=True)
class _Feedback:
    """A law, in words and as a function, with its slope −gain at the target and a V to test."""

    law: Law
    texts: dict[str, str]
    gain: Array
    value: ca.SX | None = None
    regulator: Regulator | None = None
    expressions: Sequence[sp.Expr] = ()  # none where the gain varies over a finite horizon


@np.errstate(all="ignore")  # a closed loop may blow up; the verdict then says so
def design(
    problem: Problem,
    *,
    at: Mapping[str, float] | None = None,
    q: WeightSpec = None,
    r: WeightSpec = None,
    terminal: WeightSpec = None,
    horizon: float | None = None,
    feedback: ControlSpec = None,
    lyapunov: str | None = None,
) -> Design:
    _check_options(at, terminal, horizon, feedback, lyapunov)
    _refuse_holds_and_events(problem)
    laws = control_laws(problem, feedback)
    candidate = {} if lyapunov is None else {"V": _read_candidate(problem, lyapunov)}
    system = Controlled(problem, {*(at or ())}, {**laws, **candidate})
    field = system.field
    given = _GivenLaw(system, laws) if feedback is not None else None
    x, u, notes = find_target(system, at or {}, given.slopes if given else None)
    sizes = np.maximum(np.abs(x), np.abs(field.start[system.kept]))
    field.scale[system.kept] = np.where(
        sizes > 0, sizes, np.minimum(field.scale[system.kept], sizes.max() or 1.0)
    )
    _, (a,), (b,), _ = system.linearise(None, x, u)
    if not (np.isfinite(a).all() and np.isfinite(b).all()):
        raise InputError(
            "the rates have no finite derivative at the target, so they cannot be linearised there"
        )
    linear = riccati.linearization(a, b, field.scale[system.kept])
    steady = horizon is None and not given and linear.stabilizable

    def usable(own: Weights) -> bool:
        """A cost of effort alone gives no gain for a mode that neither grows nor decays."""
        return not steady or riccati.steady_riccati(a, b, own, field.scale[system.kept]) is not None

    weights = choose_weights(system, x, u, q, r, terminal, usable)
    own = weights.source == "model" or (weights.source != "given" and bool(given) and _vanishes(system, x, u))
    found = Design(
        name=problem.name,
        verdict="not-stabilizable",
        reason="",
        target=dict(zip(system.states, (x + 0.0).tolist(), strict=True)),
        trim=dict(zip(system.controls, (u + 0.0).tolist(), strict=True)),
        law={},
        control_bounds={name: system.plant.bounds[name] for name in system.controls},
        linearization=linear,
        weights=weights,
        cost_function="model" if own else "quadratic",
        notes=(*system.plant.notes, *notes, *_remarks(system, u)),
    )
    if given:
        chosen = _Feedback(given, given.texts, -given.slopes(x)[1], expressions=given.expressions)
    elif horizon is not None:
        chosen = _finite_regulator(system, x, u, weights, float(horizon))
    elif _varies(system, x, u):
        raise InputError("the linearisation changes with time, so there is no constant gain; give --horizon")
    elif not found.linearization.stabilizable:
        reason = fixed_mode_reason(found.linearization.fixed_modes[0])
        return replace(found, reason=reason, notes=(*found.notes, *_other_trim(system, at or found.target)))
    else:
        chosen = _steady_regulator(system, x, u, weights)
    if candidate:
        chosen = replace(chosen, value=field.graph(candidate.values()))
    return _try_out(system, replace(found, law=chosen.texts, regulator=chosen.regulator), chosen, horizon)


def _refuse_holds_and_events(problem: Problem) -> None:
    """The verdict and the cost of a loop that left them out would be those of another model."""
    advice = "or try a law with `bolza simulate --control`"
    if held := problem.equations.held:
        raise InputError(
            f"{problem.name} holds {held[0].name}, and a law that stabilises in continuous time may fail "
            f"when it is held; remove the hold, {advice}"
        )
    if problem.equations.events:
        raise InputError(
            f"{problem.name} has events, which feedback design leaves out; remove them, {advice}"
        )


def _other_trim(system: Controlled, at: Mapping[str, float]) -> list[str]:
    """A level of the controls that `at` leaves open which makes the target stabilisable, if one is found."""
    ends = system.levels()
    ends = np.where((ends == system.lower) | (ends == system.upper), ends, system.idle)
    for u in np.vstack([(ends + system.idle) / 2, 0.9 * ends + 0.1 * system.idle, ends]):
        levels = zip(system.controls, u.tolist(), u != system.idle, strict=True)
        extra = {name: float(f"{value:.6g}") for name, value, moved in levels if moved and name not in at}
        if not extra:
            continue
        try:
            x, trim, _ = find_target(system, {**at, **extra}, None)
        except InputError:
            continue
        _, (a,), (b,), _ = system.linearise(None, x, trim)
        finite = np.isfinite(a).all() and np.isfinite(b).all()
        if finite and riccati.linearization(a, b, system.field.scale[system.kept]).stabilizable:
            shown = ",".join(f"{name}={value:g}" for name, value in extra.items())
            return [f"Another level of control makes the target stabilisable: add {shown} to --at."]
    return []


def _check_options(
    at: object, terminal: WeightSpec, horizon: float | None, feedback: ControlSpec, lyapunov: object
) -> None:
    if at is not None and not isinstance(at, Mapping):
        raise InputError(f"at must map names to values, such as {{'x': 2.0}}, not {at!r}")
    if horizon is None:
        if terminal is not None:
            raise InputError("a terminal weight needs a finite horizon; give --horizon")
    elif read_number(horizon, "the horizon") <= 0:
        raise InputError(f"the horizon must be a positive length of time, not {horizon:g}")
    elif feedback is not None or lyapunov is not None:
        raise InputError("--horizon designs a law of its own; a given feedback or V is tested without one")


def _read_candidate(problem: Problem, text: str) -> sp.Expr:
    names, controls = names_of(problem), {control.symbol for control in problem.equations.controls}
    barred = {
        name: "depends on a control, and V may not" for name, e in names.items() if e.free_symbols & controls
    }
    return parse_expression(
        str(text), {n: e for n, e in names.items() if n not in barred}, "V", barred=barred
    )


class _GivenLaw:
    """The user's expressions. A control that has none stays idle."""

    def __init__(self, system: Controlled, laws: Mapping[str, sp.Expr]) -> None:
        self.system = system
        for name in laws.keys() - system.controls:
            raise InputError(f"{name} does not vary in time, so it cannot follow a feedback law")
        self.expressions = expressions = [
            laws.get(name, sp.S(idle)) for name, idle in zip(system.controls, system.idle, strict=True)
        ]
        self.texts = dict(zip(system.controls, map(formula, expressions), strict=True))
        graph = system.field.graph(expressions)
        self._value, self._slope = (
            system.field.kernel([graph]),
            system.field.kernel([jacobian(graph, system.x)]),
        )

    def __call__(self, t: ArrayLike | None, x: Array) -> Array:
        return self.system.field.call(self._value, self.system.whole(x), t)[0].reshape(*x.shape[:-1], -1)

    def slopes(self, x: Array) -> tuple[Array, Array]:
        """The clipped controls and their derivatives."""
        asked, slope = self(None, x), self.system.field.call(self._slope, self.system.whole(x))[0][0]
        applied = self.system.clip(asked)
        return applied, np.where((applied == asked)[:, None], slope, 0.0)


def _steady_regulator(system: Controlled, x: Array, u: Array, weights: Weights) -> _Feedback:
    _, (a,), (b,), _ = system.linearise(None, x, u)
    p = riccati.steady_riccati(a, b, weights, system.field.scale[system.kept])
    if p is None:
        raise InputError(
            "with these weights the Riccati equation has no stabilising solution: a mode that neither grows "
            "nor decays costs nothing, or the weights are far out of scale. Weight each state with --q"
        )
    k = riccati.gain(b, p, weights)
    away, offset = system.field.start[system.kept] - x, system.x - x
    none = np.empty(0)
    regulator = Regulator(
        gain=k, P=p, predicted_cost=float(away @ p @ away), horizon=None, times=none, gains=none, Ps=none
    )
    texts = {
        name: _linear_text(system, x, trim, row)
        for name, trim, row in zip(system.controls, u, k, strict=True)
    }
    departures = [symbol(name) - centre for name, centre in zip(system.states, x.tolist(), strict=True)]
    expressions = [
        trim - sp.Add(*(sp.Mul(g, d, evaluate=False) for g, d in zip(row, departures, strict=True)))
        for trim, row in zip(u.tolist(), k.tolist(), strict=True)
    ]
    value = ca.bilin(p, offset, offset)
    return _Feedback(lambda _, points: u - (points - x) @ k.T, texts, k, value, regulator, expressions)


def _finite_regulator(system: Controlled, x: Array, u: Array, weights: Weights, length: float) -> _Feedback:
    field = system.field
    start = field.horizon.start

    def slopes(t: float) -> tuple[Array, Array]:
        _, (a,), (b,), _ = system.linearise(t, x, u)
        return a, b

    longest = length / 200 if not system.autonomous else np.inf
    _, cost_to_go = riccati.riccati(slopes, weights, field.scale[system.kept], start, start + length, longest)

    def gains(t: ArrayLike) -> Array:
        b = system.linearise(t, x, u)[2]
        return riccati.gain(b if np.ndim(t) else b[0], cost_to_go(t), weights)

    times, away = np.linspace(start, start + length, _SAMPLES), field.start[system.kept] - x
    ks, ps = gains(times), cost_to_go(times)
    regulator = Regulator(
        gain=ks[0],
        P=ps[0],
        predicted_cost=float(away @ ps[0] @ away),
        horizon=length,
        times=times,
        gains=ks,
        Ps=ps,
    )
    law: Law = lambda t, points: u - np.einsum("...ij,...j->...i", gains(t), points - x)  # noqa: E731
    return _Feedback(law, {}, ks[0], None, regulator)


def _linear_text(system: Controlled, x: Array, trim: float, gains: Array) -> str:
    effects = np.abs(gains) * system.field.scale[system.kept]
    text = f"{trim:.10g}" if trim else ""
    for name, centre, gain, effect in zip(system.states, x, gains, effects, strict=True):
        if effect > 1e-12 * effects.max():
            offset = f"({name} {'-' if centre > 0 else '+'} {abs(centre):.10g})" if centre else name
            factor = f"{abs(gain):.10g}*"
            text += f" {'-' if gain > 0 else '+'} {'' if factor == '1*' else factor}{offset}"
    return ("-" + text[3:] if text.startswith(" - ") else text.removeprefix(" + ")) or "0"


def _varies(system: Controlled, x: Array, u: Array) -> bool:
    _, a, b, _ = system.linearise(system.field.samples(16, 0)[1], x, u)
    return bool(np.ptp(a, axis=0).any() or np.ptp(b, axis=0).any())


def _vanishes(system: Controlled, x: Array, u: Array) -> bool:
    """Whether the model has a cost that stops at the target, so that an endless run costs a finite amount."""
    field, running = system.field, system.running_cost()
    kernel, (points, times) = field.kernel([running]), field.samples(16, 0.3)
    typical = np.abs(system.call(kernel, times, points[:, system.kept], u + 0.1)[0])
    there = np.abs(system.call(kernel, times, x, u)[0]).max()
    return not running.is_zero() and bool(there <= 1e-14 * np.nanmax(typical, initial=0.0))


def _running_cost(system: Controlled, found: Design, x: Array, u: Array) -> ca.SX:
    """L, less its value at the target."""
    weights = found.weights
    if found.cost_function == "model":
        running = system.running_cost()
        return running - float(system.call(system.field.kernel([running]), None, x, u)[0][0, 0])
    offset = ca.vertcat(system.x - x, system.u - u)
    return ca.bilin(np.block([[weights.Q, weights.N], [weights.N.T, weights.R]]), offset, offset)


def _remarks(system: Controlled, u: Array) -> list[str]:
    notes = [f"Left out, because no other rate depends on them: {', '.join(system.left_out)}."] * bool(
        system.left_out
    )
    pinned = [
        name
        for name, flag in zip(system.controls, (u == system.lower) | (u == system.upper), strict=True)
        if flag
    ]
    if pinned:
        notes.append(
            f"At the target {', '.join(pinned)} is on a bound, so it can push only one way, "
            "which the eigenvalues of the closed loop do not allow for."
        )
    return notes


def _try_out(system: Controlled, found: Design, feedback: _Feedback, horizon: float | None) -> Design:
    field, linear = system.field, found.linearization
    x, u = np.array([*found.target.values()]), np.array([*found.trim.values()])
    closed = linear.A - linear.B @ feedback.gain
    poles = np.empty(0, complex)
    if horizon is None and np.isfinite(closed).all() and not _varies(system, x, u):
        poles = riccati.eigenvalues(closed)
    decay = -poles[0].real if poles.size and poles[0].real < 0 else 0.0
    start, length = field.horizon.start, field.horizon.length
    patience = length + _TIME_CONSTANTS / decay if decay else (1000 if field.autonomous else 10) * length
    run = Run(system, feedback.law, start + (horizon or patience))
    # While a control is clipped, the loop moves at the plant's own pace, which may be far slower.
    slowest = min((abs(v.real) for v in linear.eigenvalues if abs(v.real) > 1e-9 * decay), default=decay)
    if slowest < decay and run.path.ending == "done" and not run.reaches(x):
        longer = Run(system, feedback.law, start + length + _TIME_CONSTANTS / slowest)
        run = longer if longer.reaches(x) else run
    running, reached = _running_cost(system, found, x, u), run.reaches(x)
    attraction = None if horizon else Attraction(system, feedback.expressions, x, 10 * length)
    verdict, reason = judge(run, reached, attraction)

    whole = verdict == "finite-horizon" or (verdict == "stabilized" and reached)
    cost = run.integral(running) if whole else None
    if cost is not None and horizon is not None:
        left = run.path.x[-1, system.kept] - x
        cost += float(left @ found.weights.F @ left)
    objective, broken = None, run.violations()
    if (
        system.plant.equations.sense
        and not system.plant.system.free_end
        and np.isclose(horizon or length, length)
    ):
        own = run if horizon else Run(system, feedback.law, field.horizon.end)
        if own.path.ending == "done":
            objective, missed = own.objective()
            broken += missed

    last = run.path.time[-1]
    if horizon is None:
        last = min(last, (run.last_beyond(x, 10 * REACHED) if reached else start + patience / 10))
        last = last if last > start else min(run.path.time[-1], field.horizon.end)
    steps = run.path.time[run.path.time < last]
    times = np.union1d(steps[:: 1 + len(steps) // 1000], np.linspace(start, last, _SAMPLES))
    points = run.path.at(times)
    loop = ClosedLoop(
        time=times,
        states=field.named(points),
        controls=dict(zip(system.controls, run.controls(times, points).T, strict=True)),
        eigenvalues=tuple(poles.tolist()),
        reached=reached,
        settling_time=run.last_beyond(x, SETTLED) - start if reached else None,
        final_state=field.named(run.path.x[-1]),
        saturation=dict(zip(system.controls, run.saturation(x).tolist(), strict=True)),
        cost=cost,
        objective=objective,
    )
    visited = (points if reached else points[:1])[:, system.kept]
    certificate = (
        None if feedback.value is None else certify(system, feedback.law, feedback.value, running, x, visited)
    )
    if certificate and verdict != "stabilized":  # the equation has other roots, whose laws are unstable
        certificate = replace(certificate, optimal=False)
    notes = [f"The closed loop breaks {', '.join(broken)}."] if broken else []
    negative = [
        n
        for n, flag in zip(system.states, system.populations, strict=True)
        if flag and loop.states[n][0] > 0 > loop.states[n].min() + 1e-6 * loop.states[n].max()
    ]
    notes += [f"The feedback drives {', '.join(negative)} below zero."] if negative else []
    return replace(
        found,
        verdict=verdict,
        reason=reason,
        closed_loop=loop,
        certificate=certificate,
        notes=(*found.notes, *notes),
    )
