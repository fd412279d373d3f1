"""The arithmetic of each stage of the iteration."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from mpemu import Arithmetic, InputError, get_arithmetic

STAGES = ("gradient", "working", "linear", "hessian")


@dataclass(frozen=True, init=False)
class Precisions:
    """The arithmetics π_g, π_w and π_l of a mixed-precision iteration.

    Each is given as anything that `mpemu.get_arithmetic` takes, and kept as an `Arithmetic`.

    Parameters
    ----------
    gradient
        Computes f, the residuals and the gradient. It decides the attainable accuracy.
    working
        Holds x and adds the step to it. Defaults to `gradient`.
    linear
        Solves B d = -g. It decides how fast the run converges. Defaults to `working`.
    hessian
        Forms the matrix B. Defaults to `working`.
    """

    gradient: Arithmetic
    working: Arithmetic
    linear: Arithmetic
    hessian: Arithmetic

    def __init__(
        self, gradient: Any, working: Any = None, linear: Any = None, hessian: Any = None
    ) -> None:
        working = gradient if working is None else working
        linear = working if linear is None else linear
        hessian = working if hessian is None else hessian
        for stage, spec in zip(STAGES, (gradient, working, linear, hessian), strict=True):
            object.__setattr__(self, stage, get_arithmetic(spec))

    def replace(self, **changes: Any) -> "Precisions":
        """Return a copy in which the named stages have other arithmetics."""
        return Precisions(**{stage: getattr(self, stage) for stage in STAGES} | changes)

    def __str__(self) -> str:
        """The names, separated by commas, as `minimize` reads them."""
        stages = STAGES[:3] if self.hessian.name == self.working.name else STAGES
        return ",".join(getattr(self, stage).name for stage in stages)


def get_precisions(spec: Any) -> Precisions:
    """Read one arithmetic, or three, or four (with the Hessian's), in a sequence or a string."""
    if isinstance(spec, Precisions):
        return spec
    if isinstance(spec, str):
        spec = [name.strip() for name in spec.split(",")]
    if not isinstance(spec, Sequence):
        return Precisions(spec)
    if len(spec) not in (1, 3, 4):
        raise InputError(
            "give one precision, or three (gradient, working, linear), or four (with the "
            f"Hessian's last), not {len(spec)}"
        )
    return Precisions(*spec)


def with_stream(arithmetic: Arithmetic, seed: int, epoch: int, stage: str) -> Arithmetic:
    """Give a random arithmetic a fresh generator that depends on the other arguments alone."""
    if not arithmetic.is_random:
        return arithmetic
    key = (epoch, (*STAGES, "tail").index(stage))
    state = np.random.SeedSequence(seed, spawn_key=key).generate_state(1, np.uint64)
    return arithmetic.replace(seed=int(state[0]) >> 1)


def with_streams(precisions: Precisions, seed: int | None, epoch: int) -> Precisions:
    """Give each stage a stream of its own, so that no two stages share a random draw."""
    if seed is None:
        return precisions
    return Precisions(
        *(with_stream(getattr(precisions, stage), seed, epoch, stage) for stage in STAGES)
    )
