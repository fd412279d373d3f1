"""The folder of a reproduction: a file for each figure, results.json, and index.html."""

import base64
import time
from collections import Counter
from pathlib import Path
from typing import Any

from mpemu.analysis._io.output import page
from mpemu.analysis._io.output.figures import save_figure
from mpemu.analysis._io.output.files import write_text
from mpemu.analysis._io.output.page import Block, Code, Image, Section, Verdict
from mpemu.analysis._io.output.strict_json import to_json
from mpemu.analysis._io.output.table import Badge, TextTable, Tone
from mpemu.analysis._io.reading.table import Table
from mpemu.analysis._studies.reproduce.catalogue import slug
from mpemu.analysis._studies.reproduce.datasets import DATA_SETS, how_to_get
from mpemu.analysis._studies.reproduce.findings import MARKS, RULE, Claim, Study
from mpemu.analysis._studies.sweep import Sweep

FORMAT, VERSION = "mpemu-reproduction", 1
THESIS = (
    "G. Carrino, Frugality in second-order optimization: floating-point approximations for "
    "Newton's method, master's thesis, University of Bologna"
)

Record = dict[str, Any]

_TONES: dict[str, Tone] = dict(zip(MARKS, ("good", "warn", "bad"), strict=True))
_READING = (
    "Measurements are given as median (least to largest). Figures show the first seed, whatever "
    "it gave; exact zeros lie on the lower edge, and a run whose gradient falls while its error "
    "stays has found another stationary point. Precisions are listed as gradient, working, "
    "linear, and fp80 is the long double that the thesis calls fp128. The thesis does not give its "
    "data, its noise or most of its starts, so those here are our own. Timed claims measure this "
    "machine's emulation, not hardware, and vary from run to run."
)


def run_study(study: Study, table: Table | None, folder: Path, suffix: str = ".png") -> Record:
    """Run a study, saving its figures in `folder`; skip it if it needs a `table` and has none."""
    record: Record = {"name": study.name, "title": study.title, "covers": list(study.covers)}
    setup = " ".join((study.run.__doc__ or "").split())
    record |= {"setup": setup, "data": DATA_SETS[study.data].title if study.data else None}
    record |= {"skipped": None, "claims": [], "figures": [], "tables": [], "files": []}
    if study.data and table is None:
        return record | {"skipped": how_to_get(study.data), "seconds": 0.0}
    began = time.monotonic()
    for found in study.run(table) if study.data else study.run():
        if isinstance(found, Claim):
            record["claims"].append(found.to_dict())
            continue
        entry, content = {"label": found.label, "caption": found.caption}, found.content
        if isinstance(content, TextTable):
            record["tables"].append({**entry, "header": content.header, "rows": content.rows})
        elif isinstance(content, Sweep):
            content.to_csv(folder / f"{found.label}.csv")
            record["files"].append(f"{found.label}.csv")
        else:
            file = slug(found.label) + suffix
            save_figure(content, folder / file)
            record["figures"].append(entry | {"file": file})
    return record | {"seconds": round(time.monotonic() - began, 1)}


def tally(records: list[Record]) -> dict[str, int]:
    """The number of claims with each mark."""
    counts = Counter(claim["mark"] for record in records for claim in record["claims"])
    return {mark: counts[mark] for mark in MARKS}


def write_results(records: list[Record], folder: Path, command: str) -> Record:
    """Write results.json and index.html for the studies so far, and return the former."""
    document = {"format": FORMAT, "version": VERSION, "versions": page.versions(), "thesis": THESIS}
    document |= {"command": command, "rule": RULE, "studies": records}
    write_text(folder / "results.json", to_json(document) + "\n")
    sections = [Section("Overview", [_overview(records), RULE, _READING, Code(command)])]
    sections += [Section(record["title"], _blocks(record, folder)) for record in records]
    html = page.render_page("The thesis, reproduced", verdict(records), sections, subtitle=THESIS)
    write_text(folder / "index.html", html)
    return document


def verdict(records: list[Record]) -> Verdict:
    """The counts, with the thesis's claims apart from our own expectations."""
    lines = []
    for of_thesis, whose in ((True, "claims of the thesis"), (False, "expectations beyond it")):
        counts = tally([record for record in records if bool(record["covers"]) == of_thesis])
        if total := sum(counts.values()):
            marks = ", ".join(f"{count} {mark}" for mark, count in counts.items())
            lines.append(f"Of {total} {whose}: {marks}.")
    if skipped := [record["name"] for record in records if record["skipped"]]:
        lines.append(f"Skipped for lack of data: {', '.join(skipped)}.")
    good = not skipped and not any(tally(records)[mark] for mark in MARKS[1:])
    return Verdict("good" if good else "warn", lines[0], lines[1:])


def covered(labels: list[str] | tuple[str, ...]) -> str:
    """``Figures 3.1-3.4`` for a run of figures."""
    if len(labels) > 1 and all(label.startswith("Figure") for label in labels):
        return f"Figures {labels[0].split()[1]}-{labels[-1].split()[1]}"
    return ", ".join(labels) or "-"


def _overview(records: list[Record]) -> TextTable:
    rows = []
    for record in records:
        counts = tally([record]).items()
        cells = [Badge(_TONES[mark], str(count)) if count else "" for mark, count in counts]
        marks = ["skipped", "", ""] if record["skipped"] else cells
        rows.append([record["title"], record["name"], covered(record["covers"]), *marks])
    return TextTable(["study", "name", "in the thesis", *MARKS], rows, "lllrrr")


def _blocks(record: Record, folder: Path) -> list[Block]:
    if record["skipped"]:
        return [Verdict("warn", "Skipped", [record["skipped"]])]
    claims = [
        (
            claim["statement"],
            claim["test"],
            claim["measured"],
            f"{claim['passed']}/{claim['trials']}",
            Badge(_TONES[claim["mark"]], claim["mark"]),
        )
        for claim in record["claims"]
    ]
    header = ("claim" if record["covers"] else "our expectation", "test", "measured", "pass", "")
    credit = f" Data: {record['data']}." if record["data"] else ""
    blocks: list[Block] = [record["setup"] + credit, TextTable(header, claims, "lllrl")]
    for table in record["tables"]:
        blocks += [_captioned(table), TextTable(table["header"], table["rows"])]
    for figure in record["figures"]:
        path = folder / figure["file"]
        media = "svg+xml" if path.suffix == ".svg" else "png"
        uri = f"data:image/{media};base64,{base64.b64encode(path.read_bytes()).decode()}"
        blocks.append(Image(uri, _captioned(figure)))
    return blocks + [f"Every run is a row of {file}." for file in record["files"]]


def _captioned(item: Record) -> str:
    numbered = item["label"].startswith(("Figure ", "Table "))
    return f"{item['label']}. {item['caption']}" if numbered else item["caption"]
