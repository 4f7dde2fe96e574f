"""Reference values for four cost-effectiveness studies, written to expected.json beside this file.

Every subset of the controls is optimised by a forward-backward sweep with RK4, the others held at 0.
The controls live on the nodes and the midpoints, where states and adjoints are cubic Hermite values.
Going from 1000 to 2000 steps changes no objective by more than 2e-10, relatively, and no effect, cost or
ratio by more than 5e-7. The kinks where a control meets a bound limit the latter.
"""

import json
from itertools import combinations, pairwise
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import sympy as sp

STEPS = 2000
t, u1, u2, u3 = sp.symbols("t u1 u2 u3")


def three_measures():
    S, Y = sp.symbols("S Y")  # The recovered affect nothing, and are left out.
    incidence = (1 - u1) * 0.4 * S * Y / 1000
    return SimpleNamespace(
        rates={S: -incidence - u2 * S, Y: incidence - (0.15 + u3) * Y},
        initial=[980, 20],
        end=60,
        upper={u1: 0.4, u2: 0.03, u3: 0.1},
        discount=0,
        sign=1,
        running=Y + (900 * u1**2 + 30000 * u2**2 + 3000 * u3**2) / 2,
        terminal=sp.S.Zero,
        effect=incidence,
        cost=40 * u1 + 2 * u2 * S + 6 * u3 * Y,
        texts={"effect": "incidence", "cost": "spending", "better": "less"},
    )


def discounted_endemic():
    U, C = sp.symbols("U C")
    incidence = (1 - u1) * 0.55 * (1 - U - C) * (U + 0.25 * C)
    return SimpleNamespace(
        rates={U: incidence - (0.15 + u2 + 0.03) * U, C: (0.15 + u2) * U - (0.3 + 0.03) * C},
        initial=[0.12, 0.03],
        end=25,
        upper={u1: 0.5, u2: 0.4},
        discount=0.035,
        sign=1,
        running=100 * U + 40 * C + 90 * u1**2 + 50 * u2**2,
        terminal=sp.S.Zero,
        effect=U + 0.4 * C,
        cost=90 * u1**2 + 50 * u2**2 + 20 * C,
        texts={"effect": "U + 0.4*C", "cost": "90*u1^2 + 50*u2^2 + 20*C", "better": "less"},
    )


def crop_pest():
    x, y = sp.symbols("x y")
    grazing, harvest = 0.25 * x * y / (4 + x), 0.12 * x
    spending = 20 * u1**2 + 1.5 * u2**2 + 6 * u3**2
    return SimpleNamespace(
        rates={
            x: 0.5 * (1 + u3) * x * (1 - x / 10) - grazing - harvest,
            y: 0.3 * (1 - u2) + 1.6 * grazing - (0.1 + u1 + 0.02 * y) * y,
        },
        initial=[3, 1],
        end=20,
        upper={u1: 0.25, u2: 0.8, u3: 0.4},
        discount=0,
        sign=-1,
        running=10 * harvest - spending,
        terminal=2 * x,
        effect=harvest,
        cost=spending,
        texts={"effect": "harvest", "cost": "20*u1^2 + 1.5*u2^2 + 6*u3^2", "better": "more"},
    )


def malaria():
    Sh, Eh, Ih, Rh, Sv, Iv = sp.symbols("Sh Eh Ih Rh Sv Iv")
    mu, bites, death = 1 / (65 * 365), (1 - u1) * 0.4 / (Sh + Eh + Ih + Rh), 1 / 14 + 0.1 * u3
    hosts, vectors = bites * 0.05 * Sh * Iv, bites * 0.3 * Sv * Ih
    treated, spending = (0.01 + 0.1 * u2 / (1 + 0.01 * Ih)) * Ih, 400 * u1**2 + 200 * u2**2 + 300 * u3**2
    return SimpleNamespace(
        rates={
            Sh: 10 - hosts - mu * Sh + 0.003 * Rh,
            Eh: hosts - (0.1 + mu) * Eh,
            Ih: 0.1 * Eh - treated - (mu + 0.001) * Ih,
            Rh: treated - (0.003 + mu) * Rh,
            Sv: 1000 - vectors - death * Sv,
            Iv: vectors - death * Iv,
        },
        initial=[9000, 500, 300, 200, 13000, 1000],
        end=120,
        upper={u1: 0.9, u2: 1, u3: 1},
        discount=0,
        sign=1,
        running=Eh + Ih + 0.1 * Iv + spending,
        terminal=sp.S.Zero,
        effect=hosts,
        cost=spending,
        texts={"effect": "inc", "cost": "400*u1^2 + 200*u2^2 + 300*u3^2", "better": "less"},
    )


