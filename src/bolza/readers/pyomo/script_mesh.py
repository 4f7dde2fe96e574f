"""The mesh that a script gives its own model, as plain data."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal


@dataclass(frozen=True, kw_only=True)
class ScriptMesh:
    """What a script asked of pyomo.dae. Parts of it may belong to the problem that the script states."""

    method: Literal["collocation", "finite_difference"]
    scheme: str  # as in apply_to(scheme=): LAGRANGE-RADAU, LAGRANGE-LEGENDRE, BACKWARD, FORWARD or CENTRAL
    points: int  # ncp, or 1 for finite differences
    edges: tuple[float, ...]  # of the finite elements, with both ends of the horizon
    reduced: tuple[tuple[str, int], ...] = ()  # each Var's full name and ncp, from reduce_collocation_points
    line: int  # where the script discretises
