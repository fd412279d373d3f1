"""The verdict on a formula in one arithmetic: what went wrong, and which operation is to blame."""

import math
from dataclasses import dataclass

from mpmath import mpf

from mpemu import Arithmetic, Array
from mpemu._formula import LEAVES
from mpemu.analysis._diagnostics.explain.roundings import NOTABLE, Rounding, Setting, measure
from mpemu.analysis._io.output.numbers import compact, short_number
from mpemu.analysis._io.output.text import clipped

_NOUNS = {"add": "addition", "subtract": "subtraction", "multiply": "product", "divide": "division"}
_OUT_OF_RANGE = {"overflow", "underflow"}


@dataclass(frozen=True, eq=False)
class Evaluation:
    """A formula computed in one arithmetic. `Explanation` describes the attributes."""

    computed: Array
    inputs: tuple[Rounding, ...]
    steps: tuple[Rounding, ...]
    error: float
    bound: float
    digits: float
    verdict: str
    culprit: Rounding | None
    _findings: tuple[str, ...]


def evaluate(setting: Setting, arithmetic: Arithmetic) -> Evaluation:
    """Compute the formula in `arithmetic`, and diagnose its error."""
    found = _Diagnosis(setting, arithmetic)
    verdict, culprit, findings = found.decide()
    return Evaluation(
        computed=found.computed,
        inputs=tuple(rounding for rounding in found.roundings if rounding.operation in LEAVES),
        steps=tuple(found.steps),
        error=compact(found.signed_error),
        bound=compact(found.bound),
        digits=setting.correct_digits(found.value, setting.exact),
        verdict=verdict,
        culprit=culprit if culprit and culprit.operation not in LEAVES else None,
        _findings=tuple(findings),
    )


_Decision = tuple[str, Rounding | None, list[str]]