def rk4(rate, y, inputs, h):
    """Values at nodes and midpoints, for inputs that are given at both."""
    inputs = inputs.tolist()
    k1, path = rate(*y, *inputs[0]), [y]
    for middle, end in zip(inputs[1::2], inputs[2::2], strict=True):
        k2 = rate(*[v + h / 2 * k for v, k in zip(y, k1, strict=True)], *middle)
        k3 = rate(*[v + h / 2 * k for v, k in zip(y, k2, strict=True)], *middle)
        k4 = rate(*[v + h * k for v, k in zip(y, k3, strict=True)], *end)
        new = [v + h / 6 * (a + 2 * b + 2 * c + d) for v, a, b, c, d in zip(y, k1, k2, k3, k4, strict=True)]
        slope = rate(*new, *end)
        path += [[(v + w) / 2 + h / 8 * (a - b) for v, w, a, b in zip(y, new, k1, slope, strict=True)], new]
        y, k1 = new, slope
    return np.array(path)


def solve(model, active, steps, start):
    """The optimum's three totals. The sweep begins at the share `start` of the upper bounds."""
    x, u = list(model.rates), list(model.upper)
    p = sp.symbols(f"p:{len(x)}")
    weight = sp.exp(-model.discount * t)
    H = model.sign * weight * model.running + sum(p[k] * model.rates[v] for k, v in enumerate(x))
    terminal = weight * model.terminal
    forward = sp.lambdify([*x, *u], list(model.rates.values()), "math", cse=True)
    backward = sp.lambdify([*p, *x, *u, t], [-H.diff(v) for v in x], "math", cse=True)
    final = sp.lambdify([*x, t], [model.sign * terminal.diff(v) for v in x], "math")
    # H is a convex quadratic in each control, with no cross terms, so clipping gives its minimum.
    stationary = sp.lambdify([*p, *x, t], [-H.diff(v).subs(v, 0) / H.diff(v, 2) for v in u])

    h, times = model.end / steps, np.linspace(0, model.end, 2 * steps + 1)
    upper = np.array([model.upper[v] if v in active else 0.0 for v in u])
    controls = np.tile(start * upper, (len(times), 1))
    damping, previous = 0.6, np.inf
    for _ in range(2000):
        states = rk4(forward, model.initial, controls, h)
        inputs = np.column_stack([states, controls, times])
        adjoints = rk4(backward, final(*states[-1].tolist(), model.end), inputs[::-1], -h)[::-1]
        change = np.clip(np.column_stack(stationary(*adjoints.T, *states.T, times)), 0, upper) - controls
        size = np.abs(change).max()
        if size < 1e-11:
            break
        if size > 0.95 * previous:
            damping = max(0.8 * damping, 0.15)
        controls, previous = controls + damping * change, size
    else:
        raise RuntimeError("the sweep did not converge")

    def total(rate):
        values = sp.lambdify([*x, *u, t], weight * rate)(*inputs.T) + 0 * times
        return float(h / 6 * (values[:-1:2] + 4 * values[1::2] + values[2::2]).sum())

    salvage = float(terminal.subs({**dict(zip(x, states[-1], strict=True)), t: model.end}))
    return {
        "objective": total(model.running) + salvage,
        "effect": total(model.effect),
        "cost": total(model.cost),
    }


def rank(rows, better):
    """Add the average and incremental ratios and the kind of dominance to each row."""
    base, sign = rows["none"], 1 if better == "more" else -1
    gain = {name: sign * (row["effect"] - base["effect"]) for name, row in rows.items()}
    cost = {name: row["cost"] - base["cost"] for name, row in rows.items()}

    def slope(a, b):
        return (cost[b] - cost[a]) / (gain[b] - gain[a])

    for name, row in rows.items():
        others = [other for other in rows if other != name]
        pairs = [(a, b) for a in others for b in others if gain[a] < gain[name] < gain[b]]
        strong = any(gain[other] >= gain[name] and cost[other] <= cost[name] for other in others)
        extended = any(slope(a, name) > slope(name, b) for a, b in pairs)
        row["acer"] = slope("none", name) if gain[name] > 0 else None
        row["icer"] = None
        row["dominated"] = "strong" if strong else "extended" if extended else None
    frontier = sorted((name for name in rows if not rows[name]["dominated"]), key=gain.get)
    for before, name in pairwise(frontier):
        rows[name]["icer"] = slope(before, name)
    return rows


def study(model, steps, start):
    subsets = [s for size in range(len(model.upper) + 1) for s in combinations(model.upper, size)]
    rows = {"+".join(map(str, s)) or "none": solve(model, s, steps, start) for s in subsets}
    return rank(rows, model.texts["better"])


def main():
    expected = {}
    for build in (three_measures, discounted_endemic, crop_pest, malaria):
        stem, model = build.__name__.replace("_", "-"), build()
        # The two runs start from opposite bounds, so a second optimum could show as a difference too.
        coarse, fine = study(model, STEPS // 2, start=1), study(model, STEPS, start=0)
        assert all(coarse[name]["dominated"] == row["dominated"] for name, row in fine.items())
        for key in ("objective", "effect", "cost", "acer", "icer"):
            change = max(abs(coarse[name][key] / row[key] - 1) for name, row in fine.items() if row[key])
            print(f"{stem}: halving the step changes {key} by at most {change:.1e}, relatively")
        expected[stem] = {**model.texts, "strategies": fine}
    Path(__file__).with_name("expected.json").write_text(json.dumps(expected, indent=2) + "\n")


if __name__ == "__main__":
    main()
