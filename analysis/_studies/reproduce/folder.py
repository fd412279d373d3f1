"""The folder of a reproduction: a file for each figure, results.json, and index.html."""

import base64
import json
import time
from collections import Counter
from dataclasses import asdict
from pathlib import Path
from typing import Any

from mpemu._errors import InputError
from mpemu.analysis._io.output import page
from mpemu.analysis._io.output.figures import save_figure
from mpemu.analysis._io.output.files import write_text
from mpemu.analysis._io.output.page import Block, Code, Image, Section, Verdict
from mpemu.analysis._io.output.strict_json import to_json
from mpemu.analysis._io.output.table import Badge, TextTable, Tone
from mpemu.analysis._io.reading.table import Table
from mpemu.analysis._studies.reproduce import catalogue
from mpemu.analysis._studies.reproduce.datasets import DATA_SETS, how_to_get
from mpemu.analysis._studies.reproduce.findings import MARKS, RULE, Claim, Sources, Study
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
    "linear, and fp80 is the long double that the thesis calls fp128. Timed claims measure this "
    "machine's emulation, not hardware, and vary from run to run."
)
_SOURCES = {
    "printed": "Printed in the thesis",
    "author": "From the author's code",
    "inferred": "Inferred by us",
    "earlier": "Earlier reading",
}
_EVIDENCE = (
    "The thesis leaves out most of its set-ups, so each study says where its facts come from. The "
    "author's code is the notebooks of mpnewton 0.0.1, which is later than the thesis. An inferred "
    "fact was chosen because it fits the thesis's results, so a claim that rests on one is weaker "
    "evidence. Beside it stands the result of the earlier reading, made from the text alone. "
    'Claims marked "Ours" are not in the thesis, and are counted apart.'
)


def run_study(study: Study, table: Table | None, folder: Path, suffix: str = ".png") -> Record:
    """Run a study, saving its figures in `folder`; skip it if it needs a `table` and has none."""
    record: Record = {"name": study.name, "title": study.title, "covers": list(study.covers)}
    setup = " ".join((study.run.__doc__ or "").split())
    record |= {"setup": setup, "data": DATA_SETS[study.data].title if study.data else None}
    record |= {
        "sources": {},
        "skipped": None,
        "claims": [],
        "figures": [],
        "tables": [],
        "files": [],
    }
    if study.data and table is None:
        return record | {"skipped": how_to_get(study.data), "seconds": 0.0}
    began = time.monotonic()
    for found in study.run(table) if study.data else study.run():
        if isinstance(found, Claim):
            record["claims"].append(found.to_dict())
            continue
        if isinstance(found, Sources):
            record["sources"] = {source: text for source, text in asdict(found).items() if text}
            continue
        entry, content = {"label": found.label, "caption": found.caption}, found.content
        if isinstance(content, TextTable):
            record["tables"].append({**entry, "header": content.header, "rows": content.rows})
        elif isinstance(content, Sweep):
            content.to_csv(folder / f"{found.label}.csv")
            record["files"].append(f"{found.label}.csv")
        else:
            file = catalogue.slug(found.label) + suffix
            save_figure(content, folder / file)
            record["figures"].append(entry | {"file": file})
    return record | {"seconds": round(time.monotonic() - began, 1)}


def tally(claims: list[Record]) -> dict[str, int]:
    """The number of claims with each mark."""
    counts = Counter(claim["mark"] for claim in claims)
    return {mark: counts[mark] for mark in MARKS}


def _claims(records: list[Record], of_thesis: bool) -> list[Record]:
    return [
        claim
        for record in records
        for claim in record["claims"]
        if of_thesis == bool(record["covers"] and not claim.get("added"))
    ]


def outcome(record: Record) -> str:
    """A study's marks in a line."""
    if record["skipped"]:
        return f"skipped. {record['skipped']}"
    theirs, ours = (
        ", ".join(f"{n} {mark}" for mark, n in tally(_claims([record], of_thesis)).items() if n)
        for of_thesis in (True, False)
    )
    return f"{theirs}; ours: {ours}" if theirs and ours else theirs or ours


def stored_studies(folder: Path) -> list[Record]:
    """The studies in the folder's results.json, each with the command and versions that ran it."""
    path = folder / "results.json"
    if not path.exists():
        return []
    try:
        document = json.loads(path.read_bytes())
        if (document["format"], document["version"]) == (FORMAT, VERSION):
            origin = {key: document[key] for key in ("command", "versions")}
            records = [{**origin, **record} for record in document["studies"]]
            _sections(records, folder)  # fails on a damaged record
            return records
    except (ValueError, LookupError, TypeError, AttributeError):
        pass
    raise InputError(
        f"{path} is not a reproduction of version {VERSION}, so nothing can be added to it. Move "
        "it, or give another --out"
    )


