"""The flags that are arguments of `minimize`."""

from dataclasses import asdict, dataclass
from typing import TYPE_CHECKING, Annotated, Any

from mpemu.analysis.cli._options import option, switch

if TYPE_CHECKING:
    from mpemu.solvers import Precisions

Precision = Annotated[
    str,
    option(
        "G,W,L",
        "The formats of the gradient, the working and the linear precision. One name sets all "
        "three, and a fourth forms the Hessian. A name may carry a rounding: bf16:stochastic.",
    ),
]
_ARITHMETIC = ("rounding", "accumulate", "summation", "fma", "saturate")


@dataclass(frozen=True)
class SolverOptions:
    """The arithmetic and the method of one run."""

    precision: Precision = "fp128,fp64,fp64"
    rounding: Annotated[
        str | None, option("MODE", "The rounding of every stage, such as zero or stochastic.")
    ] = None
    accumulate: Annotated[
        str | None, option("FORMAT", "Accumulate sums in this format, in each narrower stage.")
    ] = None
    summation: Annotated[
        str | None, option("ORDER", "recursive, pairwise, blocked or compensated.")
    ] = None
    fma: Annotated[bool, switch("--fma", "Fuse the multiply-adds of dot products.")] = False
    saturate: Annotated[bool, switch("--saturate", "Overflow to the largest number.")] = False
    method: Annotated[str, option("NAME", "newton, gauss-newton, gn-k, bfgs or adamw.")] = "newton"
    linear: Annotated[
        str, option("NAME", "lu, cholesky, qr, cg, cg-smart, cgls-k or gmres-ir.")
    ] = "lu"
    gradient: Annotated[str, option("KIND", "analytic, central or forward.")] = "analytic"
    safeguard: Annotated[
        bool, switch("--safeguard/--no-safeguard", "Scale the system and damp bad steps (on).")
    ] = True
    maxiter: Annotated[int, option("N", "The most steps to take.")] = 1000
    gtol: Annotated[float | None, option("X", "Also stop at this gradient norm.")] = None
    seed: Annotated[int | None, option("N", "Seeds everything that is random.")] = None
    eta: Annotated[
        float | None,
        option(
            "X",
            "An iterative solve's relative residual. [default: about sqrt(u) of the linear "
            "precision; for gmres-ir, of the Hessian's]",
        ),
    ] = None
    inner_maxiter: Annotated[int | None, option("N", "The most iterations of one solve.")] = None
    k: Annotated[
        float | None,
        option("SHARE", "gn-k: the share of rows with second derivatives. [default: 0.3]", "--k"),
    ] = None
    shrink_k: Annotated[bool, switch("--shrink-k", "gn-k: shrink k as the run converges.")] = False
    tail_precision: Annotated[
        str | None, option("FORMAT", "gn-k: keep the other rows' curvature, in this format.")
    ] = None
    subsample: Annotated[
        float | None, option("SHARE", "Form the Hessian from this share of the rows.")
    ] = None
    difference_step: Annotated[float | None, option("H", "The step of the differences.")] = None
    learning_rate: Annotated[
        float | None, option("X", "adamw: the size of a step. [default: 0.001]")
    ] = None
    weight_decay: Annotated[
        float | None, option("X", "adamw: the decay of x in a step. [default: 0]")
    ] = None
    raise_precision: Annotated[
        bool, switch("--raise-precision", "On a stall or overflow, widen the stage to blame.")
    ] = False
    early_stop: Annotated[
        bool, switch("--early-stop/--no-early-stop", "Stop at the attainable accuracy (on).")
    ] = True

    def keywords(self) -> dict[str, Any]:
        """The keyword arguments of `minimize`, checked."""
        from mpemu.solvers._internal import read_settings

        keywords = {name: value for name, value in asdict(self).items() if name not in _ARITHMETIC}
        keywords["precision"] = self._precisions()
        read_settings(**keywords)
        return keywords

    def _precisions(self) -> "Precisions":
        from mpemu import get_format
        from mpemu.solvers import Precisions
        from mpemu.solvers._internal import get_precisions

        given = get_precisions(self.precision)
        stages = []
        for arithmetic in vars(given).values():
            changes = {name: getattr(self, name) for name in _ARITHMETIC if getattr(self, name)}
            if self.accumulate and get_format(self.accumulate).t <= arithmetic.format.t:
                del changes["accumulate"]
            stages.append(arithmetic.replace(**changes) if changes else arithmetic)
        return Precisions(*stages)
