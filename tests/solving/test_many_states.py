"""Systems that are large enough for the sparse and the banded solvers, against Riccati's equation."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from solving.problems import state

import bolza

N = 22


@pytest.mark.parametrize("diffusion", [1.0, 400.0], ids=["mild", "stiff"])
def test_a_rod_that_is_heated_at_one_end(model, diffusion):
    flow = diffusion * (np.eye(N, k=1) + np.eye(N, k=-1) - 2 * np.eye(N))
    first = np.sin(np.pi * np.arange(1, N + 1) / (N + 1))

    def riccati(_, entries):
        cost = entries.reshape(N, N)
        return (flow.T @ cost + cost @ flow + np.eye(N) - np.outer(cost[0], cost[0])).ravel()

    cost = solve_ivp(riccati, (0, 1), np.zeros(N * N), rtol=1e-11, atol=1e-13).y[:, -1].reshape(N, N)
    rates = [" + ".join(f"({a})*x{j}" for j, a in enumerate(row) if a) for row in flow]
    states = {f"x{i}": state(rate + " + u" * (i == 0), first[i]) for i, rate in enumerate(rates)}
    result = bolza.solve(model(1, states, {"u": {}}, " + ".join(f"{name}^2" for name in [*states, "u"])))
    assert (result.verdict, result.optimality) == ("verified", "global")
    assert result.objective == pytest.approx(first @ cost @ first, rel=1e-8)