def write_results(records: list[Record], folder: Path, command: str) -> Record:
    """Merge these studies into results.json and index.html, and return a document of them alone.

    A study replaces its stored namesake, unless it was skipped.
    """
    origin = {"versions": page.versions(), "command": command}
    records = [record | origin for record in records]
    merged = {record["name"]: record for record in stored_studies(folder)}
    merged |= {r["name"]: r for r in records if not r["skipped"] or r["name"] not in merged}
    studies = [merged.pop(s.name) for s in catalogue.STUDIES if s.name in merged]
    studies += merged.values()
    document = {"format": FORMAT, "version": VERSION, "versions": page.versions(), "thesis": THESIS}
    document |= {"command": command, "rule": RULE}
    write_text(folder / "results.json", to_json(document | {"studies": studies}) + "\n")
    sections = _sections(studies, folder)
    html = page.render_page("The thesis, reproduced", verdict(studies), sections, subtitle=THESIS)
    write_text(folder / "index.html", html)
    return document | {"studies": records}


def verdict(records: list[Record]) -> Verdict:
    """The counts, with the thesis's claims apart from our own expectations."""
    theirs, ours, lines = _claims(records, True), _claims(records, False), []
    earlier = [claim.get("earlier") or claim for claim in theirs]
    for claims, which in (
        (theirs, f"Of {len(theirs)} claims of the thesis"),
        (earlier if earlier != theirs else [], "On the earlier readings"),
        (ours, f"Of {len(ours)} expectations beyond the thesis"),
    ):
        if claims:
            lines.append(f"{which}: {', '.join(f'{n} {m}' for m, n in tally(claims).items())}.")
    if skipped := [record["name"] for record in records if record["skipped"]]:
        lines.append(f"Skipped for lack of data: {', '.join(skipped)}.")
    good = not skipped and not any(tally(theirs + ours)[mark] for mark in MARKS[1:])
    return Verdict("good" if good else "warn", lines[0], lines[1:])


def covered(labels: list[str] | tuple[str, ...]) -> str:
    """``Figures 3.1-3.4`` for a run of figures."""
    if len(labels) > 1 and all(label.startswith("Figure") for label in labels):
        return f"Figures {labels[0].split()[1]}-{labels[-1].split()[1]}"
    return ", ".join(labels) or "-"


def _sections(records: list[Record], folder: Path) -> list[Section]:
    commands = Code("\n".join(dict.fromkeys(record["command"] for record in records)))
    overview = Section("Overview", [_overview(records), RULE, _EVIDENCE, _READING, commands])
    return [overview, *(Section(record["title"], _blocks(record, folder)) for record in records)]


def _overview(records: list[Record]) -> TextTable:
    rows = []
    for record in records:
        counts, ours = tally(_claims([record], True)).items(), _claims([record], False)
        cells = [Badge(_TONES[mark], str(count)) if count else "" for mark, count in counts]
        marks = ["skipped", "", ""] if record["skipped"] else cells
        held = f"{tally(ours)[MARKS[0]]} of {len(ours)}" if ours else ""
        rows.append([record["title"], record["name"], covered(record["covers"]), *marks, held])
    return TextTable(["study", "name", "in the thesis", *MARKS, "ours that hold"], rows, "lllrrrr")


def _claim_table(record: Record) -> TextTable:
    header = ["claim" if record["covers"] else "our expectation", "test", "measured", "pass", ""]
    has_earlier, rows = any(claim.get("earlier") for claim in record["claims"]), []
    for claim in record["claims"]:
        statement = ("Ours: " if claim.get("added") else "") + claim["statement"]
        mark = Badge(_TONES[claim["mark"]], claim["mark"])
        rows.append([statement, claim["test"], claim["measured"], _passed(claim), mark])
        if has_earlier:
            was = claim["earlier"]
            rows[-1].append(f"{was['mark']}, {_passed(was)}: {was['measured']}" if was else "")
    return TextTable(header + [_SOURCES["earlier"].lower()] * has_earlier, rows, "lllrl")


def _passed(claim: Record) -> str:
    return f"{claim['passed']}/{claim['trials']}"


def _blocks(record: Record, folder: Path) -> list[Block]:
    if record["skipped"]:
        return [Verdict("warn", "Skipped", [record["skipped"]])]
    blocks: list[Block] = [
        record["setup"] + (f" Data: {record['data']}." if record["data"] else "")
    ]
    if sources := record.get("sources"):
        blocks.append(TextTable(None, [(_SOURCES[key], text) for key, text in sources.items()]))
    blocks.append(_claim_table(record))
    for table in record["tables"]:
        blocks += [_captioned(table), TextTable(table["header"], table["rows"])]
    blocks += [_image(figure, folder) for figure in record["figures"]]
    return blocks + [f"Every run is a row of {file}." for file in record["files"]]


def _image(figure: Record, folder: Path) -> Block:
    path = folder / Path(figure["file"]).name
    if not path.is_file():
        return f"{_captioned(figure)} Its file, {path.name}, is no longer in the folder."
    media = "svg+xml" if path.suffix == ".svg" else "png"
    uri = f"data:image/{media};base64,{base64.b64encode(path.read_bytes()).decode()}"
    return Image(uri, _captioned(figure))


def _captioned(item: Record) -> str:
    numbered = item["label"].startswith(("Figure ", "Table "))
    return f"{item['label']}. {item['caption']}" if numbered else item["caption"]
