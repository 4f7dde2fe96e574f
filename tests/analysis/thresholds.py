"""Problems with one state and an infinite horizon, and their value functions, calculated without bolza.

Where the control is smooth, a branch is a stable manifold of the canonical system, with V = H/δ.
Where it is bang-bang, a branch is a most rapid approach, whose profit is integrated in time.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, partial
from itertools import pairwise

import numpy as np
import sympy as sp
from scipy.integrate import quad, solve_ivp
from scipy.optimize import brentq, fsolve

X, LAM = sp.symbols("x lam")
FINE = {"method": "DOP853", "rtol": 1e-13, "atol": 1e-20, "dense_output": True}


@dataclass
class Rest:
    """A steady state. `value` gives that of the best path from x to it, or NaN; None if it repels."""

    x: float
    controls: dict
    costate: float
    running: float
    value: Callable | None = None


@dataclass
class Case:
    text: str
    rests: list
    starts: tuple
    sign: int = 1  # 1 to maximise
    weak: float | None = None  # the threshold, where it is no crossing of two values

    def best(self, x):
        values = [(rest.value(x), rest) for rest in self.rests if rest.value]
        return max((pair for pair in values if np.isfinite(pair[0])), key=lambda pair: self.sign * pair[0])

    def threshold(self):
        low, high = min(self.starts), max(self.starts)
        below = self.best(low)[1]
        if self.weak is not None or self.best(high)[1] is below:
            return self.weak
        return brentq(lambda x: 1 if self.best(x)[1] is below else -1, low, high, xtol=1e-12 * (high - low))


def model(rate, running, discount, controls, bounds="", sense="maximize", more=""):
    """The text of a model file, with START for the initial value."""
    return (
        f'{more}time.end = inf\nstates.x = {{ rate = "{rate}", initial = START{bounds} }}\n'
        + "".join(f"controls.{name} = {{ {limits} }}\n" for name, limits in controls.items())
        + f'objective = {{ sense = "{sense}", running = "{running}", discount = {discount} }}\n'
    )


class Canonical:
    """x' = f, λ' = δλ − ∂H/∂x, with the controls that optimise H given as functions of (x, λ)."""

    def __init__(self, rate, running, discount, law):
        f, cost, self.discount, self.law = sp.sympify(rate), sp.sympify(running), discount, law
        self.names = list(law(1.0, 1.0))
        parts = [f, discount * LAM - (cost + LAM * f).diff(X), cost]
        self.parts = sp.lambdify([X, LAM, *sp.symbols(self.names)], parts, "math")

    def at(self, z):
        return self.parts(*z, *self.law(*z).values())

    def field(self, z):
        return np.array(self.at(z)[:2])

    def manifold(self, start):
        """V(x) on the path that leads to `start`, back to where it turns."""
        events = [lambda _, z: self.field(z)[0], lambda _, z: abs(z[0]) - 9, lambda _, z: abs(z[1]) - 1e9]
        for event in events:
            event.terminal = True
        path = solve_ivp(lambda _, z: self.field(z), (0, -2e4), start, events=events, **FINE)

        def value(x):
            if (path.y[0, 0] - x) * (path.y[0, -1] - x) > 0:
                return np.nan
            z = path.sol(brentq(lambda t: path.sol(t)[0] - x, path.t[-1], 0, xtol=1e-14))
            rate, _, cost = self.at(z)
            return (cost + z[1] * rate) / self.discount

        return value

    def rest(self, guess):
        z = fsolve(self.field, guess, xtol=1e-13, full_output=True)[0]
        assert np.abs(self.field(z)).max() < 1e-12
        rest = Rest(z[0], self.law(*z), z[1], self.at(z)[2])
        slopes = np.transpose([self.field(z + d) - self.field(z - d) for d in 1e-6 * np.eye(2)])
        rates, vectors = np.linalg.eig(slopes)
        if rates.real.min() < 0:
            away = 1e-7 * vectors[:, rates.argmin()]
            left, right = self.manifold(z - away), self.manifold(z + away)
            rest.value = lambda x: np.fmax(left(x), right(x))
        return rest

    def rests(self, costate, low, high):
        """All steady states on a curve λ(x) along which one of the two rates is zero."""

        def misfit(x):
            return self.field([x, costate(x)]).sum()

        cells = [cell for cell in pairwise(np.linspace(low, high, 800)) if np.prod([*map(misfit, cell)]) < 0]
        roots = ([x, costate(x)] for x in (brentq(misfit, *cell) for cell in cells))
        return [self.rest(z) for z in roots if abs(self.field(z)[0]) < 1e-6]


def lake(b, c, discount, starts, weak=False, dredging=None):
    """Mäler, Xepapadeas and de Zeeuw's shallow lake, perhaps with dredging at a quadratic cost."""
    rate, running = f"u - {b}*x + x^2/(1 + x^2)", f"log(u) - {c}*x^2"
    controls = {"u": "min = 0.001, max = 1"}
    if dredging:
        rate, running, controls = f"{rate} - v", f"{running} - {dredging}*v^2/2", controls | {"v": "min = 0"}

    def law(x, lam):
        loading = {"u": max(1 / max(-lam, 1), 0.001)}
        return loading | ({"v": max(-lam / dredging, 0)} if dredging else {})

    def costate(x):  # at which x' = 0
        net = b * x - x * x / (1 + x * x)
        return -2 / max(net + (net**2 + 4 / (dredging or np.inf)) ** 0.5, 0.002)

    rests = Canonical(rate, running, discount, law).rests(costate, 0.01, 4)
    return Case(model(rate, running, discount, controls), rests, starts, weak=rests[1].x if weak else None)


