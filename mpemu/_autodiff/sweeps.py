"""Derivatives of a recorded call, by sweeps over its tape."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from mpemu._array import Array
from mpemu._autodiff.split import Split
from mpemu._autodiff.steps import Rows, Step, steps_to
from mpemu._autodiff.tape import Ids, Tape

# Directions are taken in blocks with at most this many tangents in all, which bounds the memory.
_HELD = 2**20


class Recording:
    """The results y of one call, whose derivatives by x have x's axis last."""

    def __init__(self, tape: Tape, outputs: Ids) -> None:
        self._tape, self._outputs = tape, np.asarray(outputs)
        self._n = len(tape.variables)

    @property
    def value(self) -> Array:
        return self._tape.value(self._outputs)

    def __getitem__(self, key: np.ndarray) -> "Recording":
        return Recording(self._tape, self._outputs[key])

    def half_squared_norm(self) -> "Recording":
        """Return ½ y·y."""
        tape, y = self._tape, self._outputs
        two = tape.add(tape.arithmetic.array(2)._stored)
        return Recording(tape, tape.apply("divide", tape.product(y[None], y[:, None]), two)[0, 0])

    def weighted(self, weights: Array) -> "Recording":
        """Return weights @ y."""
        tape, y = self._tape, self._outputs
        product = tape.product(tape.add(weights._stored)[None], y if y.ndim > 1 else y[:, None])
        return Recording(tape, product.reshape(y.shape[1:]))

    @cached_property
    def _first_order(self) -> tuple[list[Step], np.ndarray]:
        return steps_to(self._tape, self._outputs, 1)

    def jacobian(self) -> Array:
        steps, rows = self._first_order
        outputs = np.ravel(rows[self._outputs])

        def forward(steps: list[Step], wanted: np.ndarray) -> Array:
            return np.concatenate([block[wanted] for block in self._tangents(steps, rows)], -1)

        split = Split(steps, rows, outputs, self._n)
        if not split.saves_work:
            return forward(steps, outputs).reshape(*self._outputs.shape, self._n)
        W = split.reverse(self._tape.arithmetic)
        J, others = W[:, : self._n], split.columns[self._n :]
        if len(others):
            J = J + W[:, self._n :] @ forward(split.shared_steps, others)
        return J.reshape(*self._outputs.shape, self._n)

    def gradient(self, weights: Array | None = None) -> Array:
        """Return Σ weights[j] ∇y_j, or ∇y for a scalar."""
        return self._adjoint(*self._first_order, weights)[1 : self._n + 1, 0].copy()

    def hessian(self, weights: Array | None = None) -> Array:
        """Return Σ weights[j] ∇²y_j, or ∇²y for a scalar: the tangents of the gradient."""
        steps, rows = steps_to(self._tape, self._outputs, 2)
        adjoint, blocks = self._adjoint(steps, rows, weights), []
        for tangents in self._tangents(steps, rows):
            changes = np.zeros_like(tangents)
            for step in reversed(steps):
                step.backward(changes)
                step.curve(adjoint, tangents, changes)
            blocks.append(changes[1 : self._n + 1].copy())
        H = np.concatenate(blocks, -1)
        return np.where(np.tri(self._n, dtype=bool), H, H.T)

    def _adjoint(self, steps: list[Step], rows: np.ndarray, weights: Array | None) -> Array:
        arithmetic = self._tape.arithmetic
        adjoint = arithmetic.zeros((rows.max() + 1, 1))
        seed = arithmetic.ones(()) if weights is None else weights
        Rows(np.asarray(rows[self._outputs])).increase(adjoint, seed)
        for step in reversed(steps):
            step.backward(adjoint)
        return adjoint

    def _tangents(self, steps: list[Step], rows: np.ndarray) -> Iterator[Array]:
        count = rows.max() + 1
        width = max(_HELD // count, 1)
        for first in range(0, self._n, width):
            directions = np.arange(first, min(first + width, self._n))
            tangents = self._tape.arithmetic.zeros((count, len(directions)))
            tangents[1 + directions, directions - first] = 1
            for step in steps:
                step.forward(tangents)
            yield tangents
