"""Finish a run that has ended next to a kink, by the method of multipliers."""

from dataclasses import replace

import numpy as np

from mpemu import Arithmetic, Array
from mpemu.solvers._history import History
from mpemu.solvers._methods.model import Step
from mpemu.solvers._methods.newton import NewtonFamily
from mpemu.solvers._newton import iterate
from mpemu.solvers._point import Point, RunContext
from mpemu.solvers._problems.kinks import Smoothed, kink_steps
from mpemu.solvers._status import Status, Termination
from mpemu.solvers._termination.final_status import final_status
from mpemu.solvers._termination.rule import EarlyStopping
from mpemu.solvers._trust_region.rule import TrustRegion
from mpemu.solvers._trust_region.scaling import Metric

# ε starts this many bits below the size of z, and loses so many more in each round. It keeps half
# the bits of the solve, since the smoothed Hessian has a condition number of 1/ε.
_FIRST_BITS, _BITS_A_ROUND = 6, 3
_MOST_ROUNDS = 30
_ROUNDING_BITS = 4  # a z within 16u of its size is 0
_ENDINGS = (Status.CONVERGED, Status.STALLED, Status.SINGULAR, Status.MAX_ITERATIONS)


def settle_on_kinks(termination: Termination, history: History) -> Termination:
    """Move to the minimum that a kink has kept the run from, and return how it ends now."""
    point, context = history.point, history.point.context
    model = context.problem._definition().model
    open_ended = termination.status in _ENDINGS and not history.is_full
    if not (open_ended and model and kink_steps(context.problem)):
        return termination
    smoothed, solved = Smoothed(context.problem, model), termination.status is Status.CONVERGED
    sizes, moves = _sizes(smoothed, point)

    def within(x: Array, bits: int) -> list[np.ndarray]:
        switches = zip(smoothed.switches(sizes[0].arithmetic.array(x)), sizes, moves, strict=True)
        return [(abs(z) <= np.ldexp(size, -bits)) & moving for z, size, moving in switches]

    # At a minimum there is only the name of the kink to add.
    on_kink = context.t - min(_ROUNDING_BITS, context.t // 4)
    if not any(map(np.any, within(point.x, on_kink if solved else context.t // 4))):
        return termination
    x, end, slopes, steps = _solve(smoothed, point, sizes)
    new = _zeroed(point.moved_to(x))
    marks = zip(slopes, moves, within(new.x, on_kink), strict=True)
    kinks = smoothed.describe([((s > 0) & (s < 1) & moving) | on for s, moving, on in marks])
    success = end.status is Status.CONVERGED
    no_worse = new.f <= point.f + np.ldexp(abs(point.f), -context.t // 2)
    if not (new.usable and no_worse) or (solved and not (success and kinks)):
        return termination
    history.add(
        Step(
            new,
            new.x - point.x,
            "kink" if kinks else "smoothed",
            damped=True,
            inner_iterations=steps,
        )
    )
    if success and kinks:
        message = f"Converged to a minimum at a kink of {kinks}, where f has no derivative."
        return Termination(Status.CONVERGED, message)
    return end


def _sizes(smoothed: Smoothed, point: Point) -> tuple[list[Array], list[np.ndarray]]:
    """Return the usual size of each z, and mark the rows where the parameters move it."""
    plain = Arithmetic(point.argument.format)
    x, start = plain.array(point.x), plain.array(point.context.start)
    lengths = np.maximum(abs(x), np.where(start == 0, 1, abs(start)))
    moved = x + lengths * np.random.default_rng(0).uniform(1 / 16, 1 / 8, len(x))
    sizes, moves = [], []
    for z, other in zip(smoothed.switches(x), smoothed.switches(moved), strict=True):
        here, there = abs(z).mean(), np.fmax(abs(other).mean(), 0)
        size = here if here > np.ldexp(there, -point.context.t // 4) else there
        sizes.append(np.where(size > 0, size, 1))
        moves.append(z != other)
    return sizes, moves


def _solve(
    smoothed: Smoothed, point: Point, sizes: list[Array]
) -> tuple[Array, Termination, list[Array], int]:
    """Minimise the smoothed f and set s to θ, until what separates it from f ceases to shrink.

    Returns x, how the last round ended, θ, and the number of Newton steps in all rounds.
    """
    context, x, plain = point.context, point.x, sizes[0].arithmetic
    linear = "lu" if context.settings.linear in ("cg-smart", "cgls-k") else context.settings.linear
    settings = replace(context.settings, method="newton", linear=linear, subsample=None)
    settings = replace(settings, raise_precision=(), gtol=None, gradient="analytic")
    most_bits = min(context.t, context.t_solve) // 2
    slopes = [(np.sign(z) + 1) / 2 for z in smoothed.switches(plain.array(x))]
    steps, gap = 0, np.inf
    for k in range(_MOST_ROUNDS):
        bits = min(_FIRST_BITS + k * _BITS_A_ROUND, most_bits)
        smoothed.smooth_with(slopes, [np.ldexp(size, -bits) for size in sizes])
        inner = RunContext(
            smoothed,
            replace(settings, maxiter=settings.maxiter - steps),
            context.precisions,
            context.start,
        )
        history = History(Point(inner, x, point.peak), None)
        stopping = EarlyStopping(history, lambda: False)
        rule = TrustRegion(NewtonFamily(inner, 0), Metric.CURVATURE, stopping.is_solved)
        cause = iterate(history.point, rule, stopping, history)
        end = final_status(history.point, history, cause)
        x, steps = history.point.x, steps + len(history[1:])
        older, slopes = slopes, smoothed.slopes(plain.array(x))
        change = max(abs(new - old).max() for new, old in zip(slopes, older, strict=True))
        before, gap = gap, np.ldexp(change, -bits)  # the largest |z| on a kink, over its size
        settled = not gap > np.ldexp(plain.ones(()), -context.t - _FIRST_BITS)
        noisy = gap > before / 2 and gap < np.ldexp(plain.ones(()), -context.t // 2)
        if settled or noisy or end.status not in _ENDINGS or history.is_full:
            return x, end, slopes, steps
    message = "Stalled short of a minimum at a kink. Raise the precisions, or start closer."
    return x, Termination(Status.STALLED, message), slopes, steps


def _zeroed(point: Point) -> Point:
    """Put at 0 the parameters that have shrunk below their last place, as at the kink of abs(a)."""
    tiny = point.approx_x.exponents < np.maximum(point.peak, 0) - point.context.t + 2
    zeroed = point.moved_to(np.where(tiny, 0, point.x))
    return zeroed if zeroed.f <= point.f + np.spacing(abs(point.f)) else point
