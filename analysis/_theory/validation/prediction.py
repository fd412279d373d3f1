"""The limits that a gradient's noise and a working precision set, before any run is looked at."""

from dataclasses import dataclass, replace

import numpy as np
from mpmath import mpf

from mpemu import Format
from mpemu.analysis._io.output.numbers import decimal_digits
from mpemu.analysis._theory.reference.exact import all_finite, norm
from mpemu.analysis._theory.reference.minimiser import Minimiser
from mpemu.analysis._theory.validation.noise import sample_errors, stored
from mpemu.solvers import Precisions, Result

#: The bound on φ κ(H) in assumption (3.5), and on L_H ‖H*⁻¹‖ ‖x − x*‖ in (3.6).
MARGIN = 1 / 8


@dataclass(frozen=True)
class Prediction:
    """ψ and what follows from it, as mpmath numbers.

    Attributes
    ----------
    psi, lim_acc, lim_g
        (3.28), (3.7) and (3.11). They are infinite if the gradient is not finite near x*.
    size
        What errors are divided by: ‖x*‖, or 1 where that is zero.
    units : ndarray
        The same for each parameter.
    gradient_error : ndarray
        The largest |H*⁻¹e| over the sampled errors e, for each parameter, divided by `units`.
    rounding_error : ndarray
        The like error from storing x* in the working precision.
    coupling, max_coupling : ndarray
        The rounding error of one parameter is never corrected, so each inexact solve passes a share
        of it to the others. `coupling` is that share for each unit of error in the solve's matrix,
        and `max_coupling` what it would be if the whole error were passed on.
    errors : list of ndarray, or None
        The sampled errors of the gradient; None if one is not finite.
    length
        What u multiplies in the limits: ‖x*‖, or min(1, ‖x₀‖) where that is zero.
    """

    psi: mpf
    lim_acc: mpf
    lim_g: mpf
    size: mpf
    units: np.ndarray
    gradient_error: np.ndarray
    rounding_error: np.ndarray
    coupling: np.ndarray
    max_coupling: np.ndarray
    errors: list[np.ndarray] | None
    length: mpf

    def scaled(self, minimiser: Minimiser, scale: np.ndarray, working: Format) -> "Prediction":
        """Return the limits for a `minimiser` in the variables x/scale. The digits are the same."""
        length = norm(minimiser.reference.ctx, minimiser.x) or self.length / min(scale)
        errors = self.errors and [error * scale for error in self.errors]
        psi, lim_acc, lim_g, size = _limits(minimiser, errors, length, working)
        return replace(
            self, psi=psi, lim_acc=lim_acc, lim_g=lim_g, size=size, errors=errors, length=length
        )

    def storage(self, precisions: Precisions) -> np.ndarray:
        """Return each parameter's relative error from the working precision, with coupling."""
        t = min(precisions.linear.format.t, precisions.hessian.format.t)
        return self.rounding_error + np.minimum(self.coupling / 2**t, self.max_coupling)

    def digits(self, precisions: Precisions) -> tuple[float, ...]:
        """Return the digits to expect in each parameter."""
        return digits(self.gradient_error + self.storage(precisions), precisions.working.format)

    def binding(self, precisions: Precisions) -> str:
        """Return the stage that limits the least accurate parameter: "gradient" or "working"."""
        return "gradient" if max(self.gradient_error) > max(self.storage(precisions)) else "working"


def predict(minimiser: Minimiser, precisions: Precisions, run: Result) -> Prediction:
    """Sample the gradient's error around x*, and derive the limits of `run` in these precisions.

    Where x* = 0 there is no relative error. The errors are then absolute, and min(1, ‖x₀‖) takes
    the place of ‖x*‖ in the terms with u.
    """
    x, H, reference = minimiser
    ctx, working = reference.ctx, precisions.working.format
    u, size = ctx.ldexp(1, -working.t), norm(ctx, x)
    length = size or min(ctx.one, norm(ctx, reference.point(run.history[0].x)))
    units = units_of(minimiser)
    errors = sample_errors(minimiser, precisions, run, length)
    gradient_error = units * ctx.inf
    if errors is not None:
        gradient_error = np.max([abs(H.solve(error)) for error in errors], axis=0) / units
    missed = abs(stored(minimiser, working) - x)
    storage = [units * ctx.inf] * 3
    if all_finite(missed):
        rounding_error = np.maximum(missed, np.where(x == 0, length, units) * u)
        whole = H.scale**-1 * H.scaled_norm(missed)
        storage = [v / units for v in (rounding_error, H.coupled_error(missed), whole)]
    rounding_error, coupling, max_coupling = storage
    limits = _limits(minimiser, errors, length, working)
    return Prediction(
        *limits, units, gradient_error, rounding_error, coupling, max_coupling, errors, length
    )


def _limits(
    minimiser: Minimiser, errors: list[np.ndarray] | None, length: mpf, working: Format
) -> tuple[mpf, mpf, mpf, mpf]:
    """ψ, lim_acc, lim_g, and what errors are divided by."""
    x, H, reference = minimiser
    ctx = reference.ctx
    size, stored_error = norm(ctx, x) or ctx.one, ctx.ldexp(length, -working.t)
    psi = ctx.inf if errors is None else max(norm(ctx, error) for error in errors)
    return psi, (H.inverse_norm * psi + stored_error) / size, psi + H.norm * stored_error, size


def units_of(minimiser: Minimiser) -> np.ndarray:
    """Return what each parameter's error is relative to: |x*_j|, or else ‖x*‖, or else 1."""
    x, ctx = minimiser.x, minimiser.reference.ctx
    return np.where(x == 0, norm(ctx, x) or ctx.one, abs(x))


def digits(errors: np.ndarray, working: Format) -> tuple[float, ...]:
    """Return −log₁₀ of relative errors, from 0 up to the digits that `working` has."""
    most = decimal_digits(working.t)
    return tuple(
        min(float(-error.context.log10(error)), most) if error < 1 else 0.0 for error in errors
    )
