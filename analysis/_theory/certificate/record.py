"""What `certify` returns."""

import math
from dataclasses import dataclass
from decimal import MAX_EMAX, MIN_EMIN, ROUND_CEILING, ROUND_FLOOR, Context
from typing import Any

import numpy as np
from mpmath import libmp, mpf

from mpemu._number import FloatOrMpf
from mpemu.analysis._io.output.numbers import short_number
from mpemu.analysis._io.output.strict_json import plain


@dataclass(frozen=True, eq=False, repr=False)
class Certificate:
    """What interval arithmetic proved about a minimiser. Nothing here is sampled.

    Every figure is rounded in the direction that keeps its statement true. Where `certified` is
    False nothing is claimed: the record is false, the box None and the figures NaN.

    Attributes
    ----------
    certified : bool
        Whether the box is proved to hold exactly one stationary point x*, a strict minimiser.
    message : str
        The statement that was proved, or "not certified: " and the reason.
    parameters : tuple of str
    lower, upper : ndarray of mpf, or None
        The corners of the box.
    width : float
        At least the length of the box's diagonal.
    smallest_eigenvalue : float
        At most the least eigenvalue of H*, so ‖H*⁻¹‖ is at most its reciprocal.
    lipschitz : float
        At least the Lipschitz constant L_H of the Hessian within `radius` of x*.
    radius : float
        L_H ‖H*⁻¹‖ ‖x − x*‖ ≤ 1/8, assumption (3.6), holds wherever ‖x − x*‖ ≤ `radius`, and x*
        is the only stationary point there. Infinite for a quadratic.
    distance : float
        At least ‖x − x*‖ for the point that was given.
    psi_bound : float or None
        At least the error ψ of the run's gradient, whatever its random draws, on the least box
        that holds the last iterate and all points within five units in the last place of x*.
        None for a point in place of a run, and where no bound was proved.
    lim_acc : float or None
        At least the limit (3.7), from `psi_bound` and `smallest_eigenvalue`.
    """

    certified: bool
    message: str
    parameters: tuple[str, ...]
    lower: np.ndarray | None = None
    upper: np.ndarray | None = None
    width: FloatOrMpf = math.nan
    smallest_eigenvalue: FloatOrMpf = math.nan
    lipschitz: FloatOrMpf = math.nan
    radius: FloatOrMpf = math.nan
    distance: FloatOrMpf = math.nan
    psi_bound: FloatOrMpf | None = None
    lim_acc: FloatOrMpf | None = None

    @property
    def inside(self) -> bool:
        """Whether the point that was given is proved to meet assumption (3.6)."""
        return bool(self.distance <= self.radius)

    def to_dict(self) -> dict[str, Any]:
        """Return the fields in a form that strict JSON can hold; an infinite radius is None."""
        figures = ["width", "smallest_eigenvalue", "lipschitz", "radius", "distance"]
        figures += ["psi_bound", "lim_acc"]
        document = {name: getattr(self, name) for name in ("certified", "message", "inside")}
        document |= {name: plain(getattr(self, name)) for name in figures}
        document["box"] = None
        if self.lower is not None and self.upper is not None:
            corners = zip(self.parameters, self.lower, self.upper, strict=True)
            document["box"] = {
                name: [_decimal(low, ROUND_FLOOR), _decimal(high, ROUND_CEILING)]
                for name, low, high in corners
            }
        return document

    def __bool__(self) -> bool:
        return self.certified

    def __str__(self) -> str:
        if not self.certified:
            return self.message
        text = (
            f"{self.message}\n"
            f"L_H is about {short_number(self.lipschitz)} at most, and assumption (3.6) holds "
            f"within about {short_number(self.radius)} of the minimiser."
        )
        if self.psi_bound is None:
            return text
        return (
            f"{text}\nThe gradient's error psi is about {short_number(self.psi_bound)} at most, "
            f"and so lim_acc is about {short_number(self.lim_acc)} at most."
        )

    def __repr__(self) -> str:
        return f"<Certificate {self.message}>"


def _decimal(end: mpf, rounding: str) -> str:
    """An end of the box as text, rounded outward."""
    p, q = libmp.to_rational(end._mpf_)
    return str(Context(40, rounding, MIN_EMIN, MAX_EMAX).divide(int(p), int(q)))
