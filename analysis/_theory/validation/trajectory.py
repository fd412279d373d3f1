"""A run's iterates and steps as the reference sees them, each measured when first asked for."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from mpmath import mpf

from mpemu._number import FloatOrMpf
from mpemu.analysis._io.output.numbers import compact
from mpemu.analysis._io.output.strict_json import plain
from mpemu.analysis._theory.reference.exact import all_finite, norm, product
from mpemu.analysis._theory.reference.minimiser import Minimiser
from mpemu.analysis._theory.reference.reference import Reference
from mpemu.analysis._theory.validation.lipschitz import sample_lipschitz
from mpemu.analysis._theory.validation.prediction import Prediction
from mpemu.solvers import Result

# An approximate figure is kept if it is this many bits above its own error.
_SAFE_BITS = 14


@dataclass(frozen=True)
class StepCheck:
    """The reference's view of the step from iterate `iteration` to the next.

    Attributes
    ----------
    iteration : int
    phi : float
        The backward error ‖Hd + g‖ / (‖H‖‖d‖) of the step d, for the exact H and the computed g.
    nu : float
        φ κ(H), the left side of (3.5).
    mu : float
        L_H ‖H*⁻¹‖ ‖x − x*‖, the left side of (3.6), with the sampled L_H.
    contraction : float
        G of (A.10); infinite where μ or ν reaches 1 and the bound says nothing.
    rate : float
        The observed ‖x₊ − x*‖ / ‖x − x*‖.
    gradient_condition : float
        ‖H‖‖x‖ / ‖g‖, the limit of (3.34) for small perturbations.
    gradient_contraction : float
        P of Appendix B, in ‖g₊‖ ≤ P‖g‖ + limit; infinite where G is.
    gradient_rate : float
        The observed ‖g₊‖ / ‖g‖, for the exact gradients.
    """

    iteration: int
    phi: FloatOrMpf
    nu: FloatOrMpf
    mu: FloatOrMpf
    contraction: FloatOrMpf
    rate: FloatOrMpf
    gradient_condition: FloatOrMpf
    gradient_contraction: FloatOrMpf = math.nan
    gradient_rate: FloatOrMpf = math.nan

    def to_dict(self) -> dict[str, Any]:
        """Return the fields in a form that strict JSON can hold."""
        return plain(self)


class SolveErrors(NamedTuple):
    """How well a step d solves Hd = -g, for the exact H and the computed g."""

    phi: mpf  # the backward error
    nu: mpf  # φ κ(H)
    residual: mpf  # ‖Hd + g‖ / ‖g‖
    hessian_norm: mpf


class Trajectory:
    """The measurements of a run. Without a minimiser, the figures that need one are NaN.

    With a `scale`, the reference, minimiser and prediction are those of the variables x/scale.
    """

    def __init__(
        self,
        result: Result,
        reference: Reference,
        minimiser: Minimiser | None = None,
        prediction: Prediction | None = None,
        scale: np.ndarray | int = 1,
    ) -> None:
        self.result, self.reference, self.ctx = result, reference, reference.ctx
        self.minimiser, self.prediction, self.scale = minimiser, prediction, scale
        self._solves: dict[int, SolveErrors] = {}

    @cached_property
    def points(self) -> list[np.ndarray]:
        """The iterates."""
        return [self.reference.point(entry.x) / self.scale for entry in self.result.history]

    @cached_property
    def distances(self) -> list[mpf]:
        """‖x − x*‖ at each iterate."""
        if self.minimiser is None:
            return [self.ctx.nan] * len(self.result.history)
        return [norm(self.ctx, x - self.minimiser.x) for x in self.points]

    @cached_property
    def errors(self) -> tuple[FloatOrMpf, ...]:
        size = 1 if self.prediction is None else self.prediction.size
        return tuple(compact(distance / size) for distance in self.distances)

    @cached_property
    def gradient_norms(self) -> tuple[FloatOrMpf, ...]:
        return tuple(compact(self._gradient_norm(x)) for x in self.points)

    @cached_property
    def lipschitz(self) -> FloatOrMpf:
        return math.nan if self.minimiser is None else compact(sample_lipschitz(self.minimiser))

    @cached_property
    def steps(self) -> tuple[StepCheck, ...]:
        return tuple(self._step(i) for i in range(self.result.nit))

    def mu(self, distance: mpf) -> mpf:
        """L_H ‖H*⁻¹‖ times a distance from x*."""
        if self.minimiser is None:
            return self.ctx.nan
        return self.minimiser.hessian.inverse_norm * distance * self.lipschitz

    def solve_errors(self, i: int) -> SolveErrors:
        """Measure the step from iterate i."""
        if i not in self._solves:
            self._solves[i] = self._measure_solve(i)
        return self._solves[i]

    def _measure_solve(self, i: int) -> SolveErrors:
        ctx, reference, x = self.ctx, self.reference, self.points[i]
        step = self.result.history[i + 1].step
        assert step is not None
        g = reference.point(self.result.history[i].gradient) * self.scale
        d = reference.point(step) / self.scale
        H = reference.analysed_hessian(x) if all_finite(x) else None
        if H is None or not all_finite(g) or not all_finite(d):
            return SolveErrors(*[ctx.nan] * 4)
        residual, scale = norm(ctx, product(ctx, H.matrix, d) + g), H.norm * norm(ctx, d)
        if residual < ctx.ldexp(scale, _SAFE_BITS - reference.approx_bits):
            residual = norm(ctx, reference.hessian_product(x, d) + g)
        phi = quotient(residual, scale)
        nu = phi * H.condition if H.invertible else ctx.inf
        return SolveErrors(phi, nu, quotient(residual, norm(ctx, g)), H.norm)

    def _step(self, i: int) -> StepCheck:
        phi, nu, _, hessian_norm = self.solve_errors(i)
        mu, rate = self.mu(self.distances[i]), quotient(self.distances[i + 1], self.distances[i])
        size = hessian_norm * norm(self.ctx, self.points[i])
        before, after = map(self.ctx.convert, self.gradient_norms[i : i + 2])
        G, P = self._contractions(i, phi, mu, nu)
        figures = (phi, nu, mu, G, rate, quotient(size, before), P, quotient(after, before))
        return StepCheck(i, *map(compact, figures))

    def _contractions(self, i: int, phi: mpf, mu: mpf, nu: mpf) -> tuple[mpf, mpf]:
        """G of (A.10), with ν in place of ‖H⁻¹E‖, which it bounds, and P of Appendix B.

        The thesis states P up to a constant. This is the sum of the terms in ‖g‖ of (B.1), (B.4)
        and (B.8), from which it derives that.
        """
        if self.minimiser is None or self.prediction is None:
            return self.ctx.nan, self.ctx.nan
        if not (mu < 1 and nu < 1):
            return self.ctx.inf, self.ctx.inf
        u = self.ctx.ldexp(1, -self.result.history[i + 1].precisions.working.format.t)
        kappa, margin = self.minimiser.hessian.condition, (1 - mu) * (1 - nu)
        G = nu / (1 - nu) + ((1 + u) ** 2 * mu / 2 + u * (2 + u) * kappa) / margin + u
        tau = self.mu(self.prediction.lim_acc * self.prediction.size)
        solve, curvature = (1 + mu) * kappa * (phi + u), (1 + u) * ((G + 1) * mu + tau) / 2
        return G, u + (1 + u) * (solve + curvature) / margin

    def _gradient_norm(self, x: np.ndarray) -> mpf:
        if not all_finite(x):
            return self.ctx.nan
        approx = norm(self.ctx, self.reference.approx_gradient(x))
        if self.ctx.ldexp(self._approx_noise, _SAFE_BITS) < approx < self.ctx.inf:
            return approx
        return norm(self.ctx, self.reference.gradient(x))

    @cached_property
    def _approx_noise(self) -> mpf:
        """The error of the approximate gradient at the end of the run, where it matters most."""
        x = next(x for x in reversed(self.points) if all_finite(x))
        noise = norm(self.ctx, self.reference.approx_gradient(x) - self.reference.gradient(x))
        if self.minimiser is not None:
            size = self.minimiser.hessian.norm * norm(self.ctx, x)
            noise += self.ctx.ldexp(size, -self.reference.approx_bits)
        return noise


def quotient(a: mpf, b: mpf) -> mpf:
    """Return a / b for mpmath numbers, where 0 / 0 is 0 and the rest over 0 is infinite."""
    return a / b if b else (a * a.context.inf if a else a)
