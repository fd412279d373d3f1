"""Small programs in many styles, none of which knows of mpemu. Each public function is one."""

import cmath
import collections
import contextlib
import dataclasses
import functools
import heapq
import io
import itertools
import math
import operator
import random
import statistics
from math import exp, pi, sqrt
from typing import NamedTuple

import numpy as np
from numpy import cos, linspace, zeros
from numpy.linalg import norm

GRAVITY = 9.81
WEIGHTS = np.array([0.25, 0.5, 0.25])
_calls = 0.0


def simpson():
    f = lambda x: exp(-(x**2) / 2) / sqrt(2 * pi)  # noqa: E731
    a, b, n = -1, 2, 20
    h = (b - a) / n
    inner = sum((4 if i % 2 else 2) * f(a + i * h) for i in range(1, n))
    return h / 3 * (f(a) + inner + f(b))


def _rk4(f, y, t, dt=0.05, *, sixth=1 / 6):
    k1 = f(t, y)
    k2 = f(t + dt / 2, y + dt / 2 * k1)
    k3 = f(t + dt / 2, y + dt / 2 * k2)
    k4 = f(t + dt, y + dt * k3)
    return y + dt * sixth * (k1 + 2 * k2 + 2 * k3 + k4)


def pendulum():
    def slope(t, y):
        angle, speed = y
        return np.array([speed, -GRAVITY * math.sin(angle) - 0.1 * speed + cos(t)])

    path = [np.array([1, 0])]
    for i in range(6):
        path.append(_rk4(slope, path[-1], i * 0.05))
    return np.array(path)


def heat():
    x = linspace(0, 1, 9)
    u = np.sin(np.pi * x)
    new = zeros(len(u), dtype=u.dtype)
    for _ in range(4):
        new[1:-1] = WEIGHTS[0] * u[:-2] + WEIGHTS[1] * u[1:-1] + WEIGHTS[2] * u[2:]
        u, new = new, u
    return u[1:-1]


@dataclasses.dataclass(frozen=True)
class _Vector:
    x: float
    y: float = 0.0

    def __add__(self, other):
        return _Vector(self.x + other.x, self.y + other.y)

    def __radd__(self, other):
        return self if other == 0 else NotImplemented

    def __rmul__(self, factor):
        return _Vector(factor * self.x, factor * self.y)

    def __truediv__(self, n):
        return (1 / n) * self

    def __neg__(self):
        return -0.9 * self

    def __abs__(self):
        return math.hypot(self.x, self.y)

    def __lt__(self, other):
        return abs(self) < abs(other)

    def __getitem__(self, k):
        return (self.x / 3, self.y / 3)[k]

    @property
    def angle(self):
        return math.atan2(self.y, self.x)


def vectors():
    points = [_Vector(k, k**-1) for k in (3, 1, 7)]
    centre = sum(points) / 3
    centre += -min(points)
    x, y = centre
    return abs(centre), centre.angle, x, y, dataclasses.replace(centre, y=1).angle


@dataclasses.dataclass
class _Body:
    mass: int
    position: np.ndarray = dataclasses.field(default_factory=lambda: np.ones(2) / 3)
    scale: dataclasses.InitVar[int] = 7
    inverse: float = dataclasses.field(init=False)

    def __post_init__(self, scale):
        self.inverse = scale / self.mass

    @functools.cached_property
    def radius(self):
        return self.mass ** (1 / 3)


def bodies():
    body = _Body(3)
    body.position *= body.inverse
    body.position[0] += body.radius
    return body.position


class _Account:
    RATE = 3

    def __init__(self, balance):
        self.__balance = balance / 7

    @property
    def balance(self):
        return self.__balance

    @balance.setter
    def balance(self, value):
        self.__balance = value * 0.999

    def grow(self):
        self.__balance *= 1 + self.RATE / 100

    @classmethod
    def opened(cls):
        return cls(100)

    @staticmethod
    def fee(n):
        return n / 9


class _Savings(_Account):
    def grow(self):
        super().grow()
        self.balance -= self.fee(1) + super().balance / 1000


def accounts():
    account = _Savings.opened()
    for _ in range(3):
        account.grow()
    return account.balance


def counters():
    global _calls
    _calls = 0
    total = 0

    def add(k):
        nonlocal total
        global _calls
        total += 1 / k
        _calls += 0.1

    for k in range(1, 8):
        add(k)
    calls, _calls = _calls, 0.0
    return total, calls


@functools.cache
def _continued(n):
    return 1 if n == 0 else 1 + 1 / _continued(n - 1)


def _memo(n, known={}):  # noqa: B006
    if n not in known:
        known[n] = 1 if n < 2 else _memo(n - 1) / 3 + _memo(n - 2)
    return known[n]


def _damped(function):
    @functools.wraps(function)
    def wrapper(*args):
        return 0.7 * function(*args)

    return wrapper


