"""Matrix products: the one place that picks their kernel."""

from math import prod

import numpy as np

from mpemu._engine.accumulator import Accumulator
from mpemu._engine.engine import aligned
from mpemu._engine.storage import DOUBLE, UNBOUNDED
from mpemu._engine.tiled import tiled_product
from mpemu._engine.unit_product import unit_product
from mpemu._engine.units import MatrixUnit
from mpemu._kernels import loops, native, nearest
from mpemu._subnormals import flushes

# The least sides of a result that fills a tile.
_TILE_SIDES = (4, 16)
# With fewer terms in all, tiles do not pay for copying the operands and compiling their kernel.
_WORTH_TILES = 2**15
# Stacks of smaller products go through one reduction.
_WORTH_A_CALL = 2**12
# With fewer columns than this, the row-wise kernel has nothing to vectorise.
_WIDE_ROWS = 8
# Smaller products are not worth compiling that kernel for.
_WORTH_ROWS = 512
# The elements of a panel that is copied to make its rows contiguous.
_PANEL = 2**15


def rounded_product(
    accumulator: Accumulator, unit: MatrixUnit | None, a: np.ndarray, b: np.ndarray
) -> np.ndarray:
    """Return a @ b in the arrays' own format, by way of a matrix unit or of the accumulator."""
    if unit is None:
        return accumulator.finish(matmul(accumulator, a, b))
    return accumulator.own.receive(unit_product(unit, a, b), DOUBLE)


