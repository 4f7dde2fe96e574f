"""One problem solved by bolza, and its answer held against the reference and the descent test."""

import tempfile
import time
from dataclasses import dataclass
from pathlib import Path

import bolza

from .faults import faults, shortfall
from .generate import Problem
from .reading import Model
from .reference import reference


@dataclass(frozen=True)
class Outcome:
    problem: Problem
    verdict: str
    reason: str
    optimality: str | None
    objective: float | None
    reference: float | None
    seconds: float  # of CPU, for bolza's solve alone
    faults: dict  # of a verified answer
    shortfall: float  # of an accepted answer

    @property
    def false_global(self):
        return self.optimality == "global" and self.shortfall > 0

    def __str__(self):
        flags = [f"FALSE-VERIFIED:{name}={size:.1e}" for name, size in self.faults.items()]
        flags += [f"WORSE={self.shortfall:.1e}"] * (self.shortfall > 0) + ["FALSE-GLOBAL"] * self.false_global
        flags += ["NO-REFERENCE"] * (self.reference is None)
        values = " ".join(f"{'-' if v is None else f'{v:.9g}':>14}" for v in (self.objective, self.reference))
        verdict = f"{self.verdict:13} {self.optimality or '-':12}"
        return f"{self.problem.name:34} {verdict} {values} {self.seconds:5.1f} s  {' '.join(flags)}".rstrip()


def judge(problem, result, seconds):
    model, best, found, loss = Model(problem.text), reference(problem.text), {}, 0
    if result.verdict == "verified":
        junctions = [arc.end for arcs in result.arcs.values() for arc in arcs]
        found = faults(model, result.objective, result.time, result.controls, junctions)
    if result.ok and best is not None:
        loss = shortfall(model, result.objective, best)
    optimality = getattr(result, "optimality", None)
    return Outcome(
        problem, result.verdict, result.reason, optimality, result.objective, best, seconds, found, loss
    )


def trial(problem):
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, f"{problem.name}.toml")
        path.write_text(problem.text)
        start = time.process_time()
        try:
            result = bolza.solve(path)
        except Exception as error:  # One crash must not lose the rest of a long run.
            seconds = time.process_time() - start
            return Outcome(
                problem, "crashed", repr(error), None, None, reference(problem.text), seconds, {}, 0
            )
    return judge(problem, result, time.process_time() - start)