@_damped
def _third(n):
    return n / 3


@contextlib.contextmanager
def _unit(n):
    yield 1 / n


@functools.singledispatch
def _size(x):
    return x / 7


@_size.register
def _(x: float):
    return x / 11


def decorators():
    with _unit(7) as unit:
        return _continued(9), _memo(8), _third(2), unit, _size(1), _size(1.0)


def _terms(x):
    term, k = 1.0, 0
    while True:
        yield term
        k += 1
        term *= x / k


def series():
    terms = itertools.takewhile(lambda term: abs(term) > 1e-9, _terms(-0.3))
    *_, last = itertools.accumulate(terms)
    return last, functools.reduce(operator.truediv, [1, 3, 7]), math.prod([0.1, 3])


def text_table():
    rows = [line.split(",") for line in ["a,0.1,3", "b,2.7,4", "a,1e-3,9"]]
    totals = collections.defaultdict(float)
    for name, value, count in rows:
        totals[name] += float(value) / int(count)
    ranked = sorted(totals.items(), key=lambda item: -math.log(item[1]))
    return [value for _, value in ranked], list(map(math.sqrt, map(float, "23")))


def regression():
    data = np.loadtxt(io.StringIO("1 2.1\n2 3.9\n3 6.2\n4 7.8"))
    A = np.column_stack([np.ones(len(data)), data[:, 0]])
    beta, *_ = np.linalg.lstsq(A, data[:, 1], rcond=None)
    return beta, norm(A @ beta - data[:, 1]) / np.sqrt(4 - 2)


def monte_carlo():
    rng, draw = np.random.default_rng(1), random.Random(2)
    x = rng.normal(0.0, 2.0, size=12) / sqrt(3)
    rng.shuffle(x)
    walk = sum(draw.gauss(0, 1) / 3 for _ in range(5))
    picked = rng.choice(x, 3, p=np.arange(12) / 66)
    return (x > 0).mean(), x[:4].std(ddof=1), walk, picked, draw.choice([1 / 3, 1 / 7])


def network():
    rng = np.random.default_rng(0)
    x = rng.random((4, 3), dtype=np.float32).astype(np.float64)
    layers = {"w": rng.standard_normal((3, 2)) * np.sqrt(2 / 3), "b": np.zeros(2)}
    labels = np.eye(2)[[0, 1, 1, 0]]
    for _ in range(2):
        z = np.maximum(x @ layers["w"] + layers["b"], 0)
        p = np.exp(z - z.max(axis=1, keepdims=True))
        p /= np.sum(p, axis=-1, keepdims=True)
        layers["w"] -= 0.1 * x.T.dot(p - labels) / len(x)
    return layers["w"]


def _initialize(n, datatype=np.float64):
    A = np.fromfunction(lambda i, j: (i * (j + 2) + 2) % n / n, (n, n), dtype=datatype)
    B = np.empty((n, n), dtype=datatype)
    for i in range(n):
        B[i, : i + 1] = np.fromfunction(lambda j: (-j % n) / n + 1, (i + 1,), dtype=datatype)
        B[i, i + 1 :] = 0.0
    C = np.ndarray((n, n), dtype=datatype)
    C[:] = B @ np.transpose(B)
    return datatype(1.5), A, C


def cholesky():
    alpha, other, A = _initialize(4)
    for i in range(A.shape[0]):
        for j in range(i):
            A[i, j] -= np.dot(A[i, :j], A[j, :j])
            A[i, j] /= A[j, j]
        A[i, i] = np.sqrt(A[i, i] - np.dot(A[i, :i], A[i, :i]))
    return alpha * A + other


def n_body():
    position = np.random.RandomState(3).randn(4, 3)
    mass = 20.0 * np.ones((4, 1)) / 7
    d = position[None] - position[:, None]
    cubes = (d**2).sum(-1) + 0.1**2
    cubes[cubes > 0] = cubes[cubes > 0] ** (-1.5)
    return np.hstack([(d[..., k] * cubes) @ mass for k in range(3)])


def grids():
    x, y = np.mgrid[0:1:4j, -1:1:0.6]
    i, j = np.mgrid[1:4, 1:3]
    ends = np.r_[0, np.arange(0.1, 0.45, 0.1), 1 / 3]
    return np.hypot(x, y), i / j, np.c_[ends, ends**2], np.tri(2) / 3, np.hanning(6)[1:-1]


def integers():
    counts = np.array([3, 1, 4, 1, 5, 9])
    share = counts / counts.sum()
    table = np.array([[2, 1], [1, 3]])
    entropy = -np.sum(share * np.log2(share))
    order = np.argsort(share, kind="stable")
    results = counts.mean(), np.std(counts), np.sqrt(counts), counts.astype(float)[order] / 7
    return entropy, results, np.linalg.inv(table), np.divide(1, counts), 10**-3, np.mean([1, 2, 2])


