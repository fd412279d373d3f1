"""Programs written without mpemu in mind compute wholly in the format."""

import inspect
from fractions import Fraction

import numpy as np
import pytest
from support import everyday

import mpemu

PROGRAMS = [
    function
    for name, function in inspect.getmembers(everyday, inspect.isfunction)
    if function.__module__ == everyday.__name__ and not name.startswith("_")
]


def numbers(result):
    if isinstance(result, list | tuple) or np.ndim(result):
        return [x for part in result for x in numbers(part)]
    return [
        Fraction(*(result.item() if isinstance(result, np.generic) else result).as_integer_ratio())
    ]


def agree(a, b, tolerance):
    return all(abs(x - y) <= tolerance * max(abs(y), 1e-3) for x, y in zip(a, b, strict=True))


@pytest.mark.parametrize("program", PROGRAMS, ids=lambda f: f.__name__)
@pytest.mark.filterwarnings("error")
def test_a_program_computes_wholly_in_the_format(program):
    plain = numbers(program())
    wide, wider = (numbers(mpemu.emulate(program, mpemu.Format(t))()) for t in (200, 300))
    assert agree(wide, wider, 1e-45)
    assert agree(plain, wider, 1e-12)
    # A part that ran in float64 would give the same number at both precisions, and not a short one.
    assert not [x for x, y in zip(wide, wider, strict=True) if x == y and x.denominator > 2**30]
    assert numbers(program()) == plain