def rescaled_lake():
    """The lake as a cost, with the state in units of 1e-6, the control of 1e4, time of 1e-3, cost of 1e-8."""
    plain = CASES["lake"]()
    rate = "1000*(10000*u - 0.65*x/1e6 + x^2/(1e12 + x^2))"
    text = model(rate, "1e5*(0.5*(x/1e6)^2 - log(10000*u))", 3e-5, {"u": "min = 1e-7, max = 1e-4"})

    def rescaled(r):
        value = r.value and (lambda x: -1e8 * r.value(x / 1e6))
        return Rest(1e6 * r.x, {"u": r.controls["u"] / 1e4}, -100 * r.costate, -1e5 * r.running, value)

    return Case(text.replace("maximize", "minimize"), [*map(rescaled, plain.rests)], (7e5, 9e5), -1)


def growth():
    """Skiba's convex-concave production. Near the poverty trap x = 0, consumption is (0.1 + 2δ)·x."""
    rate, running = "0.4*x^2/(1 + x^2) - 0.1*x - c", "2*sqrt(c)"
    system = Canonical(rate, running, 0.05, lambda x, lam: {"c": lam**-2})
    trap = Rest(0.0, {"c": 0.0}, np.inf, 0.0, system.manifold([1e-9, (0.2e-9) ** -0.5]))
    rests = system.rests(lambda x: (0.4 * x * x / (1 + x * x) - 0.1 * x) ** -0.5, 0.28, 3.5)
    return Case(model(rate, running, 0.05, {"c": "min = 0"}, ", min = 0"), [trap, *rests], (0.2, 0.6))


def market():
    """A falling price, and an Allee effect. The last fish is caught in finite time, where H = 0."""
    rate, running = "x*(x - 0.2)*(1 - x) - h", "h - h^2"
    system = Canonical(rate, running, 0.1, lambda x, lam: {"h": max((1 - lam) / 2, 0)})
    extinct = Rest(0.0, {"h": 0.0}, 1.0, 0.0, system.manifold([1e-14, 1 - 1e-7]))
    rests = system.rests(lambda x: 1 - 2 * x * (x - 0.2) * (1 - x), 0.21, 0.99)
    return Case(model(rate, running, 0.1, {"h": "min = 0"}, ", min = 0"), [extinct, *rests], (0.205, 0.5))


def two_fuels():
    """Two controls in a disc push the state between two wells, of which the left is the deeper."""
    rate, running = "u + 2*v - 0.1*x", "(x^2 - 1)^2 + 0.2*x + (u^2 + v^2)/2"

    def law(x, lam):
        push = np.clip(-lam, -0.3 / 5**0.5, 0.3 / 5**0.5)
        return {"u": push, "v": 2 * push}

    rests = Canonical(rate, running, 0.5, law).rests(lambda x: -0.02 * x, -2, 2)
    more = 'constraints.path = ["u^2 + v^2 <= 0.09"]\n'
    return Case(model(rate, running, 0.5, {"u": "", "v": ""}, "", "minimize", more), rests, (0.0, 0.6), -1)