def matmul(accumulator: Accumulator, a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """Multiply matrices, or stacks that broadcast. The sums stay in the accumulator's format."""
    (rows, terms), columns, batch = a.shape[-2:], b.shape[-1], _batch(a, b)
    each = rows * terms * columns
    if prod(batch) * each >= _WORTH_TILES and _suits_tiles(accumulator, rows, columns):
        # The draws of a sum with levels depend on which sums are taken together. Tiles follow the
        # bands of one matrix.
        band = accumulator.band_height(terms, columns) if accumulator.own.policy.is_random else None
        if not (band and batch and each <= _WORTH_A_CALL):
            # As a row, a column of results fills the lanes.
            turned = columns == 1 and rows <= (band or rows)
            totals = _in_tiles(accumulator, *((b.mT, a.mT) if turned else (a, b)))
            if totals is not None:
                return totals.reshape(*batch, rows, columns)
    return _each_general(accumulator, a, b) if batch else _general(accumulator, a, b)


def _batch(a: np.ndarray, b: np.ndarray) -> tuple[int, ...]:
    return () if a.ndim == b.ndim == 2 else np.broadcast_shapes(a.shape[:-2], b.shape[:-2])


def _stacks(a: np.ndarray, b: np.ndarray) -> list[np.ndarray]:
    return [np.broadcast_to(x, (*_batch(a, b), *x.shape[-2:])) for x in (a, b)]


def _suits_tiles(accumulator: Accumulator, rows: int, columns: int) -> bool:
    """Whether tiles beat the general loops on a result of this shape."""
    if min(rows, columns) >= _TILE_SIDES[0] and max(rows, columns) >= _TILE_SIDES[1]:
        return True
    # A thinner result uses each copied element too seldom to beat the cheapest operations.
    ops = accumulator.engine.operations(accumulator.members, accumulator.fused)
    is_row_wise = min(rows, columns) == 1 and accumulator.summation == "recursive"
    is_cheap = ops is native or (ops is nearest and is_row_wise)
    return rows * columns >= _TILE_SIDES[0] and not is_cheap


def _in_tiles(accumulator: Accumulator, a: np.ndarray, b: np.ndarray) -> np.ndarray | None:
    if flushes() or (tiled := tiled_product(accumulator, a, b)) is None:
        return None
    totals, first = tiled
    if (finite := np.isfinite(totals)).all():
        return totals
    # Calls for many small matrices would cost more than to start afresh.
    if np.count_nonzero(~finite.all(axis=(-2, -1))) * _WORTH_A_CALL > totals.size * a.shape[-1]:
        return _each_general(accumulator.replaying(first), a, b)
    a, b = _stacks(a, b)
    _redo_rows(accumulator, a, b, totals, first)
    return totals


def _redo_rows(
    accumulator: Accumulator, a: np.ndarray, b: np.ndarray, totals: np.ndarray, first: int
) -> None:
    """Compute again, with the same draws, the rows of `totals` that are not all finite."""
    redone, (terms, columns) = ~np.isfinite(totals).all(axis=-1), b.shape[-2:]
    draws = columns * sum(accumulator.levels(terms)) * loops.TERM_DRAWS
    band = np.arange(a.shape[-2]) // (accumulator.band_height(terms, columns) or 1)
    for at in map(tuple, np.argwhere(redone.any(axis=-1))):
        if not accumulator.engine.policy.is_random:
            totals[at][redone[at]] = _general(accumulator, a[at][redone[at]], b[at])
            continue
        rows = np.flatnonzero(np.isin(band, band[redone[at]]))
        for run in np.split(rows, np.flatnonzero(np.diff(rows) > 1) + 1):
            before = int(np.ravel_multi_index((*at, run[0]), redone.shape))
            again = accumulator.replaying(first + before * draws)
            totals[at][run] = _general(again, a[at][run], b[at])


def _each_general(accumulator: Accumulator, a: np.ndarray, b: np.ndarray) -> np.ndarray:
    (a, b), batch = _stacks(a, b), _batch(a, b)
    if prod(batch) and prod(a.shape[-2:]) * b.shape[-1] > _WORTH_A_CALL:
        products = [_general(accumulator, a[i], b[i]) for i in np.ndindex(batch)]
        return np.stack(products).reshape(*batch, *products[0].shape)
    return accumulator.dot(np.moveaxis(a, -1, 0)[..., None], np.moveaxis(b, -2, 0)[..., None, :])


def _general(accumulator: Accumulator, a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """Multiply two matrices with the scalar operations of the engine."""
    (rows, terms), columns = a.shape, b.shape[1]
    summation, enter = accumulator.summation, accumulator.enter
    if summation == "recursive" and terms and rows * terms * columns >= _WORTH_ROWS:
        if accumulator.engine.storage is UNBOUNDED:
            from mpemu._engine.mpfr_product import mpfr_product

            if (totals := mpfr_product(accumulator, a, b)) is not None:
                return totals
        if columns >= _WIDE_ROWS and (rows > 1 or b.flags.c_contiguous):
            return _row_by_row(accumulator, enter(a), np.ascontiguousarray(enter(b)))
        is_long_vector = min(rows, columns) == 1 and max(rows, columns) >= _WIDE_ROWS
        if is_long_vector and accumulator.engine.storage is DOUBLE:
            vector, matrix = (a, b) if rows == 1 else (b.T, a.T)
            return _by_panels(accumulator, vector, matrix).reshape(rows, columns)
    height = accumulator.band_height(terms, columns)
    if height is None or rows <= height:
        return accumulator.dot(a.T[:, :, None], b[:, None, :])
    bands = (a[i : i + height] for i in range(0, rows, height))
    return np.concatenate([_general(accumulator, band, b) for band in bands])


def _by_panels(accumulator: Accumulator, vector: np.ndarray, matrix: np.ndarray) -> np.ndarray:
    """Multiply a row by a matrix, copying a panel at a time if its rows are not contiguous."""
    width = max(_PANEL // len(matrix), 64)
    if matrix.flags.c_contiguous or matrix.shape[1] <= width:
        return _row_by_row(accumulator, vector, np.ascontiguousarray(matrix))
    panels = (matrix[:, j : j + width] for j in range(0, matrix.shape[1], width))
    return np.hstack([_row_by_row(accumulator, vector, np.ascontiguousarray(p)) for p in panels])


def _row_by_row(accumulator: Accumulator, a: np.ndarray, b: np.ndarray) -> np.ndarray:
    engine, storage = accumulator.engine, accumulator.engine.storage
    out = aligned((len(a), b.shape[1]), a.dtype)
    ops, count = engine.operations(accumulator.members, accumulator.fused), out.size * len(b)
    # Adding 0·b leaves a sum as it is, unless b is not finite, the sum is a zero whose sign
    # may change, or a bit may flip. Signs can only have gone wrong if a -0 is left at the end.
    skip = (
        len(a) >= _WIDE_ROWS
        and not (engine.instrumented or engine.policy.is_random)
        and engine.policy.rounding != "down"
        and bool(storage.iszero(a[:, :64]).any() and storage.isfinite(b).all())
    )
    draws = count * loops.TERM_DRAWS
    for skipping in (True, False) if skip else (False,):
        arguments = (a, b, out, int(skipping))
        parts = (accumulator.add_product,)
        engine.run_parallel(loops.matmul, ops, parts, draws, arguments, len(a), count)
        if skipping and not (storage.iszero(out) & storage.signbit(out)).any():
            break
    return out
