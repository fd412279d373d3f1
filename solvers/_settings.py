"""The settings of a run, checked once."""

import secrets
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any

from mpemu import Arithmetic, InputError, get_arithmetic
from mpemu._errors import unknown_name
from mpemu.solvers._precisions import Precisions, get_precisions

METHODS = ("newton", "gauss-newton", "gn-k", "bfgs", "adamw")
DIRECT_SOLVERS = ("lu", "cholesky", "qr")
LINEAR_SOLVERS = (*DIRECT_SOLVERS, "cg", "cg-smart", "cgls-k", "gmres-ir")
GRADIENTS = ("analytic", "central", "forward")
LADDER = ("fp16", "fp32", "fp64", "fp128")

# The methods that each option has a meaning for. Elsewhere it is refused, not ignored.
_OPTIONS = {
    "k": ("gn-k",),
    "shrink_k": ("gn-k",),
    "tail_precision": ("gn-k",),
    "subsample": ("newton", "gauss-newton", "gn-k"),
    "learning_rate": ("adamw",),
    "weight_decay": ("adamw",),
}


@dataclass(frozen=True)
class Settings:
    """The arguments of `minimize`, with defaults filled in; None where one does not apply."""

    precision: Precisions
    method: str
    linear: str
    gradient: str
    safeguard: bool
    maxiter: int
    seed: int | None
    eta: float | None
    inner_maxiter: int | None
    k: float | None
    shrink_k: bool
    tail_precision: Arithmetic | None
    subsample: float | None
    difference_step: float | None
    learning_rate: float | None
    weight_decay: float | None
    raise_precision: tuple[Arithmetic, ...]
    early_stop: bool
    gtol: float | None = None


def read_settings(**given: Any) -> Settings:
    """Check the arguments of `minimize` and fill in the defaults."""
    given["precision"] = get_precisions(given["precision"])
    given["method"] = _name("method", given["method"], METHODS)
    given["linear"] = _name("linear solver", given["linear"], LINEAR_SOLVERS)
    given["gradient"] = _name("gradient", given["gradient"], GRADIENTS)
    given["raise_precision"] = _ladder(given["raise_precision"])
    if given["tail_precision"] is not None:
        given["tail_precision"] = get_arithmetic(given["tail_precision"])
    for flag in ("safeguard", "shrink_k", "early_stop"):
        if given[flag] not in (True, False):
            raise InputError(f"{flag} must be True or False, not {given[flag]!r}")
        given[flag] = bool(given[flag])
    _refuse_unused(given)
    _read_numbers(given)
    return Settings(**given)


def _name(kind: str, name: Any, known: tuple[str, ...]) -> str:
    plain = str(name).strip().lower().replace("_", "-")
    if plain not in known:
        raise unknown_name(kind, name, known)
    return plain


def _ladder(spec: Any) -> tuple[Arithmetic, ...]:
    if spec is None or isinstance(spec, bool):
        spec = LADDER if spec else ()
    elif isinstance(spec, str):
        spec = [name.strip() for name in spec.split(",")]
    elif not isinstance(spec, list | tuple):
        spec = [spec]
    return tuple(sorted(map(get_arithmetic, spec), key=lambda rung: rung.format.t))


def _refuse_unused(given: dict[str, Any]) -> None:
    method, linear = given["method"], given["linear"]
    for option, methods in _OPTIONS.items():
        if given[option] is not None and given[option] is not False and method not in methods:
            raise InputError(f"{option} is for method {' or '.join(methods)}, not {method}")
    for option in ("eta", "inner_maxiter"):
        if given[option] is not None and linear in DIRECT_SOLVERS:
            raise InputError(f"{option} is for an iterative linear solver such as cg, not {linear}")
    if given["difference_step"] is not None and given["gradient"] == "analytic":
        raise InputError("difference_step is for gradient='central' or 'forward'")
    if method == "bfgs" and linear in ("cg-smart", "cgls-k"):
        raise InputError(f"{linear} needs the Jacobian, which BFGS does not use; choose cg")


def _read_numbers(given: dict[str, Any]) -> None:
    defaults: dict[str, float] = {}
    if given["linear"] not in DIRECT_SOLVERS:
        stage = "hessian" if given["linear"] == "gmres-ir" else "linear"
        t = getattr(given["precision"], stage).format.t
        defaults["eta"] = 2.0 ** -min(max(t // 2, 3), 1000)
    if given["method"] == "gn-k":
        defaults["k"] = 0.3
    if given["method"] == "adamw":
        defaults |= {"learning_rate": 1e-3, "weight_decay": 0.0}
    ranges = {
        "eta": ("at least 0 and below 1", lambda v: 0 <= v < 1),
        "k": ("a fraction from 0 to 1", lambda v: 0 <= v <= 1),
        "subsample": ("a fraction above 0, up to 1", lambda v: 0 < v <= 1),
        "difference_step": ("positive and finite", lambda v: 0 < v < float("inf")),
        "gtol": ("finite and not negative", lambda v: 0 <= v < float("inf")),
        "learning_rate": ("positive and finite", lambda v: 0 < v < float("inf")),
        "weight_decay": ("finite and not negative", lambda v: 0 <= v < float("inf")),
    }
    for option, (wanted, allowed) in ranges.items():
        value = defaults.get(option) if given[option] is None else given[option]
        if value is not None and not (isinstance(value, Real) and allowed(value)):
            raise InputError(f"{option} must be {wanted}, not {value!r}")
        given[option] = None if value is None else float(value)
    for option, least in (("maxiter", 0), ("inner_maxiter", 1), ("seed", 0)):
        if given[option] is not None or option == "maxiter":
            given[option] = whole_number(option, given[option], least)
    if given["seed"] is None:
        given["seed"] = _implied_seed(given)


def whole_number(name: str, value: Any, least: int) -> int:
    """Check a count or a seed."""
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise InputError(f"{name} must be a whole number, at least {least}, not {value!r}")
    return int(value)


def _implied_seed(given: dict[str, Any]) -> int | None:
    """The seed of a random stage that has one, else a fresh one; None if nothing is random."""
    stages = [*vars(given["precision"]).values(), given["tail_precision"]]
    random = [a for a in (*stages, *given["raise_precision"]) if a is not None and a.is_random]
    if not random and given["subsample"] is None:
        return None
    return next((a.seed for a in random if a.seed is not None), secrets.randbits(32))