def undiscounted():
    """x' = u at the cost u² + g², so that |V'| = 2·|g|."""

    def value(target, x):
        return abs(quad(lambda y: 2 * abs(y * y - 1) * np.exp(y / 2), target, x, epsabs=1e-13)[0])

    rests = [Rest(x, {"u": 0.0}, 0.0, 0.0, partial(value, x)) for x in (-1.0, 1.0)]
    return Case(model("u", "u^2 + (x^2 - 1)^2*exp(x)", 0, {"u": ""}, "", "minimize"), rests, (0.0, 0.3), -1)


def fishery(allee, discount, cost, most, starts, form="effort", weak=False):
    """Clark's fishery with depensation: the catch is E·x, or h, and each fish earns 1 − cost/x."""
    natural = f"x*(x - {allee})*(1 - x)"
    grow, margin = sp.sympify(natural), 1 - cost / X
    rule = sp.lambdify(X, (margin * grow).diff(X) - discount * margin)  # the golden rule
    grow = sp.lambdify(X, grow)
    name, per_unit = ("h", lambda x: 1.0) if form == "harvest" else ("E", lambda x: x)

    def approach(target, then, x):
        u = most if x > target else 0.0
        if u == 0 and grow(x) <= 0:
            return np.nan

        def rates(t, z):
            catch = u * per_unit(z[0])
            return [grow(z[0]) - catch, np.exp(-discount * t) * (catch - cost * u)]

        def arrival(t, z):
            return z[0] - target

        arrival.terminal = True
        path = solve_ivp(rates, (0, 40 / discount), [x, 0], events=arrival, **FINE)
        return path.y[1, -1] + np.exp(-discount * path.t[-1]) * then

    def mined(x):  # fish while it pays, then leave the rest to die
        return approach(cost, 0.0, x) if x > cost else 0.0

    x = brentq(rule, (1 + allee) / 3 + 0.05, 1, xtol=1e-15)
    profit = (1 - cost / x) * grow(x)
    golden = Rest(
        x, {name: grow(x) / per_unit(x)}, 1 - cost / x, profit, partial(approach, x, profit / discount)
    )
    extinct = Rest(0.0, {name: 0.0}, float(not cost), 0.0, mined)
    rate, running = (f"{natural} - h", "h") if name == "h" else (f"{natural} - E*x", f"(x - {cost})*E")
    more = 'constraints.path = ["h <= 0.8*x"]\n' if form == "quota" else ""
    controls = {name: f"min = 0, max = {most}"}
    if form == "quota":  # the same fishery in terms of its catch
        rate, running, controls = f"{natural} - h", "h", {"h": "min = 0"}
        golden.controls, extinct.controls = {"h": grow(x)}, {"h": 0.0}
    text = model(rate, running, discount, controls, ", min = 0", more=more)
    return Case(text, [extinct, golden], starts, weak=allee if weak else None)


CASES = {
    name: cache(make)
    for name, make in {
        "lake": partial(lake, 0.65, 0.5, 0.03, (0.8, 0.9)),
        "lake-weak": partial(lake, 0.55, 3.0, 0.3, (0.7, 0.8), weak=True),
        "lake-near-fold": partial(lake, 0.55, 3.53, 0.3, (0.85, 0.96), weak=True),
        "lake-focus": partial(lake, 0.55, 2.2, 0.2, (0.8, 0.93)),
        "lake-dominated": partial(lake, 0.55, 1.0, 0.03, (0.2, 1.8)),
        "lake-irreversible": partial(lake, 0.48, 1.0, 0.03, (0.5, 1.2)),
        "lake-dredged": partial(lake, 0.6, 0.5, 0.03, (0.5, 1.4), dredging=2000),
        "lake-rescaled": rescaled_lake,
        "growth": growth,
        "market": market,
        "two-fuels": two_fuels,
        "undiscounted": undiscounted,
        "effort": partial(fishery, 0.25, 0.05, 0.1, 0.8, (0.2, 0.26, 0.4, 0.9)),
        "harvest": partial(fishery, 0.2, 0.1, 0, 0.5, (0.205, 0.45), "harvest"),
        "quota": partial(fishery, 0.2, 0.1, 0, 0.8, (0.205, 0.45), "quota"),
        "critical": partial(fishery, 0.3, 0.005, 0.1, 0.8, (0.29, 0.31), weak=True),
    }.items()
}
