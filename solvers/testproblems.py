"""The test problems of G. Carrino's thesis, *Frugality in second-order optimization*.

Numbers in brackets are its equations. The thesis does not give its data, so each function says
what is drawn here; a seed fixes it. Every problem has a default ``start``. Responses are the
model's values at the argument `solution`, rounded to float64, so without noise the minimiser
differs from `solution` only through that rounding; `coupled_sine` is the exception.

``author=True`` follows the notebooks in the source package of the author's mpnewton 0.0.1, which is
later than the thesis.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

import mpemu
from mpemu._errors import InputError
from mpemu.solvers._problems import Objective, Regression
from mpemu.solvers._settings import whole_number

__all__ = [
    "LinearSystem",
    "coupled_sine",
    "exponential",
    "linear_system",
    "pseudo_huber",
    "sine_polynomial",
]

_INDEX = np.arange(10)
# Table 4.1: the singular values of A, and the square roots of the eigenvalues of S.
_SPECTRA = {
    1: (2.5 ** (_INDEX + 1), (_INDEX + 1) * 1e-5),
    2: (10 ** (_INDEX / 3 - 5), (_INDEX + 1) * 1e-10),
    3: (10 ** (_INDEX / 3 - 5), (_INDEX + 1) * 1e5),
    4: (10 ** (1 + _INDEX / 9), 10.0 ** (_INDEX - 4)),
}


def exponential(
    solution: Sequence[float] = (6e-7, 2.012e-2),
    *,
    rows: int = 50,
    noise: float = 0.0,
    seed: int = 0,
    author: bool = False,
) -> Regression:
    """Problem (3.30): y = θ₁ exp(θ₀) x + θ₁ exp(θ₁) x², with x uniform on [-1, 1].

    κ(H*) is about 10⁴. `noise` is the deviation of normal errors added to y. With `author`, x is
    standard normal and the errors are uniform on ±`noise`.
    """
    theta, rng = _vector(solution, "solution", 2), _generator(rows, seed)
    formula = "y = t1*exp(t0)*x + t1*exp(t1)*x^2"
    data = {"x": rng.standard_normal(rows) if author else rng.uniform(-1, 1, rows)}
    data["y"] = _response(formula, data, theta, noise, rng, uniform=author)
    return Regression(formula, data, _names(theta), start=theta + 1e-3)


def sine_polynomial(
    solution: Sequence[float] = (1.0137, 2.0291, 1.0453, 2.0719),
    *,
    rows: int = 50,
    noise: float = 0.0,
    seed: int = 0,
    author: bool = False,
) -> Regression:
    """Problem (3.31): y = θ₀ + θ₁ x₁² + Σ_{i = 2, 4, ...} sin(θ_i x_i) + θ_{i+1} x_{i+1}^(i/2 + 1).

    It has as many parameters as `solution`, at least 2. Each term has a feature of its own, uniform
    on [-1, 1]: with a single x, as printed, x² occurs twice and the Hessian is singular. κ(H*) is
    about 20. `noise` is the deviation of normal errors added to y.

    With `author` it is the author's model θ₀ + θ₁ x + θ₂ sin(θ₂ x) + θ₃ x², of four parameters and
    one standard normal x, and the errors are uniform on ±`noise`.
    """
    theta, rng = _vector(solution, "solution", 4 if author else None), _generator(rows, seed)
    if author:
        terms, data = ["t0", "t1*x", "t2*sin(t2*x)", "t3*x^2"], {"x": rng.standard_normal(rows)}
    else:
        terms = ["t0", "t1*x1^2"]
        for i in range(2, len(theta)):
            terms.append(f"t{i}*x{i}^{i // 2 + 1}" if i % 2 else f"sin(t{i}*x{i})")
        data = {f"x{i}": rng.uniform(-1, 1, rows) for i in range(1, len(theta))}
    formula = "y = " + " + ".join(terms)
    data["y"] = _response(formula, data, theta, noise, rng, uniform=author)
    return Regression(formula, data, _names(theta), start=theta + 0.1)


def pseudo_huber(
    alpha: Sequence[float] = (5e2, 5e-4), solution: Sequence[float] = (1e-7, 2e-8)
) -> Objective:
    """Problem (3.36): f = √(1 + α₀(θ₀ - a)²) + √(1 + α₁(θ₁ - b)²), least at (a, b) = `solution`.

    κ(H*) is the larger α over the smaller, and large α make the gradient ill-conditioned. Plain
    Newton converges just where every √α_i |θ_i - θ*_i| < 1; the default start is at a half.
    """
    weights, theta = _vector(alpha, "alpha", 2), _vector(solution, "solution", 2)
    if weights.min() <= 0:
        raise InputError(f"alpha must be positive, but is {tuple(alpha)}")
    return Objective(
        "sqrt(1 + alpha0*(t0 - a)^2) + sqrt(1 + alpha1*(t1 - b)^2)",
        ["t0", "t1"],
        fixed=dict(zip(("alpha0", "alpha1", "a", "b"), (*weights, *theta), strict=True)),
        start=theta + 0.5 / np.sqrt(weights),
    )


def coupled_sine(
    solution: Sequence[float] = (2.012, 5.023),
    *,
    shared_response: bool = True,
    rows: int = 1500,
    noise: float = 0.0,
    seed: int = 0,
    standard_normal: bool = False,
) -> Regression:
    """Problem (4.1): `rows` residuals (Σθ_i²) u_j - y_j, and as many sin(Π_i θ_i X_ji) - y_j.

    X is uniform on [0, 1], with a column for each parameter, and u holds the row sums of AX, where
    A is square with normal entries of variance 1/rows. The start is the thesis's, 10 beyond
    `solution` in each parameter. There are many local minimisers.

    With `shared_response`, both halves have the same y, as printed: the sum of the two models at
    `solution`. Residuals are then large, and `solution` is no minimiser. Otherwise each half has
    its own y, which `solution` fits exactly.

    The thesis leaves the shapes and the data open. With `standard_normal`, the entries of X and
    of A are standard normal. That reading fits its Figure 4.1 best: plain Newton converges from the
    start and Gauss-Newton does not. How GN_k fares depends on the seed.
    """
    theta, rng = _vector(solution, "solution"), _generator(rows, seed)
    X = (rng.standard_normal if standard_normal else rng.random)((rows, len(theta)))
    # Given X, each entry of AX·1 is normal with this deviation, so A need not be formed.
    variance = np.sum(X.sum(axis=1) ** 2) / (1 if standard_normal else rows)
    u = rng.normal(0, np.sqrt(variance), rows)
    data = {"u": np.r_[u, np.zeros(rows)], "v": np.r_[np.zeros(rows), X.prod(axis=1)]}
    names = _names(theta)
    formula = f"y = ({' + '.join(f'{name}^2' for name in names)})*u + sin({'*'.join(names)}*v)"
    y = _response(formula, data, theta, noise, rng)
    if shared_response:
        y = np.tile(y[:rows] + y[rows:], 2)
    return Regression(formula, {**data, "y": y}, names, start=theta + 10)


class LinearSystem(NamedTuple):
    """The system (AᵀA + S)x = Aᵀb and its solution x, in float64."""

    A: np.ndarray
    S: np.ndarray
    b: np.ndarray
    x: np.ndarray


def linear_system(
    spectra: int | tuple[Sequence[float], Sequence[float]] = 1, *, rows: int = 100, seed: int = 0
) -> LinearSystem:
    """A system (AᵀA + S)x = Aᵀb with given singular values and the solution (n, ..., 1).

    A = UΣVᵀ and S = WΣ_S²Wᵀ with random orthonormal U, V and W, and b is the least-norm vector
    that gives the solution.

    Parameters
    ----------
    spectra : int or (sequence, sequence)
        A problem of Table 4.1, from 1 to 4, or the diagonals of Σ and Σ_S.
    rows : int
        The number of rows of A, at least n.
    """
    sigma, sigma_S = _spectra(spectra)
    n, rng = len(sigma), _generator(rows, seed)
    if rows < n:
        raise InputError(f"rows must be at least the number of singular values, {n}, not {rows}")
    U, V, W = (np.linalg.qr(rng.standard_normal((m, n)))[0] for m in (rows, n, n))
    A = (U * sigma) @ V.T
    S = (W * sigma_S**2) @ W.T
    S = (S + S.T) / 2
    x = np.arange(n, 0, -1.0)
    # b = Ax + (Aᵀ)⁺Sx, from the factors: forming AᵀA would square the condition number.
    return LinearSystem(A, S, A @ x + U @ ((S @ x) @ V / sigma), x)


def _spectra(spectra: object) -> tuple[np.ndarray, np.ndarray]:
    if isinstance(spectra, int | np.integer) and spectra in _SPECTRA:
        return _SPECTRA[int(spectra)]
    if not isinstance(spectra, tuple | list) or len(spectra) != 2:
        raise InputError(f"spectra must be 1, 2, 3, 4 or two lists of numbers, not {spectra!r:.60}")
    sigma = _vector(spectra[0], "the singular values of A")
    if sigma.min() <= 0:
        raise InputError("the singular values of A must be positive")
    return sigma, _vector(spectra[1], "the singular values for S", len(sigma))


def _vector(values: object, what: str, length: int | None = None) -> np.ndarray:
    error = InputError(f"{what} must be {length or 'two or more'} finite numbers: {values!r:.60}")
    try:
        vector = np.array(values, dtype=np.float64)
    except (TypeError, ValueError):
        raise error from None
    if vector.shape != (length or max(2, vector.size),) or not np.isfinite(vector).all():
        raise error
    return vector


def _generator(rows: int, seed: int) -> np.random.Generator:
    whole_number("rows", rows, 1)
    return np.random.default_rng(whole_number("seed", seed, 0))


def _names(theta: np.ndarray) -> list[str]:
    return [f"t{i}" for i in range(len(theta))]


def _response(
    formula: str,
    data: dict[str, np.ndarray],
    theta: np.ndarray,
    noise: float,
    rng: np.random.Generator,
    uniform: bool = False,
) -> np.ndarray:
    """Return the model's values at theta, plus errors: normal, or uniform on ±`noise`."""
    # fp128 keeps the platform's exp and sin out of the data.
    point = mpemu.Arithmetic("fp128").array(theta)
    y = np.asarray(Regression(formula, {**data, "y": 0}, _names(theta)).predict(point))
    return y + noise * (rng.uniform(-1, 1, len(y)) if uniform else rng.standard_normal(len(y)))
