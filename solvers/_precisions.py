"""The arithmetic of each stage of the iteration."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from mpemu import Arithmetic, InputError, get_arithmetic
from mpemu._types import ArithmeticLike
from mpemu.solvers._status import Status

STAGES = ("gradient", "working", "linear", "hessian")
_AMPLE_EMAX = 1023  # fp64's; a format such as t20 has a wider range, which it does not need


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
        self,
        gradient: ArithmeticLike,
        working: ArithmeticLike | None = None,
        linear: ArithmeticLike | None = None,
        hessian: ArithmeticLike | None = None,
    ) -> None:
        working = gradient if working is None else working
        linear = working if linear is None else linear
        hessian = working if hessian is None else hessian
        for stage, spec in zip(STAGES, (gradient, working, linear, hessian), strict=True):
            object.__setattr__(self, stage, get_arithmetic(spec))

    def replace(self, **changes: ArithmeticLike) -> "Precisions":
        """Return a copy in which the named stages have other arithmetics."""
        return Precisions(**{stage: getattr(self, stage) for stage in STAGES} | changes)

    def __str__(self) -> str:
        """The names, separated by commas, as `minimize` reads them."""
        stages = STAGES[:3] if self.hessian.name == self.working.name else STAGES
        return ",".join(getattr(self, stage).name for stage in stages)


PrecisionsLike: TypeAlias = Precisions | ArithmeticLike | Sequence[ArithmeticLike]


def get_precisions(spec: PrecisionsLike) -> Precisions:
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


def next_precision(
    precisions: Precisions, stage: str | None, failure: Status, choices: Sequence[Arithmetic]
) -> Arithmetic | None:
    """Return the first choice that is better for the stage to blame, if there are both.

    Better means more range after an overflow and more bits otherwise, with no loss of the other.
    """
    if stage is None:
        return None
    old = getattr(precisions, stage).format
    if failure is Status.OVERFLOW:
        t, emax = old.t, old.emax + 1
    else:
        t, emax = old.t + 1, min(old.emax, _AMPLE_EMAX)
    return next((a for a in choices if a.format.t >= t and a.format.emax >= emax), None)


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
