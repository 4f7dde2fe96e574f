"""The linear recurrence y[k+1] = Φ[k]·y[k] + G[k]·θ + c[k], reduced to a relation between its two ends.

Multiplying the Φ together, as shooting does, overflows on a long unstable horizon. Eliminating every
other y with orthogonal transformations is stable whatever the growth (S. J. Wright, "Stable parallel
algorithms for two-point boundary value problems"), and each level is one batched QR factorisation.
"""

from __future__ import annotations

import numpy as np

from bolza.problem.compile import Array


class Chain:
    """`relation` · (y[0], y[K], θ) = the first result of `reduce(c)`."""

    def __init__(self, transition: Array, forcing: Array) -> None:
        d = self.d = transition.shape[1]
        rows = np.concatenate([-transition, np.broadcast_to(np.eye(d), transition.shape), -forcing], axis=2)
        self._norms = np.abs(rows).max(axis=2)
        rows /= self._norms[..., None]
        self._levels: list[tuple[Array, Array, Array]] = []
        while len(rows) > 1:
            pairs = len(rows) // 2
            even, odd = rows[: 2 * pairs : 2], rows[1 : 2 * pairs : 2]
            q, r = np.linalg.qr(np.concatenate([even[..., d : 2 * d], odd[..., :d]], axis=1), mode="complete")
            others = np.concatenate([even, odd], axis=1)
            others[:, :d, d : 2 * d] = others[:, d:, :d] = 0
            rotation = q.transpose(0, 2, 1)
            others = rotation @ others
            self._levels.append((rotation, np.linalg.inv(r[:, :d]), others[:, :d]))
            rows = np.concatenate([others[:, d:], rows[2 * pairs :]])
        self.relation: Array = rows[0]

    def reduce(self, offsets: Array) -> tuple[Array, list[Array]]:
        """The relation's right-hand side, and what `expand` needs."""
        right, kept = offsets / self._norms, []
        for rotation, _, _ in self._levels:
            pairs = len(rotation)
            turned = (rotation @ right[: 2 * pairs].reshape(pairs, -1, 1))[..., 0]
            kept.append(turned[:, : self.d])
            right = np.concatenate([turned[:, self.d :], right[2 * pairs :]])
        return right[0], kept

    def expand(self, kept: list[Array], first: Array, last: Array, theta: Array) -> Array:
        """Every y, from the two ends."""
        y = np.array([first, last])
        for (_, inverse, others), right in zip(reversed(self._levels), reversed(kept), strict=True):
            pairs = len(right)
            known = np.hstack([y[:pairs], y[1 : pairs + 1], np.broadcast_to(theta, (pairs, len(theta)))])
            middle = (inverse @ (right[..., None] - others @ known[..., None]))[..., 0]
            y = np.concatenate([np.stack([y[:pairs], middle], axis=1).reshape(2 * pairs, -1), y[pairs:]])
        return y
