"""The flags that say what to read and what to fit, shared by the commands that take a file.

Each dataclass is a group of flags: a command takes it as one parameter.
"""

import re
from dataclasses import asdict, dataclass
from typing import TYPE_CHECKING, Annotated

import typer
from typer.models import OptionInfo

from mpemu._errors import InputError

if TYPE_CHECKING:
    from mpemu.analysis._io.preparation.classification import ClassData
    from mpemu.analysis._io.preparation.regression import FitInput, Values
    from mpemu.analysis._io.reading.table import Table


def option(metavar: str, text: str, *names: str) -> OptionInfo:
    """A flag that takes a value."""
    return typer.Option(*names, metavar=metavar, help=text)


def switch(names: str, text: str) -> OptionInfo:
    """A flag that takes none."""
    return typer.Option(names, help=text, show_default=False)


JsonFlag = Annotated[bool, switch("--json", "Print one JSON document and nothing else.")]
DataFile = Annotated[
    str,
    typer.Argument(
        metavar="FILE",
        help="CSV, TSV or spaced text, NIST .dat, LIBSVM, .xlsx, .npy or .npz; - reads "
        "standard input.",
    ),
]


@dataclass(frozen=True)
class FileOptions:
    """How to read the file, where its contents do not tell."""

    drop_missing: Annotated[
        bool, switch("--drop-missing", "Drop rows in which a value that is needed is missing.")
    ] = False
    format: Annotated[
        str | None, option("KIND", "text, nist, libsvm, xlsx, npy or npz.", "--file-format")
    ] = None
    delimiter: Annotated[
        str | None, option("SEP", "comma, semicolon, tab, bar, space, or any one character.")
    ] = None
    decimal: Annotated[str | None, option("MARK", "The decimal mark: point or comma.")] = None
    encoding: Annotated[str | None, option("NAME", "Such as utf-8, utf-16 or cp1250.")] = None
    header: Annotated[
        bool | None, switch("--header/--no-header", "Whether the first row names the columns.")
    ] = None
    skip_rows: Annotated[int, option("N", "Lines to leave out at the top.")] = 0
    comment: Annotated[str | None, option("MARK", "What begins a comment line, or none.")] = None
    sheet: Annotated[str | None, option("NAME", "A workbook's sheet, by name or number.")] = None
    last_row: Annotated[int | None, option("N", "The last line of data, above any footer.")] = None
    date_order: Annotated[str | None, option("ORDER", "Of 03/04/24: dmy, mdy or ymd.")] = None
    times: Annotated[
        str | None,
        option("KIND", "Without a date: of one day or night; durations in h:mm or m:ss."),
    ] = None
    timezone: Annotated[
        str | None, option("ZONE", "Of times without an offset, such as Europe/Berlin.")
    ] = None

    def read(self, file: str) -> "Table":
        """Read `file` as these flags say."""
        from mpemu.analysis._io.reading.reader import read_table

        return read_table(file, **{k: v for k, v in asdict(self).items() if k != "drop_missing"})


