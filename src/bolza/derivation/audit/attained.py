"""Whether a solution of the Hamilton-Jacobi-Bellman equation is the value function: the verification theorem.

Along the law that V implies, ∫L + V stays constant. So V is that law's cost only if the run is admissible and
ends with V equal to the terminal cost, which on an infinite horizon means V → 0 in present value.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
import sympy as sp

from bolza.derivation.audit.findings import Judgement, Status, Witness
from bolza.derivation.audit.implied import ImpliedLaw
from bolza.derivation.audit.rivals import rivals
from bolza.derivation.audit.runs import Policy, Runs, Stretch
from bolza.derivation.audit.trials import Trials, last_digits
from bolza.problem.compile import Array
from bolza.problem.equations import TIME, Equations, Relation, Variable, initial_symbol
from bolza.problem.symbolic import magnitude, partial, symbols_in
from bolza.problem.system import System

Horizon = Literal["fixed", "free", "infinite"]

_SOLVES = "It solves the Hamilton-Jacobi-Bellman equation, but"
_STARTS = 4  # beside the model's own, which may lie on an invariant line
_SAME = 1e-5  # relative to the size of the costs: far above the integrator's error
_ROUGH = 2e-2  # the same, for a run with held controls
_GONE = 1e-10  # a V this small has vanished, and hides no slow mode that could still grow to _SAME
_RUNAWAY = 1e6  # a cost of this many times the greatest V at a start has run away
_GROWN = 1e8  # a rival is followed until its state has grown so many times, where rounding soon has a cost
_MET = 1e-3  # a condition on the states, relative to how far its terms move
_GRID = 1001  # times at which V is searched for a pole
_SHORT = 1e-4  # a run stops this share of a fixed horizon early, since a final condition makes V singular


@dataclass(frozen=True)
class _Outcome:
    """Of one start. The text says what the run did, and nothing of why."""

    status: Status
    text: str = ""


def judge_attained(
    solved: Judgement, law: ImpliedLaw, horizon: Horizon, discount: float, trials: Trials
) -> Judgement:
    """Amend the judgement that V solves the equation. With a `discount`, V was claimed in current value."""
    with np.errstate(all="ignore"):  # a wrong root may well blow up
        trial = _Trial(law, horizon, discount, trials)
        if horizon == "fixed" and (time := trial.pole()) is not None:
            remark = f"{_SOLVES} not across t = {time:.6g}, where it jumps or has a pole."
            return replace(solved, status="wrong").remarking(remark)
        outcomes = []
        for start in trial.starts:
            if (outcome := trial.outcome(start)) is None:
                continue
            outcomes.append(outcome)
            if outcome.status == "wrong":
                remark = f"{_SOLVES} is not the value function: {outcome.text}."
                return replace(solved, status="wrong", witness=trial.witness(start)).remarking(remark)
    doubts = [outcome.text for outcome in outcomes if outcome.status == "undecided"]
    if outcomes and not doubts:
        return solved
    seen = doubts[0] if doubts else "no start that was tried gives it a value and an admissible run"
    remark = f"{_SOLVES} was not shown to be the value function: {seen}."
    return replace(solved, status="undecided").remarking(remark)


class _Trial:
    def __init__(self, law: ImpliedLaw, horizon: Horizon, discount: float, trials: Trials) -> None:
        self.law, self.horizon, self.discount, self.runs = law, horizon, discount, Runs(law)
        self.system, self.equations = System(law.found.problem), law.found.equations
        equations, self.sign = self.equations, law.found.sign
        self.terminal = _accumulated(equations) if horizon == "infinite" else equations.terminal
        self.finals = {s.symbol: s.final for s in equations.states if s.final is not None}
        fixed = (
            Relation(f"{x}(T) == {sp.sstr(v, full_prec=False)}", x - v, True) for x, v in self.finals.items()
        )
        self.ends, self.limits = [*fixed, *equations.boundary], list(law.found.path.values())
        # Decimals may be rounded, and then V is only that near to its law's cost.
        self.slack = 3 * sum(unit / abs(float(number)) for number, unit in last_digits(law.value, 3).items())
        self.weight = math.exp(discount * self.system.start)  # from present value to the claim's own

        points = np.column_stack([trials.points[atom][: 20 * _STARTS : 2] for atom in law.atoms])
        points[:, self.runs.clock] = self.system.start
        given = self.system.initial[: len(equations.states)]
        points[0, self.runs.states] = np.where(np.isnan(given), points[0, self.runs.states], given)
        for state, column in zip(equations.states, self.runs.states, strict=True):
            points[:, law.atoms.index(initial_symbol(state.name))] = points[:, column]
        usable = np.isfinite(self.runs.evaluate(points, law.value)[0])
        usable &= (self._excess(points, self.limits) <= 0).all(axis=0)
        self.own, self.starts = points[0], points[usable][: 1 + (_STARTS if law.formulas is not None else 1)]

    def witness(self, start: Array) -> Witness:
        point = {self.law.atoms[k]: float(start[k]) for k in self.runs.states}
        return Witness(point, self.weight * float(self.runs.evaluate(start, self.law.value)[0, 0]), math.nan)

    def pole(self) -> float | None:
        """A time at which V jumps for every start, as a Riccati solution does at a conjugate point."""
        length, found = self.system.end - self.system.start, []
        for start in self.starts:
            times, typical = self.system.end - length * np.geomspace(1, _SHORT, _GRID), None
            for _ in range(4):  # each magnifies the step in which V departs most from its slope
                points = np.tile(start, (_GRID, 1))
                points[:, self.runs.clock] = times
                value, slope = self.runs.evaluate(points, self.law.value, partial(self.law.value, TIME))
                typical = typical or np.abs(value[0])
                departure = np.abs(np.diff(value) - np.diff(times) * (slope[:-1] + slope[1:]) / 2)
                jumps = np.nan_to_num(departure / (np.abs(value[:-1]) + np.abs(value[1:]) + typical))
                k = int(jumps.argmax())
                times = np.linspace(times[max(k - 1, 0)], times[min(k + 2, _GRID - 1)], _GRID)
            if typical:
                found.append(times[0] if jumps[k] > _MET + self.slack else math.nan)
        return float(found[0]) if found and np.ptp(found) <= _SAME * length else None

    def outcome(self, start: Array) -> _Outcome | None:
        """None if the run breaks a limit from a start that is not the model's: every control may do so."""
        judge = {"fixed": self._fixed, "free": self._free, "infinite": self._infinite}[self.horizon]
        run = _Followed(self, start, self.law)
        outcome = judge(run)
        if run.broken:
            return _Outcome("wrong", f"its law breaks {run.broken}") if (start == self.own).all() else None
        return outcome

    def _fixed(self, run: _Followed) -> _Outcome:
        start, end = self.system.start, self.system.end
        edges = np.union1d(end - (end - start) * np.geomspace(1, _SHORT, 5), self.system.breakpoints(end))
        *_, last = run.stretches(edges[edges < end - _SHORT * (end - start) / 2])
        if end - last.time[-1] > 2 * _SHORT * (end - start) or len(last.time) < 2:
            return run.lost()
        onward = (end - last.time[-1]) / (last.time[-1] - last.time[-2])
        final, cost = (rows[-1] + onward * (rows[-1] - rows[-2]) for rows in (last.points, last.cost))
        if missed := run.missed(final):
            return _Outcome("wrong", f"its law does not meet {missed}")
        return run.compare(float(cost + self.runs.evaluate(final, self.terminal)[0, 0]), 10 * _SHORT)

    def _free(self, run: _Followed) -> _Outcome:
        """The run may stop where it meets the final conditions. V must be the cost of the best such stop."""
        end, arrived = self.equations.end, None
        assert isinstance(end, Variable)
        earliest = self.system.start if end.lower is None else self.law.found.problem.number(end.lower)
        for stretch in run.stretches():
            points, cost = stretch.points, stretch.cost
            for _ in range(3):  # magnify the nearest approach, or the best stop where any is allowed
                total = cost + self.runs.evaluate(points, self.terminal)[0]
                miss = run.misses(points).max(axis=0, initial=0.0)
                k = int(np.lexsort((self.sign * total, np.nan_to_num(miss, nan=np.inf)))[0])
                stop, rows = points[k], [max(k - 1, 0), min(k + 1, len(cost) - 1)]
                points, cost = (np.linspace(v[rows[0]], v[rows[1]], 101) for v in (points, cost))
            if miss[k] <= run.within(_MET):
                value, placed = self.runs.evaluate(
                    stop, self.law.value, self.law.value.xreplace(self.finals)
                )[:, 0]
                # The cost of the last short step onto the target is what V loses on it.
                arrived = float(total[k] + np.nan_to_num(value - placed))
                if run.compare(arrived, _MET).status == "holds":
                    return _Outcome("holds")
                if self.sign * (arrived - run.value) < 0 and stop[self.runs.clock] >= earliest:
                    break
            if run.runaway():
                break
        else:
            if arrived is None:
                return run.lost()
        if arrived is not None:
            return run.compare(arrived, _MET)
        unmet = run.missed(run.last.points[-1]) or "the final conditions"
        return _Outcome(
            "wrong",
            f"by t = {run.last.time[-1]:.3g} its law has not met {unmet}, and has cost {run.cost:.6g}",
        )

    def _infinite(self, run: _Followed) -> _Outcome:
        left, arrival = np.array([np.inf]), None
        for stretch in run.stretches():
            value, terminal = self.runs.evaluate(stretch.points, self.law.value, self.terminal)
            left = (value - terminal)[np.isfinite(value - terminal)] if np.isfinite(value[0]) else left
            if np.abs(left).max() <= run.within(_SAME) * run.size:
                arrival = arrival or run.compare(float(stretch.cost[-1] + value[-1]), _SAME)
                if np.abs(left).max() <= (_MET if stretch.rough else _GONE) * run.size:
                    break
            elif run.runaway():
                return _Outcome(
                    "wrong", f"by t = {stretch.time[-1]:.3g} the cost of its law has reached {run.cost:.3g}"
                )
        if not abs(left[-1]) <= run.within(_SAME) * run.size:
            settled = np.ptp(left) <= run.within(_SAME) * abs(left[-1]) and len(left) > 1
            return (
                _Outcome("wrong", f"its law costs {self.weight * (run.value - left[-1]):.6g}")
                if settled
                else run.lost()
            )
        if arrival and arrival.status == "wrong":
            return arrival
        if self.ends:  # they stand for a limit; under a discount, only for one on the state's worth
            missed = "" if self.discount else run.missed(run.last.points[-1])
            return _Outcome("wrong", f"its law does not tend to {missed}") if missed else _Outcome("holds")
        for name, policy in rivals(self.runs, self.system.idle_control(), run.last, self.discount):
            if (cost := _Followed(self, run.start, policy).beats(run)) is not None:
                return _Outcome("wrong", f"{name} does better, with {self.weight * cost:.6g}")
        return _Outcome("holds")

    def _excess(self, points: Array, relations: list[Relation]) -> Array:
        """By how much each relation fails: one row for each, and a column for each point."""
        values = self.runs.evaluate(points, *(relation.expression for relation in relations))
        equal = np.array([relation.equality for relation in relations], dtype=bool)
        return np.where(equal[:, None], np.abs(values), np.maximum(values, 0.0))


