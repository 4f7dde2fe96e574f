"""From the outcome of the search to a result that speaks of the infinite horizon, and not of its cut."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import sympy as sp

from bolza.problem.problem import Problem
from bolza.solving.endless.solve import Outcome
from bolza.solving.result_data import ResultData
from bolza.solving.steady_terms import in_user_terms
from bolza.solving.user_terms import as_result
from bolza.verification.judge import Replayable


def endless_result(problem: Problem, outcome: Outcome, driver: str, method: str) -> ResultData:
    system, evidence, tail = (
        outcome.answer.system,
        outcome.answer.evidence,
        outcome.answer.system.problem.tail,
    )
    assert tail is not None
    steady, gone = outcome.steady, " and ".join(sorted(outcome.absent))
    starts = {s.initial for s in problem.equations.states if s.name in outcome.absent}
    parameters = set(problem.equations.parameters) - {s.name for s in sp.Tuple(*starts).free_symbols}
    result, plain = as_result(system, evidence, driver, method), system.remade(datum=())

    def with_tail(path: Any, route: Replayable | None, *, replayed: bool = False) -> Any:
        if path is None or route is None:
            return None
        run = route.replayed.run
        last = run.x[-1] if replayed and run else route.solution.x(route.solution.end)
        rest = tail.cost(system.start, (last + system.datum)[: len(tail.x)])
        return known(replace(path, running_cost=path.running_cost + system.graphs.sign * rest))

    def known(part: Any) -> Any:
        """Without the costates of absent states, which were not solved for."""
        groups = (key for key in ("costates", "current_costates") if hasattr(part, key))
        own = {
            key: {n: v for n, v in getattr(part, key).items() if n not in outcome.absent} for key in groups
        }
        return replace(part, **own)

    return replace(
        result,
        infinite_horizon=True,
        final_time=None,
        reason=result.reason
        + f"; {gone} can never leave zero, and no costate is given for that" * bool(gone),
        value_function=outcome.value_function,
        direct=with_tail(result.direct, evidence.direct),
        indirect=with_tail(result.indirect, evidence.indirect),
        replay=with_tail(result.replay, evidence.direct or evidence.indirect, replayed=True),
        indirect_replay=with_tail(result.indirect_replay, evidence.indirect, replayed=True),
        sensitivities=tuple(s for s in result.sensitivities if s.parameter in parameters),
        steady_state=known(in_user_terms(plain, steady, system.end, evidence.objective)) if steady else None,
        other_steady_states=tuple(
            known(in_user_terms(plain, s, system.end, cost)) for s, cost in outcome.others
        ),
    )
