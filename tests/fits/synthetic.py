"""Seeded synthetic data, and least squares on them by SciPy alone."""

from itertools import pairwise

import numpy as np
from scipy.integrate import solve_ivp
from scipy.optimize import brentq, least_squares
from scipy.stats import f as fisher

LOGISTIC = """
parameters = { r = 1.5, K = 30 }
time.end = 12
states.x = { rate = "r*x*(1 - x/K)", initial = 3 }
"""


def logistic(t, r, K, first):
    return K / (1 + (K / first - 1) * np.exp(-r * t))


def noisy(values, spread, seed=0, lognormal=False):
    noise = spread * np.random.default_rng(seed).standard_normal(np.shape(values))
    return values * np.exp(noise) if lognormal else values + noise


def integrate(rates, first, times):
    """From times[0], and afresh from each of the others, so that an input may jump there."""
    path = [np.array(first, dtype=float)]
    for k, span in enumerate(pairwise(times)):
        path.append(solve_ivp(rates, span, path[-1], "DOP853", args=(k,), rtol=1e-12, atol=1e-12).y[:, -1])
    return np.array(path)


class Reference:
    """The least squares of `residuals(values)`, from a start near the answer."""

    def __init__(self, residuals, start):
        self.residuals = residuals
        found = self._least(residuals, start)
        self.values, self.objective = found.x, 2 * found.cost
        self.freedom = len(found.fun) - len(start)
        self.covariance = np.linalg.inv(found.jac.T @ found.jac) * self.objective / self.freedom
        self.errors = np.sqrt(np.diag(self.covariance))

    @staticmethod
    def _least(residuals, start):
        return least_squares(
            residuals, start, "3-point", x_scale="jac", diff_step=1e-5, xtol=1e-14, ftol=1e-14, gtol=None
        )

    def end(self, index, beyond):
        """Of the profile interval, between the estimate and a value that lies `beyond` it."""
        limit = self.objective * (1 + fisher.ppf(0.95, 1, self.freedom) / self.freedom)

        def excess(value):
            found = self._least(
                lambda rest: self.residuals(np.insert(rest, index, value)), np.delete(self.values, index)
            )
            return 2 * found.cost - limit

        return brentq(excess, self.values[index], beyond, rtol=1e-9)


CATCHES = np.round(np.interp(np.arange(25), [0, 6, 12, 15, 24], [30, 130, 135, 70, 75]))


def stock(r, K):
    """Schaefer's model under CATCHES, each held for its year."""
    return integrate(lambda t, B, k: r * B * (1 - B / K) - CATCHES[k], [K], np.arange(25.0))[:, 0]


def catch_table():
    """The text of examples/catches.csv."""
    index = noisy(0.002 * stock(0.4, 1000), 0.1, seed=3, lognormal=True)
    rows = (
        f"{year},{catch:g},{value:.3g}\n"
        for year, (catch, value) in enumerate(zip(CATCHES, index, strict=True))
    )
    return (
        "Synthetic: Schaefer's model with r = 0.4; K = 1000; q = 0.002 and errors of 10 %\nyear,catch,cpue\n"
        + "".join(rows)
    )
