"""Collocation points on [0, 1], and the matrices that belong to them."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy.polynomial import legendre

from bolza.problem.compile import Array
from bolza.problem.curve import legendre_basis


@dataclass(frozen=True, eq=False)
class Scheme:
    """The state is the polynomial through its values at `nodes`: the element's start, then `tau`."""

    name: str
    tau: Array
    weights: Array  # ∫ p = weights · p(tau)
    integration: Array  # ∫ p from 0 to tau = integration · p(tau)
    differentiation: Array  # p'(tau) = differentiation · p(nodes)
    extrapolation: Array  # p(1) = extrapolation · p(nodes)

    @property
    def degree(self) -> int:
        return len(self.tau)

    @property
    def nodes(self) -> Array:
        return np.append(0.0, self.tau)


@cache
def scheme(name: str, degree: int) -> Scheme:
    """Radau (roots of P_s − P_{s−1}; order 2s − 1) or Legendre (roots of P_s; order 2s), as in pyomo.dae."""
    polynomial = np.eye(degree + 1)[degree] - (name == "radau") * np.eye(degree + 1)[degree - 1]
    roots = np.sort(legendre.legroots(polynomial).real)
    roots -= legendre.legval(roots, polynomial) / legendre.legval(roots, legendre.legder(polynomial))
    tau = (roots + 1) / 2
    if name == "radau":
        tau[-1] = 1.0
    from_points = np.linalg.inv(legendre_basis(tau, degree - 1))
    from_nodes = np.linalg.inv(legendre_basis(np.append(0.0, tau), degree))
    return Scheme(
        name,
        tau,
        weights=from_points[0],
        integration=legendre_basis(tau, degree) @ legendre.legint(from_points, lbnd=-1, scl=0.5),
        differentiation=legendre_basis(tau, degree - 1) @ legendre.legder(from_nodes, scl=2),
        extrapolation=from_nodes.sum(axis=0),
    )
