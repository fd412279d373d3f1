"""Values that Python or the standard library reads on the program's behalf stay in the format."""

import bisect
import collections
import collections.abc
import copy
import dataclasses
import functools
import heapq
import itertools
import math
import numbers
import operator
import queue
import random
import statistics
import threading
import typing
from fractions import Fraction

import numpy as np
import pytest
from numpy.polynomial import Polynomial

import mpemu
from mpemu import emulate

pytestmark = pytest.mark.filterwarnings("error")
WIDE = mpemu.Format(200)


def is_a_third(x):
    return abs(3 * Fraction(*x.as_integer_ratio()) - 1) < 1e-55


@dataclasses.dataclass
class State:
    x: np.ndarray


def stored(x):
    y, items = np.zeros((2, 2)), [0]
    y[0], y[1:], items[:] = x, [x], x
    return (y[0, 0] + y[1, 0] + items[0]) / 3


def unpacked(x):
    (a, _), *_ = x, 0
    return sum((a + b) / 2 for _, (b, _) in enumerate([x]))


def extended(x):
    items, queue = [], collections.deque()
    items.extend(x)
    queue.extend(x)
    return (items[0] + queue[0]) / 2


def delegating(x):
    yield from x


READERS = [
    stored,
    unpacked,
    extended,
    lambda x: next(delegating(x)),
    lambda x: next(itertools.chain(x)),
    lambda x: next(itertools.chain.from_iterable([x])),
    lambda x: next(itertools.pairwise(x))[0],
    lambda x: next(itertools.starmap(max, [x])),
    lambda x: collections.deque(x)[0],
    lambda x: collections.namedtuple("Pair", "a b")._make(x).a,
    lambda x: heapq.nlargest(1, x)[0],
    lambda x: random.choice(x),
    lambda x: operator.itemgetter(0)(x),
]


@pytest.mark.parametrize(
    "read",
    [
        *READERS,
        lambda x: copy.copy(x)[0],
        lambda x: copy.deepcopy({"state": State(x)})["state"].x[0],
        lambda x: dataclasses.asdict(State(x))["x"][0],
        lambda x: np.array([x, x])[0, 0],
        lambda x: np.mean([x, x]),
        lambda x: (np.zeros(2) + [x])[0, 0],  # noqa: RUF005
        lambda x: np.ndarray.max(x),
        lambda x: math.dist(x, [x[0], 0]),
        lambda x: bisect.bisect(x, 0.5) / 6,
        lambda x: np.arange(2).searchsorted(x)[0] / 3 + np.random.normal(x, 0)[0].round(),
        lambda x: mpemu.Arithmetic(WIDE).array(x)[0],
    ],
)
@pytest.mark.parametrize("make", [lambda: np.full(2, 5.0), lambda: np.full((2, 2), 5.0)[1]])
def test_a_plain_array_is_read_as_it_was_updated(read, make):
    def updated(x):
        x /= 15
        return read(x)

    assert is_a_third(emulate(updated, WIDE)(make()))


class Thirds(collections.abc.Sequence):
    def __len__(self):
        return 2

    def __getitem__(self, index):
        return range(2)[index] * 0 + 1 / 3


@pytest.mark.parametrize(
    "read", [*READERS, np.mean, lambda x: np.array([x])[0, 0], lambda x: random.sample(x, 1)[0]]
)
def test_the_items_of_a_users_sequence_are_emulated(read):
    assert is_a_third(emulate(lambda: read(Thirds()), WIDE)())


class Reciprocals(collections.abc.Mapping):
    def __len__(self):
        return 1

    def __iter__(self):
        return iter([3])

    def __getitem__(self, key):
        return 1 / key


class Lazy(dict):
    def __missing__(self, key):
        return 1 / key


@functools.total_ordering
class Ratio:
    def __init__(self, n):
        self.n = n

    def __lt__(self, other):
        self.seen = 1 / self.n
        return self.n < other.n

    def __array__(self, dtype=None, copy=None):
        return np.ones(1) / self.n

    value = property(lambda self: 1 / self.n)


@dataclasses.dataclass
class Scale:
    n: int

    def __rmul__(self, factor):
        return factor * (1 / self.n)


def third():
    return 1 / 3


def executed():
    exec("y = 1 / 3", names := {})
    return names["y"]


