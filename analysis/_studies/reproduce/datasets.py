"""The two UCI data sets: found in a folder or in the cache, and downloaded only on request."""

import io
import os
import urllib.request
import zipfile
import zlib
from dataclasses import dataclass
from http.client import HTTPException
from pathlib import Path

from mpemu._errors import InputError
from mpemu.analysis._io.output.files import atomic_write
from mpemu.analysis._io.reading.reader import read_table
from mpemu.analysis._io.reading.table import Table

UCI = "https://archive.ics.uci.edu/static/public"

_LARGEST = 8 << 20
_TIMEOUT_SECONDS = 30


@dataclass(frozen=True)
class DataSet:
    """Where a data set is found, and the facts by which it is recognised.

    `files` begins with UCI's own name for it. The class is column `target`, counted from 0, and
    `positives` of the rows have the label `positive`.
    """

    title: str
    number: int
    archive: str
    files: tuple[str, ...]
    shape: tuple[int, int]
    target: int
    positive: str
    positives: int

    @property
    def url(self) -> str:
        """The address of UCI's archive."""
        return f"{UCI}/{self.number}/{self.archive}"


DATA_SETS = {
    "australian": DataSet(
        title="Statlog (Australian Credit Approval), R. Quinlan, UCI Machine Learning Repository",
        number=143,
        archive="statlog+australian+credit+approval.zip",
        files=("australian.dat",),
        shape=(690, 15),
        target=14,
        positive="1",
        positives=307,
    ),
    "mush": DataSet(
        title="Mushroom, donated by J. Schlimmer, UCI Machine Learning Repository",
        number=73,
        archive="mushroom.zip",
        files=("agaricus-lepiota.data", "mushroom.csv", "mushrooms.csv"),
        shape=(8124, 23),
        target=0,
        positive="p",
        positives=3916,
    ),
}


def cache_folder() -> Path:
    """Where downloads are kept."""
    base = os.environ.get("XDG_CACHE_HOME") or os.environ.get("LOCALAPPDATA")
    return Path(base or Path.home() / ".cache", "mpemu", "data")


def how_to_get(name: str) -> str:
    """The line that stands in for a study whose data are missing."""
    data = DATA_SETS[name]
    return (
        f"It needs {data.files[0]}: add --download, or put it or {data.url} in a folder and give "
        "--data FOLDER."
    )


def find(name: str, folder: Path | None, download: bool) -> Table | None:
    """Read a data set from `folder`, else from the cache, else from UCI if `download` is set."""
    data = DATA_SETS[name]
    for place in filter(None, (folder, cache_folder())):
        unpacked = place / data.archive.removesuffix(".zip")
        paths = [inside / file for inside in (place, unpacked) for file in data.files]
        for path in (*paths, place / data.archive):
            if path.is_file():
                with path.open("rb") as stream:
                    content = _bounded(stream.read(_LARGEST + 1), path)
                content = content if path in paths else _member(content, data, path)
                return _table(content, data, path)
    return _download(data) if download else None


def _download(data: DataSet) -> Table:
    try:
        with urllib.request.urlopen(data.url, timeout=_TIMEOUT_SECONDS) as response:
            archive = response.read(_LARGEST + 1)
    except (OSError, HTTPException) as error:
        raise InputError(
            f"cannot download {data.url}: {error}. Fetch it another way, and give --data FOLDER"
        ) from None
    content = _member(_bounded(archive, data.url), data, data.url)
    table = _table(content, data, data.url)
    cache_folder().mkdir(parents=True, exist_ok=True)
    with atomic_write(cache_folder() / data.files[0]) as stream:
        stream.write(content)
    return table


def _bounded(content: bytes, source: object) -> bytes:
    if len(content) > _LARGEST:
        raise InputError(f"{source} is too large to be this data set")
    return content


def _member(archive: bytes, data: DataSet, source: object) -> bytes:
    try:
        with zipfile.ZipFile(io.BytesIO(archive)) as opened, opened.open(data.files[0]) as member:
            return _bounded(member.read(_LARGEST + 1), source)
    except (zipfile.BadZipFile, zlib.error, KeyError, EOFError, RuntimeError):
        raise InputError(f"{source} is not a zip archive that holds {data.files[0]}") from None


def _table(content: bytes, data: DataSet, source: object) -> Table:
    """A file of letters does not show whether it has a header, but the number of lines does."""
    rows, columns = data.shape
    try:
        table = read_table(io.BytesIO(content), header=len(content.strip().splitlines()) > rows)
    except InputError as error:
        raise InputError(f"{source}: {error}") from None
    if (table.n_rows, len(table)) != data.shape or (
        table.labels(list(table)[data.target]).count(data.positive) != data.positives
    ):
        raise InputError(
            f"{source} is not the data set {data.title}, which has {rows:,} rows of {columns} "
            f"columns, {data.positives:,} with {data.positive!r} in column {data.target + 1}"
        )
    return table
