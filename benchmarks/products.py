"""Matrix products in other modes and orders, with an accumulator, and on matrix units."""

import operator
from collections.abc import Iterator
from functools import partial

import numpy as np
from apytypes import APyFloatArray, APyFloatQuantizationContext, QuantizationMode

import mpemu
from benchmarks.measure import Row, agree, nanoseconds

ORDER, UNIT_ORDER = 192, 256


def _factors(arithmetic: mpemu.Arithmetic, order: int = ORDER) -> list[mpemu.Array]:
    return list(arithmetic.array(np.random.default_rng(0).standard_normal((2, order, order))))


def product_modes() -> Iterator[Row]:
    for mode, peer_mode, target in (
        ("nearest", QuantizationMode.TIES_EVEN, 70),
        ("zero", QuantizationMode.TO_ZERO, 40),
        ("stochastic", QuantizationMode.STOCH_WEIGHTED, 60),
    ):
        a, b = _factors(mpemu.Arithmetic("bf16", mode, seed=0))
        p, q = (APyFloatArray.from_float(np.asarray(x), exp_bits=8, man_bits=7) for x in (a, b))
        with APyFloatQuantizationContext(peer_mode):
            # Two runs of random errors, each up to 2u, differ by about their root mean square.
            tolerance = 2 * a.format.u * ORDER**0.5 if a.arithmetic.is_random else 0
            agree(f"a product, {mode}", a @ b, (p @ q).to_numpy(), tolerance)
            ours, theirs = nanoseconds(
                ORDER**3, partial(operator.matmul, a, b), partial(operator.matmul, p, q)
            )
        work = f"{ORDER}x{ORDER} bf16 matmul, rounding={mode}, a multiply-add"
        yield Row(work, "APyTypes", ours, theirs, "ns", at_least=target)


def _against_blas(work: str, arithmetic: mpemu.Arithmetic, order: int, target: float) -> Row:
    a, b = _factors(arithmetic, order)
    x, y = (np.asarray(z).astype(np.float32) for z in (a, b))
    agree(work, a @ b, x @ y, arithmetic.u)
    ours, theirs = nanoseconds(order**3, lambda: a @ b, lambda: x @ y)
    work = f"{order}x{order} {work}, a multiply-add"
    return Row(work, "float32 BLAS", ours, theirs, "ns", at_most=target)


def accumulated_products() -> Iterator[Row]:
    for name, fma in (("bf16", False), ("e4m3", True)):
        work = f"{name} matmul accumulated in fp32" + (" with `fma=True`" if fma else "")
        yield _against_blas(work, mpemu.Arithmetic(name, accumulate="fp32", fma=fma), ORDER, 4)


def pairwise_products() -> Iterator[Row]:
    for label, arithmetic in (
        ("", mpemu.Arithmetic("bf16")),
        (" accumulated in fp32", mpemu.Arithmetic("bf16", accumulate="fp32")),
        (", stochastic", mpemu.Arithmetic("bf16:stochastic", seed=0)),
    ):
        both = (_factors(arithmetic.replace(summation=s)) for s in ("pairwise", "recursive"))
        ours, theirs = nanoseconds(ORDER**3, *(partial(operator.matmul, *pair) for pair in both))
        work = f"{ORDER}x{ORDER} bf16 matmul{label}, pairwise, a multiply-add"
        yield Row(work, "recursive", ours, theirs, "ns", at_most=3)


def matrix_units() -> Iterator[Row]:
    for name, unit in (("fp16", "v100"), ("tf32", "a100"), ("bf16", "h100"), ("e4m3", "b200")):
        arithmetic = mpemu.Arithmetic(name, matrix_unit=unit)
        yield _against_blas(f"{name} matmul on the {unit} unit", arithmetic, UNIT_ORDER, 50)


BENCHMARKS = (product_modes, accumulated_products, pairwise_products, matrix_units)
