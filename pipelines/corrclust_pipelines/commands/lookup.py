"""Print the clusters of some ids in a state, now or at an earlier time."""

from __future__ import annotations

import argparse
import io
import os
import sys
from typing import TYPE_CHECKING

from corrclust_core.base.errors import InputError
from corrclust_pipelines.console import log, number, printable

if TYPE_CHECKING:
    import pyarrow as pa

    from corrclust_core.jobs.lookup.lookups import Reply

_MOST_NAMED = 10


def add_flags(sub: argparse.ArgumentParser) -> None:
    sub.add_argument("state", metavar="STATE", help="the folder that recluster or stream has as --state")
    sub.add_argument("vertices", nargs="*", default=[], metavar="ID", help="an id, or SOURCE/ID")
    sub.add_argument("--ids", metavar="FILE", help="more ids: one on each line, or a table with a column id")
    sub.add_argument("--by", choices=["vertex", "cluster"], default="vertex", help="what the ids name (vertex)")
    sub.add_argument("--members", action="store_true", help="print every member of the clusters that are found")
    sub.add_argument("--at", metavar="TIME", help="answer from the last period that had ended by then")
    sub.add_argument("--results", metavar="DIR", help="the output folder of its runs, which has the earlier periods")
    sub.add_argument("--spreadsheet-safe", action="store_true", help="escape ids that a spreadsheet would run")


def run(arguments: argparse.Namespace) -> None:
    import pyarrow as pa

    from corrclust_core.base.buffers import one_text
    from corrclust_core.jobs.lookup.lookups import Lookups
    from corrclust_core.jobs.lookup.query import Query, ids_in
    from corrclust_transforms.files import FILES

    if not (arguments.vertices or arguments.ids):
        raise InputError("lookup needs the ids. Give them after the state, or in a file with --ids.")
    if not all(arguments.vertices):
        raise InputError(f"id number {arguments.vertices.index('') + 1} is empty. Leave it out.")
    lookups = Lookups(arguments.state, arguments.results, FILES)
    words = (os.fsencode(word).decode(errors="replace").encode() for word in arguments.vertices)
    ids = [one_text(word).cast(pa.large_string()) for word in words]
    ids += [ids_in(arguments.ids, arguments.by, FILES)] if arguments.ids else []
    query = Query(pa.concat_arrays(ids), arguments.by, arguments.members)
    reply = lookups.ask(lambda _: query, _time(arguments.at))
    if arguments.at is not None and reply.period is not None:
        log.info("The clusters are those of the period that ends at %s.", _end(reply))
    _print(reply.answer.table, arguments.spreadsheet_safe)
    _report_unknown(arguments, reply)


def _time(text: str | None) -> str | float | None:
    """Eight digits are a date, and any other number is seconds since 1970."""
    return float(text) if text and len(text) != 8 and text.replace(".", "", 1).isdecimal() else text


def _end(reply: Reply) -> str:
    assert reply.period is not None
    return reply.state.schedule.start(reply.period + 1).isoformat()


def _print(table: pa.Table, spreadsheet_safe: bool) -> None:
    """Prints CSV. Only a terminal gets control characters escaped, so that a pipe gets the very ids."""
    from corrclust_core.formats.writing import write_delimited

    write_delimited(table.to_batches(), table.schema, text := io.BytesIO(), ",", spreadsheet_safe)
    if sys.stdout.isatty() or not hasattr(sys.stdout, "buffer"):
        print(*map(printable, text.getvalue().decode().split("\n")), sep="\n", end="")
    else:
        sys.stdout.flush()
        sys.stdout.buffer.write(text.getbuffer())
    sys.stdout.flush()


def _report_unknown(arguments: argparse.Namespace, reply: Reply) -> None:
    """An id may be one that was erased, so a message gives its place and does not repeat it."""
    found = reply.answer.found
    if not len(lacking := (~found).nonzero()[0] + 1):
        return
    if reply.period is None:
        why = "This state has not clustered a period yet."
    elif arguments.by == "cluster":
        why = "Such a cluster had ended or did not exist."
        why += " An earlier release kept its merges only in the results, so pass --results." * (not arguments.results)
    else:
        why = "Such an id is spelled otherwise than in the results, had not come, had left the window, or was erased."
    if not found.any():
        what = "none of the ids was found" if len(found) > 1 else "the id was not found"
        raise InputError(f"{arguments.state}: {what}. {why}")
    places = ", ".join(map(str, lacking[:_MOST_NAMED])) + ", ..." * (len(lacking) > _MOST_NAMED)
    log.warning("Not found: %s of the %s ids, number %s. %s", number(len(lacking)), number(len(found)), places, why)