class _Diagnosis:
    """Tries each explanation of the error in turn, the most serious first."""

    def __init__(self, setting: Setting, arithmetic: Arithmetic) -> None:
        self.setting, self.arithmetic = setting, arithmetic
        self.computed, roundings = measure(setting, arithmetic)
        self.roundings, self.value = roundings, setting.to_mpf(self.computed)
        self.signed_error = (self.value - setting.exact) / setting.sensitivity.scale
        self.error = abs(self.signed_error)
        self.bound = setting.reference.context.fsum(rounding.bound for rounding in roundings)
        self.steps = [rounding for rounding in roundings if rounding.operation not in LEAVES]
        self.positions = {step._index: position for position, step in enumerate(self.steps)}
        self.u = setting.to_mpf(arithmetic.u)
        self.gains, self.condition = setting.sensitivity.gains, setting.sensitivity.condition

    def decide(self) -> _Decision:
        return (
            self._undefined()
            or self._out_of_range()
            or self._unstable()
            or self._ill_conditioned()
            or self._beyond_first_order()
            or ("stable", None, ["Stable: no rounding error is amplified much."])
        )

    def _name(self, rounding: Rounding) -> str:
        text, position = clipped(rounding.expression, 30), self.positions.get(rounding._index)
        return text if position is None else f"{text} (step {position + 1})"

    def _undefined(self) -> _Decision | None:
        reference = self.setting.reference
        if reference.context.isfinite(self.setting.exact):
            return None
        if not reference.settled:
            text = (
                f"Undecided: {reference.context.prec:,} bits do not settle the exact value. The "
                f"point is on a pole, or the magnitudes in the formula are too far apart."
            )
            return "undefined", None, [text]
        faults = (r for r in self.roundings if math.isnan(r.digits) or self._is_pole(r))
        first = next(faults, None)
        place = self._name(first) if first else "the formula"
        return "undefined", first, [f"Undefined: {place} has no finite value that can be computed."]

    def _is_pole(self, rounding: Rounding) -> bool:
        reference = self.setting.reference
        return reference.context.isinf(reference.values[rounding._index])

    def _out_of_range(self) -> _Decision | None:
        if self.error <= 2 * self.u * bool(self.setting.exact):
            return None
        size = self.error if self.error < 1 else 1
        for rounding in self.roundings:
            # After a division by a 0 that cancellation made, or the like, range is not the cause.
            if {"invalid", "divide-by-zero"} & set(rounding.marks):
                return None
            for mark in _OUT_OF_RANGE.intersection(rounding.marks):
                lost = not abs(rounding.delta) <= 2 and rounding.contribution != 0
                if lost and not abs(rounding.contribution) * NOTABLE < size:
                    text = (
                        f"Out of range: {self._name(rounding)} {mark}s in {self.arithmetic.name}. "
                        f"Rescale the formula, or take a format with more exponent bits."
                    )
                    return "out-of-range", rounding, [text]
        return None

    def _unstable(self) -> _Decision | None:
        # The inputs' own roundings are the problem's, and no formula could do better on them.
        own = [r for r in self.roundings if r.operation != "input" and r.bound]
        source = max(own, key=lambda r: r.amplification, default=None)
        inevitable = max(self.condition, 1 if self.setting.exact else 0)
        if source is None or not source.amplification > NOTABLE * inevitable:
            return None
        culprit = self._amplifier(source._index)
        findings = [self._blame(culprit)] if culprit else []
        if self.setting.exact:
            findings.append(
                f"Unstable formula: it amplifies a rounding error {_times(source.amplification)}, "
                f"while the problem's condition number is {short_number(self.condition)}. "
                f"A rewritten formula can do better."
            )
        else:
            findings.append("Unstable formula: the exact value is 0, so any error is all there is.")
        if self.error <= self.u * bool(self.setting.exact):
            findings.append("At this point the roundings happen to do no harm.")
        return "unstable", culprit, findings

    def _amplifier(self, source: int) -> Rounding | None:
        """Of the operations between `source` and the result, the one that magnifies most."""
        best, most = None, 0.0
        by_index = {step._index: step for step in self.steps}
        for index, step in enumerate(self.setting.program.steps):
            if source in step.operands:
                before, after = self.gains[source], self.gains[index]
                factor = before / after if after else math.inf * bool(before)
                if factor > most and index in by_index:
                    best, most = by_index[index], factor
                source = index
        return best

    def _blame(self, culprit: Rounding) -> str:
        steps, below = self.setting.program.steps, {culprit._index}
        for index in range(culprit._index, -1, -1):
            if index in below:
                below.update(steps[index].operands)
        earlier = [r for r in self.roundings if r._index in below and r is not culprit and r.delta]
        earlier.sort(key=lambda rounding: -abs(rounding.contribution))
        named = [r for r in earlier[:3] if 100 * abs(r.contribution) > abs(earlier[0].contribution)]
        texts = [self._name(rounding) for rounding in sorted(named, key=lambda r: r._index)]
        names = " and ".join(filter(None, [", ".join(texts[:-1]), *texts[-1:]]))
        what = f"the rounding{'s' * (len(named) > 1)} of {names}"
        noun = _NOUNS.get(culprit.operation, culprit.operation)
        return (
            f"The {noun} in step {self.positions[culprit._index] + 1} is to blame. It "
            + "is exact itself, but " * (culprit.delta == 0)
            + f"amplifies {what if named else 'any error in its operands'}."
        )

    def _ill_conditioned(self) -> _Decision | None:
        if not self.condition > (NOTABLE if self.setting.exact else 0):
            return None
        factor = _times(self.condition if self.setting.exact else math.inf)
        text = (
            f"Ill-conditioned problem: a relative error in the inputs is amplified {factor}, "
            f"whatever the formula. This one adds little to that."
        )
        return "ill-conditioned", None, [text]

    def _beyond_first_order(self) -> _Decision | None:
        # There is no bound where a derivative is missing, as that of x^x is at a negative integer.
        if self.error <= (2 * self.bound if self.bound == self.bound else NOTABLE * self.u):
            return None
        text = (
            "Beyond first order: the error exceeds its bound. A rounding crossed a jump or the "
            "edge of a domain, or the formula is flat here."
        )
        return "nonlinear", None, [text]


def _times(factor: float | mpf) -> str:
    if factor == math.inf:
        return "without limit"
    rounded = short_number(factor)
    return f"{float(rounded):,.0f} times" if factor < 1e6 else f"{rounded} times"
