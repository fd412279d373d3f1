"""The search for a start: seeded trial points, of which the best are refined.

Parameters that enter linearly are never searched for, but solved for at each point: the variable
projection of Golub and Pereyra (1973). All of it runs in float64, outside the emulation.
"""

from collections.abc import Mapping
from decimal import Decimal

import numpy as np

from mpemu._errors import InputError
from mpemu._types import Real
from mpemu.analysis._io.preparation.start.batch import Batch
from mpemu.analysis._io.preparation.start.scales import Scales
from mpemu.analysis._io.reading.names import listed
from mpemu.solvers import Regression

_MOST_ROWS = 400
_TRIALS, _REFINED, _STEPS = 2000, 24, 40  # in each round
_MOST_ROUNDS, _IDLE_ROUNDS = 10, 2
_CHUNK = 100  # points that are evaluated together
# Two fits are equally good if their residual norms differ by this share, or by this much of the
# data's norm, which is what the normal equations resolve.
_TIE, _RESOLUTION = 1e-4, 1e-8
# What a minus sign counts for in the choice among equally good fits, in typical sizes.
_SIGN_COST = 3
# Shortening the numbers may raise the residual norm by this factor, plus this much of the data's.
_ROUNDING_LOSS, _ROUNDING_FLOOR = 1.05, 1e-12


def find_start(problem: Regression, held: Mapping[str, Real]) -> tuple[dict[str, Decimal], str]:
    """Return a start for the parameters that have none in `held`, and a phrase that says how."""
    rng = np.random.default_rng(0)
    with np.errstate(all="ignore"):
        batch = Batch(problem, held, _MOST_ROWS, rng)
        scales = Scales(batch, rng)
        if batch.linear.all():
            point, how = batch.projected(scales.draw(1))[0], "by linear least squares"
        else:
            point, trials = _search(batch, scales, rng)
            how = f"as the best of {trials:,} trial points, refined by Levenberg-Marquardt steps"
        if not np.isfinite(_norms(batch.residuals(point[None]))[0]):
            raise InputError(
                f"no start was found for {listed(batch.names)}: at each point tried, the model is "
                f"not finite on some row. Give one with --start, as {batch.names[0]}=1"
            )
        return dict(zip(batch.names, _shortened(batch, point), strict=True)), how


def _search(batch: Batch, scales: Scales, rng: np.random.Generator) -> tuple[np.ndarray, int]:
    """Search in rounds, until some bring no gain. Return the best point and the count of trials."""
    points, norms = np.empty((0, len(batch.names))), np.empty(0)
    records: list[float] = []
    while len(records) < _MOST_ROUNDS:
        trials = scales.draw(_TRIALS)
        groups = [trials]
        if records:
            # Half keep most of the best point, so that peaks and the like are found one by one.
            groups = np.split(trials, 2)
            mixed = groups[1]
            kept = rng.random(mixed.shape) > min(0.5, 2 / np.count_nonzero(~batch.linear))
            mixed[kept] = np.broadcast_to(points[norms.argmin()], mixed.shape)[kept]
        chosen = [_best(batch, group, _REFINED // len(groups)) for group in groups]
        points = np.vstack([points, _refined(batch, np.vstack(chosen))])
        norms = _norms(batch.residuals(points))
        records.append(norms.min())
        if len(records) > _IDLE_ROUNDS and _ties(batch, points, norms, records[-1 - _IDLE_ROUNDS]):
            break
    return _simplest(batch, scales, points, norms), len(records) * _TRIALS


def _norms(r: np.ndarray) -> np.ndarray:
    """The norm of each row; infinite where it is undefined."""
    largest = np.abs(r).max(axis=1) + np.finfo(float).tiny
    norms = largest * np.linalg.norm(r / largest[:, None], axis=1)
    return np.where(np.isnan(norms), np.inf, norms)


def _best(batch: Batch, trials: np.ndarray, count: int) -> np.ndarray:
    chunks = [batch.projected(chunk) for chunk in np.split(trials, len(trials) // _CHUNK)]
    norms = np.concatenate([_norms(batch.residuals(chunk)) for chunk in chunks])
    _, distinct = np.unique(norms, return_index=True)
    return np.vstack(chunks)[distinct[:count]]


def _refined(batch: Batch, points: np.ndarray) -> np.ndarray:
    r, damping = batch.residuals(points), np.full(len(points), 1e-2)
    for _ in range(_STEPS):
        trials = batch.projected(batch.step(points, r, np.ones_like(batch.linear), damping))
        new = batch.residuals(trials)
        better = (_norms(new) < _norms(r))[:, None]
        points, r = np.where(better, trials, points), np.where(better, new, r)
        damping = damping * np.where(better[:, 0], 0.1, 5)
    return points


def _ties(batch: Batch, points: np.ndarray, norms: np.ndarray, others: np.ndarray) -> np.ndarray:
    """Whether the residual norms `others` are as good as the least of `norms`."""
    floor = _RESOLUTION * _data_norm(batch, points[norms.argmin()])
    return others <= (1 + _TIE) * norms.min() + floor


def _data_norm(batch: Batch, point: np.ndarray) -> float:
    """The size of what the linear parameters explain at `point`."""
    without = np.where(batch.linear, 0.0, point[None])
    return float(np.nan_to_num(_norms(batch.residuals(without))[0], posinf=0))


def _simplest(batch: Batch, scales: Scales, points: np.ndarray, norms: np.ndarray) -> np.ndarray:
    """Of the best points take a small and positive one: no negative width, no aliased frequency."""
    points = np.vstack([points, batch.projected(np.abs(points))])
    norms = _norms(batch.residuals(points))
    points = points[_ties(batch, points, norms, norms)]
    sizes = np.abs(points / scales.typical)[:, ~batch.linear]
    return points[np.argmin(sizes.sum(axis=1) + _SIGN_COST * (points < 0).sum(axis=1))]


def _shortened(batch: Batch, point: np.ndarray) -> list[Decimal]:
    """Round each entry to the fewest digits, from 3, that leave the fit about as good."""
    limit = _ROUNDING_LOSS * _norms(batch.residuals(point[None]))[0]
    limit += _ROUNDING_FLOOR * _data_norm(batch, point)
    for i in range(len(point)):
        trials = np.tile(point, (15, 1))
        trials[:, i] = [float(f"{point[i]:.{digits}g}") for digits in range(3, 18)]
        point = trials[np.argmax(_norms(batch.residuals(trials)) <= limit)]
    return [Decimal(repr(value).removesuffix(".0")) for value in point.tolist()]
