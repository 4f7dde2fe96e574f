"""A Pyomo ExternalFunction, as a shape of a programme."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import casadi as ca
import numpy as np

from bolza.problem.compile import Array
from bolza.readers.pyomo.blame import describe, for_user, is_models_fault
from bolza.readers.pyomo.internals import takes_own_number

# Relative steps of central differences, each near the best balance of rounding and truncation.
_STEPS = {1: 6e-6, 2: 1e-4}


class _Callback(ca.Callback):
    def __init__(
        self,
        function: Callable[..., Any],
        inputs: list[int],
        outputs: int,
        refused: Callable[[Exception], None],
    ) -> None:
        super().__init__()
        self._refused = refused
        self._function, self._inputs, self._outputs = function, inputs, outputs
        self.construct("external", {})

    def get_n_in(self) -> int:
        return len(self._inputs)

    def get_sparsity_in(self, index: int) -> ca.Sparsity:
        return ca.Sparsity.dense(self._inputs[index])

    def get_sparsity_out(self, _: int) -> ca.Sparsity:
        return ca.Sparsity.dense(self._outputs)

    def eval(self, arguments: list[ca.DM]) -> list[Array]:
        try:
            found = self._function(*(argument.full().ravel() for argument in arguments))
            return [for_user(np.asarray, found, dtype=float).ravel()]
        except Exception as error:  # outside its domain, or past its table: IPOPT then takes a shorter step
            if not is_models_fault(error):
                raise
            self._refused(error)
            return [np.full(self._outputs, np.nan)]


class ExternalShape:
    """Has the members of `Shape`. Derivatives are the function's own if it has them, else differences.

    `kinds` says of each argument whether it is a variable, a number or one of the `words`.
    `refusal` describes the last exception that the function raised.
    """

    def __init__(self, function: Any, kinds: tuple[str, ...], words: tuple[str, ...]) -> None:
        self._function, self._kinds, self._words = function, kinds, words
        self._varying = [place for place, kind in enumerate(kinds) if kind == "variable"]
        self.refusal = ""
        self.inputs, self.outputs = len(self._varying), 1
        self.jacobian_pattern = ca.Sparsity.dense(1, self.inputs)
        self.hessian_pattern = ca.Sparsity.dense(self.inputs, self.inputs)
        self.mapped: dict[int, list[ca.Function]] = {}
        widths = [self.inputs, kinds.count("number") + 1]
        self.value = _Callback(lambda v, c: self._derivative(0, v, c), widths, 1, self._refused)
        self.jacobian = _Callback(lambda v, c: self._derivative(1, v, c), widths, self.inputs, self._refused)
        self.hessian = _Callback(
            lambda v, c, w: w[0] * self._derivative(2, v, c), [*widths, 1], self.inputs**2, self._refused
        )

    def _refused(self, error: Exception) -> None:
        self.refusal = f"the ExternalFunction {self._function.name} raised an error ({describe(error)})"

    def _derivative(self, order: int, variables: Array, numbers: Array) -> Any:
        sources = {
            "variable": iter(variables.tolist()),
            "number": iter(numbers.tolist()),
            "word": iter(self._words),
        }
        arguments = [next(sources[kind]) for kind in self._kinds]
        if takes_own_number(self._function):
            arguments[-1] = int(arguments[-1])
        if order == 0:
            return for_user(self._function.evaluate, arguments)
        try:
            found = for_user(self._function.evaluate_fgh, arguments, fgh=order)[order]
        except RuntimeError:  # it was declared without this derivative
            steps = np.diag(_STEPS[order] * np.maximum(abs(variables), 1e-3))
            pairs = (
                [self._derivative(order - 1, variables + side * s, numbers) for side in (1, -1)]
                for s in steps
            )
            return np.array(
                [(up - down) / (2 * step) for (up, down), step in zip(pairs, steps.diagonal(), strict=True)]
            )
        if order == 1:
            return np.array(found)[self._varying]
        packed = [max(i, j) * (max(i, j) + 1) // 2 + min(i, j) for i in self._varying for j in self._varying]
        return np.array(found)[packed]
