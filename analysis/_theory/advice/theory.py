"""Which triples of precisions the theorems allow for a number of digits."""

from collections.abc import Iterator, Sequence
from functools import cache
from itertools import product

import numpy as np

from mpemu import Arithmetic
from mpemu.analysis._io.output.numbers import decimal_digits, short_number
from mpemu.analysis._theory.forecast.forecaster import Forecaster, obstacle
from mpemu.analysis._theory.reference.minimiser import Minimiser
from mpemu.analysis._theory.validation.prediction import Prediction, digits, predict, units_of
from mpemu.solvers import Precisions, Result

# Advice must serve more runs than the one that confirms it, so it allows for this many times the
# typical error: three standard deviations.
_TYPICAL_ERRORS = 3


class Theory:
    """The predictions at one minimiser, for runs with the settings and start of `template`."""

    def __init__(self, minimiser: Minimiser, template: Result) -> None:
        self.minimiser, self._template = minimiser, template
        hessian = minimiser.hessian
        # The safeguard's scaling takes the parameters' units out of the condition number.
        self.kappa = (
            hessian.balanced_condition if template.settings.safeguard else hessian.condition
        )
        self.kappa_of = "scaled Hessian" if template.settings.safeguard else "Hessian"
        self._predictions: dict[tuple[Arithmetic, Arithmetic], Prediction] = {}
        self._forecast = cache(Forecaster(minimiser).__call__)

    def expect(self, precision: Precisions) -> tuple[float, str]:
        """Return the digits of the least accurate parameter, and the stage that limits them.

        They come from the forecast where there is one, and else from samples of the gradient.
        """
        analytic = self._template.settings.gradient == "analytic"
        if analytic and not obstacle(self.minimiser.reference, precision):
            told = self._forecast(precision)
            errors = np.minimum(_TYPICAL_ERRORS * told.typical, told.bound)
            errors = self.minimiser.reference.point(errors) / units_of(self.minimiser)
            return min(digits(errors, precision.working.format)), told.limited_by
        key = precision.gradient, precision.working
        if key not in self._predictions:
            self._predictions[key] = predict(self.minimiser, precision, self._template)
        sampled = self._predictions[key]
        return min(sampled.digits(precision)), sampled.binding(precision)

    def digits(self, precision: Precisions) -> float:
        """Return the digits predicted for the least accurate parameter."""
        return self.expect(precision)[0]

    @property
    def condition(self) -> str:
        """κ in words that say which matrix it belongs to."""
        scaled = " scaled to a unit diagonal" if self._template.settings.safeguard else ""
        return f"the Hessian{scaled} has the condition number {short_number(self.kappa)}"

    def can_solve(self, linear: Arithmetic) -> bool:
        """Whether u κ ≤ 1/8, assumption (3.5)."""
        return bool(self.kappa * 8 <= 2**linear.format.t)

    def allowed(self, formats: Sequence[Arithmetic], wanted: float) -> Iterator[Precisions]:
        """Yield the triples with u_g ≤ u_w ≤ u_l (3.12) that promise the digits, cheapest first.

        The cost is the sum of the three widths. A tie goes to the narrower linear precision, whose
        work is cubic, and then to the narrower working precision.
        """
        triples = [
            (gradient, working, linear)
            for gradient, working, linear in product(formats, repeat=3)
            if gradient.format.t >= working.format.t >= linear.format.t
            and self.can_solve(linear)
            and stores(working, wanted)
        ]
        for triple in sorted(triples, key=_cost):
            if self.digits(precision := Precisions(*triple)) >= wanted:
                yield precision

    def too_narrow_to_solve(
        self, precision: Precisions, formats: Sequence[Arithmetic], wanted: float
    ) -> Arithmetic | None:
        """Return a narrower working format that promises the digits, but fails (3.5)."""
        narrower = (a for a in formats if a.format.t < precision.working.format.t)
        for working in (a for a in narrower if stores(a, wanted) and not self.can_solve(a)):
            if self.digits(Precisions(precision.gradient, working)) >= wanted:
                return working
        return None


def stores(working: Arithmetic, wanted: float) -> bool:
    """Whether u ≤ 10^-wanted."""
    return decimal_digits(working.format.t) >= wanted


def _cost(triple: tuple[Arithmetic, ...]) -> tuple[int, ...]:
    gradient, working, linear = (arithmetic.format.bits for arithmetic in triple)
    return gradient + working + linear, linear, working
