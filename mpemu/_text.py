"""Numbers as text."""

from decimal import MAX_EMAX, MIN_EMIN, ROUND_DOWN, ROUND_HALF_EVEN, ROUND_UP, Context, Decimal

from mpemu._format import Format
from mpemu._number import Exact


def shortest(x: Exact, fmt: Format) -> str:
    """Return the shortest decimal that rounds to nearest to `x`, laid out as Python's floats are.

    Among equally short ones it is the closest. Like Python and NumPy it gives the closest
    number of as many digits, so the largest fp16 number, 65504, is ``65500.0``.
    """
    if x.man == 0:
        return repr(x.to_float())
    exp = max(x.top, fmt.emin) - fmt.t + 1
    man = x.scaled(exp)
    low, high = _midpoints(man, exp, fmt)
    value = x.with_sign(False).to_decimal()
    # A tie goes to the even neighbour; with t = 1 that is not told by the significand.
    owns_ties = man % 2 == 0 and x.top > fmt._least_exponent

    def candidate(digits: int) -> Decimal | None:
        for mode in (ROUND_HALF_EVEN, ROUND_UP, ROUND_DOWN):
            text = Context(digits, mode, MIN_EMIN, MAX_EMAX).normalize(value)
            if low < text < high or (owns_ties and text in (low, high)):
                return text
        return None

    too_few, enough = 0, fmt.t * 30103 // 100000 + 3
    while enough - too_few > 1:
        middle = (too_few + enough) // 2
        too_few, enough = (too_few, middle) if candidate(middle) else (middle, enough)
    return ("-" if x.negative else "") + _laid_out(candidate(enough) or value)


def _midpoints(man: int, exp: int, fmt: Format) -> tuple[Decimal, Decimal]:
    """Return the points halfway from man·2^exp to its neighbours.

    Without subnormals the lower neighbour of `tiny` is 0. The narrower interval of the format
    with subnormals is used all the same, since a text should be near its value.
    """
    starts_binade = man == 1 << (fmt.t - 1) and exp > fmt.emin - fmt.t + 1
    low = Exact(False, 4 * man - (1 if starts_binade else 2), exp - 2)
    return low.to_decimal(), Exact(False, 2 * man + 1, exp - 1).to_decimal()


def _laid_out(value: Decimal) -> str:
    if -4 <= value.adjusted() < 16:
        text = format(value, "f")
        return text if "." in text else text + ".0"
    digits, exponent = format(value, "e").split("e")
    return f"{digits}e{int(exponent):+03d}"
