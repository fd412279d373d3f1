"""``mpemu round``."""

import math
from decimal import Decimal
from typing import TYPE_CHECKING, Annotated

import typer

from mpemu import Arithmetic, Array
from mpemu.analysis._io.output.numbers import decimal_digits, in_full, signed
from mpemu.analysis._io.output.strict_json import print_json
from mpemu.analysis._io.output.table import TextTable
from mpemu.analysis._io.output.text import clipped
from mpemu.analysis.cli._options import JsonFlag, option, switch
from mpemu.analysis.cli._signed import SIGNED_ARGUMENT, refuse_option
from mpemu.analysis.cli._terminal import print_table, say

if TYPE_CHECKING:
    from mpemu.analysis.cli._neighbours import Placement

CONTEXT_SETTINGS = SIGNED_ARGUMENT

_MOST_CHARACTERS = 50


def command(
    number: Annotated[
        str,
        typer.Argument(
            metavar="NUMBER",
            help="Taken exactly: -0.1, 1/3, 2^-25, pi. After 0x or 0b, a bit pattern of the first "
            "format.",
        ),
    ],
    formats: Annotated[
        list[str] | None,
        option("NAMES", "One format or several, as fp16,bf16:up.  [default: fp16]", "--format"),
    ] = None,
    saturate: Annotated[bool, switch("--saturate", "Overflow gives the largest number.")] = False,
    seed: Annotated[int | None, option("N", "Seeds stochastic rounding.")] = None,
    json: JsonFlag = False,
) -> None:
    """Round one number: its bits, its neighbours, and each mode's result.

    \b
    mpemu round 0.1 --format bf16
    mpemu round -1/3 --format e4m3,bf16,fp32
    mpemu round 0x3dcd --format bf16
    """
    refuse_option(number)
    names = ",".join(formats or ["fp16"]).split(",")
    arithmetics = [Arithmetic(name.strip(), seed=seed, saturate=saturate) for name in names]
    from mpemu.analysis.cli._neighbours import decoded, place

    stored = decoded(number, arithmetics[0])
    title = clipped(number, 200)
    if stored is not None and len(arithmetics) > 1:
        title += f" as a pattern of {stored.format.name}"
    value = number if stored is None else stored
    placements = [place(value, arithmetic) for arithmetic in arithmetics]
    if json:
        documents = [_document(number, placement) for placement in placements]
        print_json(documents[0] | {"formats": documents})
    elif len(placements) > 1:
        _print_side_by_side(title, placements)
    else:
        _print(f"{title} in {arithmetics[0].name}", placements[0])


def _document(text: str, placement: "Placement") -> dict[str, object]:
    from mpemu.analysis.cli._neighbours import bit_fields, classify

    rounded, fields = placement.rounded, bit_fields(placement.rounded)
    modes = placement.modes.items()
    return {
        "number": text,
        "format": rounded.format.name,
        "rounding": rounded.arithmetic.rounding,
        **vars(placement),
        **{key: in_full(x) for key, x in vars(placement).items() if isinstance(x, Array)},
        "class": classify(rounded),
        "bits": fields and "".join(fields),
        "fields": fields and dict(zip(("sign", "exponent", "fraction"), fields, strict=True)),
        "modes": {m: in_full(results[0][0]) for m, results in modes if "stochastic" not in m},
        "chances": {
            mode: {in_full(x): chance for x, chance in results}
            for mode, results in modes
            if "stochastic" in mode
        },
    }


def _shown(x: Array | None) -> str:
    if x is None:
        return "none"
    full = in_full(x)
    if len(full) > _MOST_CHARACTERS and abs(float(x)) >= 1e16:
        full = f"{Decimal(full):e}"  # Cut before its point, a number would lose its size.
    digits, e, exponent = full.partition("e")
    room = max(_MOST_CHARACTERS - len(e + exponent), int(decimal_digits(x.format.t)) + 10)
    return digits[:room] + "..." * (len(digits) > room) + e + exponent


def _hexadecimal(fields: tuple[str, str, str]) -> str:
    pattern = "".join(fields)
    return f"0x{int(pattern, 2):0{(len(pattern) + 3) // 4}x}"


def _print_side_by_side(title: str, placements: list["Placement"]) -> None:
    from mpemu.analysis.cli._neighbours import bit_fields, classify

    values, details = [], []
    for placement in placements:
        x, fields = placement.rounded, bit_fields(placement.rounded)
        values.append((x.arithmetic.name, _shown(x)))
        errors = signed(placement.relative_error, 3), signed(placement.error_in_ulps, 3)
        details.append(
            (x.arithmetic.name, _hexadecimal(fields) if fields else "-", classify(x), *errors)
        )
    say(f"{title}\n")
    print_table(TextTable(("format", "rounded"), values))
    say()
    print_table(TextTable(("format", "bits", "class", "relative error", "ulps"), details, "lllrr"))


def _print(title: str, placement: "Placement") -> None:
    from mpemu.analysis.cli._neighbours import bit_fields, classify

    rounded, fields = placement.rounded, bit_fields(placement.rounded)
    rows = [("rounded", f"{_shown(rounded)} ({classify(rounded)})")]
    if fields:
        rows += [
            row for row in zip(("sign", "exponent", "fraction"), fields, strict=True) if row[1]
        ]
        rows.append(("bits", _hexadecimal(fields)))
    rows += [("below", _shown(placement.below)), ("above", _shown(placement.above))]
    if placement.is_exact:
        rows.append(("error", "0: the format holds this number"))
    elif abs(placement.error) < math.inf:
        u, ulps = signed(placement.error_in_u, 3), signed(placement.error_in_ulps, 3)
        rows.append(("error", f"{signed(placement.error, 3)} = {ulps} ulp"))
        rows.append(("relative error", f"{signed(placement.relative_error, 3)} = {u} u"))
    say(f"{title}\n")
    print_table(TextTable(None, rows))
    say()
    modes = [
        (mode if k == 0 else "", _shown(x), f"{100 * chance:.4g}%" if len(results) > 1 else "")
        for mode, results in placement.modes.items()
        for k, (x, chance) in enumerate(results)
    ]
    print_table(TextTable(("mode", "result", "chance"), modes, "llr"))
