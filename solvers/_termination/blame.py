"""Find what keeps a run from its limits."""

import numpy as np

from mpemu.solvers._magnitudes import show
from mpemu.solvers._point import Point
from mpemu.solvers._termination.breakdown import in_stage
from mpemu.solvers._termination.optimality import OptimalityCheck


def blame(examination: OptimalityCheck, shifted: bool) -> tuple[str | None, str]:
    """Return the stage whose precision is at fault, if one is, and the cause with a remedy.

    `shifted` says whether the safeguard had to shift the last system.
    """
    point, H = examination.point, examination.H
    settings, precisions = point.context.settings, point.context.precisions
    for stage in ("working", "gradient"):
        if point.approx_x.max_exponent() > getattr(precisions, stage).format.emax:
            return stage, _raise(point, stage, "x has reached the end of the range of")
    if H.approx.finite and examination.noise_size >= point.approx_g.log2_norm(-H.scale) - 2:
        return "gradient", _raise(point, "gradient", "The gradient is mostly rounding error in")
    if settings.method == "adamw":
        return None, "Change the learning rate, or use a second-order method."
    if not settings.safeguard and _underflows(point):
        cause = _raise(point, "linear", "The gradient underflows in")
        return "linear", cause.removesuffix(".") + ", or use the safeguard."
    if settings.linear == "cgls-k" and not settings.safeguard and _is_coarse(point, "linear"):
        return "linear", _raise(point, "linear", "CGLS_k forms the gradient anew in")
    if H.approx.finite:
        kappa = H.condition
        bits = {stage: getattr(precisions, stage).format.t for stage in ("linear", "hessian")}
        if 2 in point.context.problem._differenced:
            bits["hessian"] //= 2
        for stage in sorted(bits, key=bits.__getitem__):
            if kappa - bits[stage] > -3 and (H.definite or shifted):
                about = show(kappa) if kappa < 50 else "over 1e15"
                cause = f"The scaled Hessian's condition number, {about}, is too large for"
                return stage, _raise(point, stage, cause)
    if H.definite and examination.gradient_excess(point) < 3:
        lagging = np.flatnonzero(examination.unconverged_parameters(final=True))
        whose = f" of {point.context.problem.parameters[lagging[0]]}" if lagging.size else ""
        return "working", _raise(point, "working", f"The steps{whose} are lost in")
    if settings.method != "newton" or settings.subsample is not None or settings.eta is not None:
        return None, "Try Newton's method with all the rows and a direct solver, or start closer."
    if not settings.safeguard:
        return None, "Use the safeguard, or start closer."
    return None, "Start closer, and check that f is smooth there and its gradient is right."


def _raise(point: Point, stage: str, cause: str) -> str:
    return f"{cause} {in_stage(point, stage)}. Raise that precision."


def _underflows(point: Point) -> bool:
    return point.approx_g.log2_norm() < point.context.precisions.linear.format.emin


def _is_coarse(point: Point, stage: str) -> bool:
    return getattr(point.context.precisions, stage).format.t < point.g.format.t