@pytest.mark.parametrize(
    "program",
    [
        executed,
        lambda: Reciprocals().get(3),
        lambda: sum(Reciprocals().values()),
        lambda: dict(Reciprocals())[3],
        lambda: Lazy()[3],
        lambda: typing.NewType("Metres", float)(1 / 3),
        lambda: np.nanmax(np.array([None, 1 / 3], float)),
        lambda: collections.defaultdict(third)[0],
        lambda: (ratio := Ratio(3)) >= Ratio(2) and ratio.seen,
        lambda: operator.attrgetter("value")(Ratio(3)),
        lambda: np.asarray(Ratio(3))[0],
        lambda: np.sum(Ratio(3)),
        lambda: (1.0 * np.array([Scale(3)]))[0],
        lambda: (np.array([1], object) / 3)[0],
        lambda: (np.ones(2) / 3).astype(object)[0],
        lambda: (np.ones((2, 2), complex) / 3).flat[3].real,
        lambda: np.random.default_rng().permuted(np.ones((2, 2)) / 3, axis=1)[0, 0],
        lambda: np.random.default_rng().choice(a=np.ones((2, 2)) / 3, axis=1)[0],
    ],
)
def test_what_is_called_or_chosen_for_the_program_is_emulated(program):
    assert is_a_third(emulate(program, WIDE)())


def test_patterns_match_as_they_do_plain_values():
    def kind(x):
        match x:
            case np.ndarray(shape=(n, *_)):
                return f"rows {n}"
            case 0.1 | -0.1:
                return "tenth"
            case float(y) | [float(y)]:
                return f"float {y}"
            case complex(imag=y):
                return f"complex {y}"
        return "other"

    def kinds():
        return list(map(kind, (-0.1, 1 / 4, [1 / 2], 2j, np.ones(3), 1)))

    assert emulate(kinds, "bf16")() == emulate(kinds, WIDE)() == kinds()


@pytest.mark.parametrize(
    ("program", "package"),
    [
        (lambda: statistics.harmonic_mean([2, 4, 4]) / 9, "statistics"),
        (lambda: Polynomial([0, 0, 1]).integ()(1), "numpy.polynomial"),
    ],
)
def test_a_library_in_python_is_reported_or_included(program, package):
    with pytest.warns(RuntimeWarning, match=package):
        emulate(program, WIDE)()
    assert is_a_third(emulate(program, WIDE, include=[package])())


@pytest.mark.parametrize(
    "program",
    [
        lambda: np.frompyfunc(operator.truediv, 2, 1)(np.arange(3), 3),
        lambda: np.ones(2, complex).view(float),
        lambda: np.ones((2, 2)).view(np.matrix),
        lambda: np.array([(1 / 3,)], [("x", float)]),
        lambda: np.timedelta64(1, "h") / np.timedelta64(3, "h"),
    ],
)
@pytest.mark.filterwarnings("ignore::PendingDeprecationWarning")
def test_what_stays_in_float64_is_reported(program):
    with pytest.warns(RuntimeWarning, match="float64"):
        emulate(program, WIDE)()


def test_rounded_probabilities_are_accepted():
    def draws(rng):
        p = np.ones(3) / 3
        return rng.multinomial(9, np.append(p, 0)).sum(), rng.choice(3, 2, True, p).size

    assert emulate(draws, "bf16")(np.random.default_rng()) == (9, 2)


def test_a_number_is_no_container():
    def inquiries():
        kinds = collections.abc.Iterable, collections.abc.Hashable, numbers.Number, np.ndarray
        return [
            [hasattr(x, "__len__"), hasattr(x, "real"), *(isinstance(x, kind) for kind in kinds)]
            for x in (1 / 3, 2j, np.ones(2))
        ]

    assert emulate(inquiries, "bf16")() == inquiries()
    assert emulate(lambda: isinstance(0.1, mpemu.Array) and hasattr(0.1, "arithmetic"), "bf16")()


def test_timeouts_are_plain():
    def waiting():
        with pytest.raises(queue.Empty):
            queue.Queue().get(timeout=0.001)
        return threading.Event().wait(0.001)

    assert emulate(waiting, "bf16")() is False


@pytest.mark.parametrize(
    "store",
    [
        lambda x: np.insert(x, 1, 2.7),
        lambda x: np.pad(x, 1, constant_values=-2.7),
        lambda x: np.piecewise(x, [x > 1], [lambda v: v * 1.25, 0.5]),
        lambda x: np.put(x, 1, 2.7),
        lambda x: np.putmask(x, x > 0, 2.7),
        lambda x: np.place(x, x > 0, [2.7]),
        lambda x: np.put_along_axis(x, np.array([1]), 2.7, 0),
        lambda x: np.copyto(x, 2.7, casting="unsafe"),
        lambda x: np.fill_diagonal(x.reshape(2, 2), 2.7),
    ],
)
def test_integer_arrays_truncate_what_is_stored_in_them(store):
    ours, plain = np.arange(4), np.arange(4)
    assert repr((emulate(store, "bf16")(ours), ours)) == repr((store(plain), plain))


def test_a_list_that_is_compared_has_its_arrays_updates():
    def program(x):
        x += 1
        return np.full((2, 2), 2.0) == [x, x], (x, x) > np.ones((2, 2))

    assert np.all(emulate(program, "bf16")(np.ones(2)))
