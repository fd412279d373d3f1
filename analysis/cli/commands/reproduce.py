"""``mpemu reproduce``."""

import shlex
from pathlib import Path
from typing import Annotated

import typer

from mpemu._errors import InputError
from mpemu.analysis._io.output.files import check_destination
from mpemu.analysis._io.output.strict_json import print_json
from mpemu.analysis._io.output.table import TextTable
from mpemu.analysis.cli._options import JsonFlag, option, switch
from mpemu.analysis.cli._terminal import print_table, say, warn


def command(
    context: typer.Context,
    names: Annotated[
        list[str] | None,
        typer.Argument(
            metavar="NAME...",
            help="Studies, figures such as figure-3.5, tables such as table-4.2, or all. "
            "[default: all]",
        ),
    ] = None,
    out: Annotated[
        Path | None, option("DIR", "The folder for index.html, results.json and the figures.")
    ] = None,
    data: Annotated[
        Path | None,
        typer.Option(
            metavar="DIR", envvar="MPEMU_DATA", help="The folder with the two UCI data sets."
        ),
    ] = None,
    download: Annotated[
        bool, switch("--download", "Fetch missing data sets from UCI into a cache.")
    ] = False,
    svg: Annotated[bool, switch("--svg", "Save the figures as SVG instead of PNG.")] = False,
    listing: Annotated[bool, switch("--list", "List the studies and stop.")] = False,
    json: JsonFlag = False,
) -> None:
    """Repeat the experiments of Carrino's thesis, and mark each claim.

    Studies that need the Australian or the MUSH data are skipped without them. Studies already in
    the folder are kept. The exit status is 0 whatever the marks.

    \b
    mpemu reproduce all --out thesis --download
    mpemu reproduce figure-3.5 cgls-k --out thesis
    """
    from mpemu.analysis._studies.reproduce import catalogue, datasets, folder

    studies = catalogue.choose(names or ["all"])
    if listing and json:
        fields = ("name", "title", "covers", "data")
        print_json({"studies": [{name: getattr(s, name) for name in fields} for s in studies]})
        return
    if listing:
        rows = [(study.name, study.title, folder.covered(study.covers)) for study in studies]
        print_table(TextTable(("name", "study", "in the thesis"), rows))
        return
    if out is None:
        raise InputError("give the folder to write with --out DIR; --list shows the studies")
    needed = dict.fromkeys(study.data for study in studies if study.data)
    if needed and data is not None and not data.is_dir():
        raise InputError(f"{data}, given by --data or MPEMU_DATA, is not a folder")
    if out.exists() and not out.is_dir():
        raise InputError(f"{out} is a file; --out takes a folder")
    tables = {name: datasets.find(name, data, download) for name in needed}
    out.mkdir(parents=True, exist_ok=True)
    for name in ("index.html", "results.json"):
        check_destination(out / name)
    folder.stored_studies(out)  # refuses a foreign results.json before any work
    records = []
    for study in studies:
        table = tables.get(study.data or "")
        records.append(folder.run_study(study, table, out, ".svg" if svg else ".png"))
        # Written after each study, so that Ctrl-C leaves the finished ones.
        document = folder.write_results(records, out, shlex.join(["mpemu", *context.obj]))
        (warn if json else say)(f"{study.name}: {folder.outcome(records[-1])}", wrap=False)
    if json:
        print_json(document)
    else:
        finding = folder.verdict(folder.stored_studies(out))
        say("\n".join([finding.headline, *finding.details, f"See {out / 'index.html'}."]))
