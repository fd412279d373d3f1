"""JSON that every parser accepts: no NaN, no Infinity, ASCII only."""

import json
import math
import os
import sys
from collections.abc import Mapping
from dataclasses import fields, is_dataclass
from decimal import Decimal
from enum import Enum
from typing import Any

from mpemu.analysis._io.output.numbers import mpf_text


def plain(value: Any) -> Any:
    """Reduce `value` to what JSON holds.

    NaN and the infinities become None. A `Decimal` becomes a string, which keeps its digits. An
    mpf becomes a float, or a string where it lies outside the range of floats.
    """
    if isinstance(value, Enum):
        return plain(value.value)
    if value is None or isinstance(value, bool | int | str):
        return value
    if isinstance(value, Decimal | os.PathLike):
        return str(value)
    if isinstance(value, Mapping):
        return {str(plain(key)): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple | range):
        return [plain(item) for item in value]
    if is_dataclass(value):
        return {field.name: plain(getattr(value, field.name)) for field in fields(value)}
    if hasattr(value, "tolist") and type(items := value.tolist()) is not type(value):
        return plain(items)
    number = float(value)
    outside = not sys.float_info.min <= abs(number) <= sys.float_info.max
    if outside and hasattr(value, "_mpf_") and value._mpf_[1]:
        return mpf_text(value._mpf_, 17)
    return number if math.isfinite(number) else None


def to_json(document: object, indent: int | None = 2) -> str:
    """Write `document` as strict JSON; on one line if `indent` is None."""
    return json.dumps(plain(document), indent=indent, allow_nan=False)


def print_json(document: object) -> None:
    """Print `document`, the one thing that ``--json`` puts on standard output."""
    print(to_json(document))
