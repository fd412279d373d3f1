"""`certify`: refine a point, then prove what can be proved about the minimiser next to it."""

from dataclasses import replace

import numpy as np
from mpmath import libmp, mpf

from mpemu import Array
from mpemu._number import FloatOrMpf
from mpemu._types import Real
from mpemu.analysis._io.output.numbers import compact, short_number
from mpemu.analysis._theory.certificate.gradient_error import gradient_errors
from mpemu.analysis._theory.certificate.proof import NotProved, Prover
from mpemu.analysis._theory.certificate.record import Certificate
from mpemu.analysis._theory.reference.choice import is_formula, reference_for
from mpemu.analysis._theory.reference.exact import norm
from mpemu.analysis._theory.reference.minimiser import Minimiser, NoMinimiser, locate
from mpemu.analysis._theory.validation.lipschitz import sample_lipschitz
from mpemu.analysis._theory.validation.verdict import reference_of_run
from mpemu.solvers import Objective, Problem, Regression, Result
from mpemu.solvers._internal import PointLike, exact_point

#: The third derivative has n³/6 entries, each an interval sum over the rows.
MAX_PARAMETERS = 60
# ψ is bounded this many units in the last place around x*, which takes in `validate`'s samples.
_ULPS = 5


def certify(problem: Problem, point: Result | PointLike) -> Certificate:
    """Prove that a unique minimiser lies in a tiny box, and bound L_H around it.

    Krawczyk's test shows that the box holds exactly one stationary point, interval elimination that
    the Hessian is positive definite there, and the third derivatives over a wider box bound its
    Lipschitz constant. That gives the radius within which assumption (3.6) holds. All arithmetic
    is rounded outward, on the exact data. The minimiser is a local one.

    For a run, forward error analysis over intervals also bounds the error ψ of its gradient.

    Parameters
    ----------
    problem : Problem
        Only a `Regression` or an `Objective`, of up to 60 parameters, can be certified.
    point : Result, or sequence, Array or mapping from parameter names
        The proof is about the minimiser next to this point, or to this run's last iterate.

    Returns
    -------
    Certificate
        If a proof fails, `certified` is False and `message` gives the reason.
    """
    if isinstance(point, Result):
        reference = reference_of_run(problem, point)
        x: Array | tuple[Real, ...] = point.x
    else:
        reference = reference_for(problem)
        x = exact_point(point, problem.parameters)
    try:
        if not is_formula(problem):
            raise NotProved("interval arithmetic needs a problem that is given by a formula")
        if len(problem.parameters) > MAX_PARAMETERS:
            raise NotProved(f"a proof is limited to {MAX_PARAMETERS} parameters")
        minimiser = locate(reference, x)
        proof = prove(minimiser, x)
        return _with_limit(proof, minimiser, point) if isinstance(point, Result) else proof
    except NoMinimiser as failure:
        reason = f"no minimiser was found next to the point: {failure}"
    except NotProved as failure:
        reason = str(failure)
    return Certificate(False, f"not certified: {reason}", tuple(problem.parameters))


def prove(minimiser: Minimiser, point: Array | tuple[Real, ...]) -> Certificate:
    """Prove that a candidate is next to a minimiser, or raise `NotProved`."""
    x, H, reference = minimiser
    problem, ctx = reference.problem, reference.ctx
    assert isinstance(problem, Regression | Objective)
    prover = Prover(problem, reference.bits)
    box, hessian = prover.isolate(x, H)
    eigenvalue = prover.least_eigenvalue(hessian, 1 / H.inverse_norm)
    sampled = sample_lipschitz(minimiser)
    guess = eigenvalue / (8 * sampled) if sampled else ctx.inf
    lipschitz, radius = prover.neighbourhood(box, eigenvalue, guess or norm(ctx, x) or ctx.one)
    lower, upper = (reference.point(ends) for ends in zip(*map(prover.ends, box), strict=True))
    width = _rounded(prover.ends(prover.norm(box - box))[1], "c")
    if isinstance(point, Array):
        given = prover.points(point.to_mpmath())
    else:
        given = np.array([prover.backend.constant(value) for value in point])
    return Certificate(
        certified=True,
        message=(
            "certified: exactly one stationary point, a strict local minimiser, lies in a box of "
            f"width {short_number(width)}"
        ),
        parameters=tuple(problem.parameters),
        lower=lower,
        upper=upper,
        width=width,
        smallest_eigenvalue=_rounded(eigenvalue, "f"),
        lipschitz=_rounded(lipschitz, "c"),
        radius=_rounded(radius, "f"),
        distance=_rounded(prover.ends(prover.norm(given - box))[1], "c"),
    )


def _with_limit(proof: Certificate, minimiser: Minimiser, run: Result) -> Certificate:
    """Add the bounds on ψ and on lim_acc for a run's gradient arithmetic, where there are any."""
    (x, _, reference), precisions = minimiser, run.precisions
    problem, ctx = reference.problem, reference.ctx
    assert isinstance(problem, Regression | Objective)
    if run.settings.gradient != "analytic":
        return proof
    gradient, working = precisions.gradient, precisions.working.format
    prover, corners = Prover(problem, reference.bits), np.array([proof.lower, proof.upper])
    sizes = np.where(x == 0, norm(ctx, x), abs(x))
    reach = sizes * ctx.ldexp(_ULPS, 1 - min(gradient.format.t, working.t))
    box = prover.hull(np.array([*corners, x - reach, x + reach, reference.point(run.x)]))
    rounds_x = not working._within(gradient.format)
    errors = gradient_errors(problem, box, prover.backend, gradient, rounds_x)
    if errors is None:
        return proof
    psi = prover.norm(np.array(errors))
    # Where x* may be zero the limit is absolute, as in `validate`, with at most 1 for ‖x*‖.
    size = prover.ends(prover.norm(prover.hull(corners)))[0] or ctx.one
    eigenvalue = prover.points(ctx.convert(proof.smallest_eigenvalue))
    limit = psi / eigenvalue / prover.points(size) + prover.points(ctx.ldexp(1, -working.t))
    psi_bound, lim_acc = (_rounded(prover.ends(figure)[1], "c") for figure in (psi, limit))
    return replace(proof, psi_bound=psi_bound, lim_acc=lim_acc)


def _rounded(value: mpf, direction: str) -> FloatOrMpf:
    """Round to 53 bits towards the ceiling ("c") or the floor ("f")."""
    return compact(value.context.make_mpf(libmp.mpf_pos(value._mpf_, 53, direction)))