class _Followed:
    """One run, and what has been seen of it. `value` is V at its start, and `size` that of the costs."""

    def __init__(self, trial: _Trial, start: Array, policy: Policy) -> None:
        self.trial, self.start, self.policy, runs = trial, start, policy, trial.runs
        self.value, self.size = runs.evaluate(start, trial.law.value, magnitude(trial.law.value))[
            :, 0
        ].tolist()
        guesses = [control.guess or 1.0 for control in trial.equations.controls]
        self._u = policy(start, np.clip(guesses, *trial.law.bounds(start)))
        self.first = min(runs.pace(start, self._u), trial.system.end - trial.system.start) / 4
        self._typical = float(runs.evaluate(trial.starts, magnitude(trial.law.value)).max()) or self.size
        self.reach = np.abs(start[runs.states])
        self.broken = ""
        self.last: Stretch

    @property
    def cost(self) -> float:
        """What the run would cost if it stopped now, in the claim's own units."""
        terminal = self.trial.runs.evaluate(self.last.points[-1], self.trial.terminal)[0, 0]
        return self.trial.weight * float(self.last.cost[-1] + terminal)

    def stretches(self, edges: Array | None = None) -> Iterator[Stretch]:
        trial, runs = self.trial, self.trial.runs
        edges = runs.endless(trial.system.start, self.first) if edges is None else edges
        for stretch in runs.run(self.policy, self.start, self._u, edges):
            self.last, value = stretch, runs.evaluate(stretch.points, trial.law.value)[0]
            # ∫L + V is constant under the implied law. Where held steps lose that, they show nothing.
            drift = np.abs(stretch.cost + value - self.value) / (self.size + stretch.gross)
            astray = (drift > self.within(_ROUGH)) & stretch.rough & (self.policy is trial.law)
            if astray.any():
                self.last = stretch.first(max(1, int(astray.argmax())))
            if trial.horizon == "fixed" or not self.size:
                self.size = max(self.size, float(self.last.gross[-1]))
            self.reach = np.maximum(self.reach, np.abs(self.last.x).max(axis=0))
            yield self.last
            excess = self._relative(self.last.points, trial.limits).max(axis=1, initial=0.0)
            if (excess > self.within(_MET)).any():
                self.broken = trial.limits[int(excess.argmax())].label
            if self.broken or astray.any():
                return

    def within(self, tolerance: float) -> float:
        return max(tolerance, _ROUGH * self.last.rough) + self.trial.slack

    def runaway(self) -> bool:
        return abs(self.cost) > _RUNAWAY * self.trial.weight * (self._typical or np.inf)

    def misses(self, points: Array) -> Array:
        return self._relative(points, self.trial.ends)

    def missed(self, point: Array) -> str:
        """The final condition that a point misses most. Empty if it meets them all."""
        misses = self.misses(point)[:, 0]
        return self.trial.ends[int(misses.argmax())].label if (misses > self.within(_MET)).any() else ""

    def compare(self, cost: float, tolerance: float) -> _Outcome:
        if not math.isfinite(cost):
            return self.lost()
        same = abs(cost - self.value) <= self.within(tolerance) * self.size
        return (
            _Outcome("holds") if same else _Outcome("wrong", f"its law costs {self.trial.weight * cost:.6g}")
        )

    def lost(self) -> _Outcome:
        return _Outcome("undecided", f"its law could be followed only to t = {self.last.time[-1]:.6g}")

    def beats(self, other: _Followed) -> float | None:
        """This run's whole cost, if it settles below V while V has a value and the limits hold."""
        trial, margin = self.trial, other.within(_MET) * other.size
        for stretch in self.stretches():
            value, terminal = trial.runs.evaluate(stretch.points, trial.law.value, trial.terminal)
            total = stretch.cost + terminal
            gain = trial.sign * (other.value - total[-1])
            growth = (np.abs(stretch.x[-1]) / np.where(other.reach > 0, other.reach, np.inf)).max()
            settled = max(np.ptp(stretch.gross), np.ptp(terminal)) <= _MET * abs(gain)
            if np.isnan(value).any() or not gain > -1e3 * other.size:
                return None
            if growth > _GROWN or stretch.time[-1] - stretch.time[0] > 1e2 * (
                other.last.time[-1] - trial.system.start
            ):
                admissible = not (self._relative(stretch.points, trial.limits) > _MET).any()
                return float(total[-1]) if settled and admissible and gain > margin else None
        return None

    def _relative(self, points: Array, relations: list[Relation]) -> Array:
        """Each relation's excess, as a share of how far it moves between the starts."""
        trial = self.trial
        values = trial.runs.evaluate(
            np.vstack([self.start, trial.starts]), *(r.expression for r in relations)
        )
        sizes = np.abs(values).max(axis=1, keepdims=True)
        return trial._excess(points, relations) / np.where(sizes > 0, sizes, 1.0)


def _accumulated(equations: Equations) -> sp.Expr:
    """The part of the terminal cost that outlasts the horizon: that of states which only add up a cost."""
    needed = symbols_in(sp.Tuple(equations.running, *(state.rate for state in equations.states)))
    tallies = (state.symbol for state in equations.states if state.symbol not in needed)
    weights = {x: partial(equations.terminal, x) for x in tallies}
    constant = {*map(str, equations.parameters)}
    return sp.Add(*(w * x for x, w in weights.items() if {*map(str, symbols_in(w))} <= constant))
