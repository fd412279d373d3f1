"""How much a data file may hold. The limits lie well above real use."""

from mpemu._errors import InputError

MAX_BYTES = 2**30  # of a file, and of its contents once unpacked
MAX_COLUMNS = 20_000
MAX_CELLS = 50_000_000
MAX_LINE = 2_000_000  # characters
MAX_DIGITS = 10_000  # characters of one number
MAX_EXPONENT = 9_999  # decimal


def check_bytes(size: int, what: str = "the file") -> None:
    """Refuse `size` bytes if they are more than the limit."""
    if size > MAX_BYTES:
        raise InputError(f"{what} is larger than the limit of {MAX_BYTES:,} bytes")


def check_shape(rows: int, columns: int) -> None:
    """Refuse a table of this shape before memory is spent on it."""
    if columns > MAX_COLUMNS:
        raise InputError(f"{columns:,} columns are more than the limit of {MAX_COLUMNS:,}")
    if rows * max(columns, 1) > MAX_CELLS:
        raise InputError(
            f"{rows:,} rows of {columns:,} columns are more than the limit of {MAX_CELLS:,} cells"
        )