def bisection():
    low, high = 0, 2
    while high - low > 1e-3:
        middle = (low + high) / 2
        low, high = (middle, high) if math.cos(middle) > middle else (low, middle)
    return low / 3, math.floor(high * 10), round(math.e, 3)


class _Edge(NamedTuple):
    to: int
    rise: int

    def length(self):
        return math.sqrt(1 + self.rise**2)


def shortest_path():
    graph = {0: [_Edge(1, 1), _Edge(2, 4)], 1: [_Edge(2, 2)], 2: []}
    best, queue = {}, [(0.0, 0)]
    while queue:
        distance, node = heapq.heappop(queue)
        if best.setdefault(node, distance) == distance < math.inf:
            for edge in graph[node]:
                heapq.heappush(queue, (distance + edge.length(), edge.to))
    return best[2]


def summary():
    data = [k / 7 for k in (2, 3, 5, 11)]
    spread = statistics.stdev(data), statistics.mean([1, 2, 2]), statistics.median(data)
    return spread, math.fsum(data), math.dist(data[:2], data[2:]), math.gamma(1 / 3), math.erfc(0.3)


def _clipped(x):
    return 0.1 if x < 0 else math.log1p(x)


def row_by_row():
    table = np.arange(-2, 4).reshape(2, 3) / 7
    lengths = np.apply_along_axis(lambda row: row / math.sqrt(row @ row), 0, table)
    drawn = np.fromiter((1 / k for k in range(1, 4)), float)
    return np.vectorize(_clipped)(table), lengths, drawn, np.where(table > 0, 0.1, 1 / 3)


class _Filter:
    def __init__(self, n):
        self.state, self.gain = np.zeros(n), functools.partial(pow, exp=-1)

    def __call__(self, sample):
        self.state[1:] = self.state[:-1]
        self.state[0] = sample
        return self.gain(3) * self.state.sum()

    def __iter__(self):
        return self

    def __next__(self):
        if self.state[-1]:
            raise StopIteration
        return self(1 / 7)


def moving_average():
    smooth = _Filter(3)
    return list(smooth), list(map(smooth, [0.1, 0.2])), smooth.state.tolist()


def guarded():
    def ratio(a, b):
        try:
            return math.sqrt(a) / b
        except ZeroDivisionError:
            return 1 / 3
        except ValueError:
            return 1 / 7

    checks = isinstance(0.5, float), np.isscalar(0.5), isinstance(np.ones(1), np.ndarray)
    return ratio(2, 0.0), ratio(-2.0, 1), ratio(2, 3), sum(checks) / 7


def kalman():
    F, H = np.array([[1, 0.1], [0, 1]]), np.array([[1.0, 0]])
    x, P = np.zeros((2, 1)), np.identity(2)
    for z in [0.11, 0.19, 0.32]:
        x, P = F @ x, F @ P @ F.T + np.diag([1e-3, 1e-2])
        K = P @ H.T @ np.linalg.inv(H @ P @ H.T + 0.05)
        x += K * (z - (H @ x).item())
        P = (np.eye(2) - K @ H) @ P
    return (
        x,
        P.mean(0, np.float64),
        [2 * v for v in np.nditer(x)],
        np.full(2, x[0, 0]),
        np.full_like(x, 0.1),
    )


def tridiagonal():
    n = 5
    lower, middle, right = [-1] * n, [2.1] * n, [k / n for k in range(n)]
    for i in range(1, n):
        w = lower[i] / middle[i - 1]
        middle[i] -= w * lower[i - 1]
        right[i] -= w * right[i - 1]
    return [r / m for r, m in zip(right, middle, strict=True)], np.polyval(middle, 0.3)


def mandelbrot():
    x, y = np.linspace(-1.5, 0.5, 4), np.linspace(-1, 1, 3)
    c = x + y[:, None] * 1j
    z, steps = np.zeros(c.shape, dtype=np.complex128), np.zeros(c.shape, dtype=np.int64)
    assert z.dtype == complex and x.dtype == np.float64 != steps.dtype
    c.shape = z.shape = steps.shape = -1
    for n in range(4):
        inside = np.less(abs(z), 2.0)
        steps[inside] = n
        z[inside] = z[inside] ** 2 + c[inside]
    return z.real, z.imag, steps / 3


def spectrum():
    n = 6
    signal = np.cos(2 * np.pi * np.arange(n) / 5)
    by_hand = sum(signal[k] * cmath.exp(-2j * math.pi * k / n) for k in range(n))
    power = np.abs(np.fft.fft(signal)) ** 2
    return by_hand.real, by_hand.imag, power, np.fft.fftfreq(n, 0.1), abs(complex(1, 1 / 3))