@dataclass(frozen=True)
class ModelOptions:
    """The formula to fit, its start and its weights."""

    model: Annotated[
        str | None, option("FORMULA", 'Such as "y = a*exp(-b*x)". A NIST file has its own.')
    ] = None
    start: Annotated[
        list[str] | None,
        option("VALUES", "Starts, as a=1,b=0.5; for NIST, 1 or 2. [default: search for them]"),
    ] = None
    fix: Annotated[list[str] | None, option("VALUES", "Parameters to hold, as c=0.")] = None
    weights: Annotated[str | None, option("COLUMN", "Weights of the squared residuals.")] = None
    sigma: Annotated[str | None, option("COLUMN", "Deviations s, for weights 1/s^2.")] = None
    column: Annotated[
        list[str] | None,
        option("NAME=COLUMN", 'The column for a name in the model, as x="Time (s)" or x=2.'),
    ] = None

    def bind(
        self, table: "Table", drop_missing: bool, start: "Values | int | None" = None
    ) -> "FitInput":
        """Bind the model to `table`, from `start` if it is given and else from ``--start``."""
        from mpemu.analysis._io.preparation.regression import prepare_fit

        return prepare_fit(
            table,
            self.model,
            ",".join(self.start) if start is None and self.start else start,
            fixed=",".join(self.fix or ()),
            weights=self.weights,
            sigma=self.sigma,
            columns=self.columns(),
            drop_missing=drop_missing,
        )

    def columns(self) -> dict[str, str]:
        """The pairs of ``--column``, which may be repeated or, as ``x=1,y=2``, listed."""
        pairs: dict[str, str] = {}
        for given in self.column or ():
            items = re.findall(r"(?:`[^`]*`|[^,])+", given)
            for item in items if items and all("=" in item for item in items) else [given]:
                if not (
                    pair := re.fullmatch(r"\s*(?:`([^`]*)`|([^=]*?))\s*=(.*)", item, re.DOTALL)
                ):
                    raise InputError(f"--column takes NAME=COLUMN, such as x=2, not {item!r}")
                if (name := pair[1] or pair[2]) in pairs:
                    raise InputError(f"--column gives {name} twice")
                pairs[name] = pair[3].strip()
        return pairs


@dataclass(frozen=True)
class ClassOptions:
    """The classes to tell apart, and how the other columns become features."""

    target: Annotated[
        str | None, option("COLUMN", "The classes, by name or number. [default: the last]")
    ] = None
    positive: Annotated[
        str | None, option("LABEL", "The class to predict, against all the others.")
    ] = None
    features: Annotated[list[str] | None, option("COLUMNS", "Use only these.")] = None
    ignore: Annotated[list[str] | None, option("COLUMNS", "Leave these out.")] = None
    categorical: Annotated[
        list[str] | None, option("COLUMNS", "Code these one-hot, as text always is.")
    ] = None
    standardize: Annotated[
        bool,
        switch("--standardize/--no-standardize", "Scale numbers to mean 0 and deviation 1 (on)."),
    ] = True
    intercept: Annotated[
        bool, switch("--intercept/--no-intercept", "Add a column of ones (on).")
    ] = True
    test_fraction: Annotated[
        float, option("SHARE", "The share of rows held out to test on; 0 for none.")
    ] = 0.2
    l2: Annotated[str, option("LAMBDA", "The penalty is LAMBDA/2 times |theta|^2.")] = "1e-4"
    loss: Annotated[str, option("NAME", "cross-entropy or squared.")] = "cross-entropy"

    def load(self, file: str, reading: FileOptions, seed: int | None = None) -> "ClassData":
        """Read `file` and code it; ``.problem(self.l2, self.loss)`` then gives the problem."""
        from mpemu.analysis._io.preparation.classification import prepare_classes

        table = reading.read(file)

        def names(given: list[str] | None) -> list[str]:
            lists = ([item] if item in table else item.split(",") for item in given or ())
            return [name.strip() for names in lists for name in names]

        choices = {key: value for key, value in vars(self).items() if key not in ("l2", "loss")}
        choices |= {key: names(choices[key]) for key in ("features", "ignore", "categorical")}
        return prepare_classes(table, **choices, seed=seed or 0, drop_missing=reading.drop_missing)


def is_classification(model: ModelOptions, classes: ClassOptions) -> bool:
    """Tell which problem the flags describe, in a command that takes those of both."""
    if classes != ClassOptions() and model != ModelOptions():
        raise InputError(
            "give the flags of a fit, such as --model, or those of a classification, such as "
            "--target, but not both"
        )
    return classes != ClassOptions()


def read_for_fit(file: str, model: ModelOptions, reading: FileOptions) -> "Table":
    """Read `file` in such a command, where it needs a model since it was given no classes."""
    table = reading.read(file)
    if model.model is None and table.model is None:
        raise InputError("give the formula to fit with --model, or the classes with --target")
    return table
