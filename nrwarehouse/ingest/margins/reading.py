"""Reads any source of margins as a table of text."""

from dataclasses import replace

import pandas as pd

from nrwarehouse.errors import NrwError
from nrwarehouse.ingest import limits
from nrwarehouse.ingest.encodings import as_utf8
from nrwarehouse.ingest.margins import agencies
from nrwarehouse.ingest.margins.grid import find_table
from nrwarehouse.ingest.margins.json_tables import as_table, read_json
from nrwarehouse.ingest.margins.outlines import depth_in_use, unfold_indents
from nrwarehouse.ingest.margins.table import Table
from nrwarehouse.ingest.sources import stage
from nrwarehouse.ingest.staged import File, Reading, Staged
from nrwarehouse.ingest.text_rows import TextFile, open_text
from nrwarehouse.ingest.workbooks import open_sheet
from nrwarehouse.load_options import MarginOptions


def read_table(reading: Reading, source: File | pd.DataFrame, options: MarginOptions) -> Table:
    reading.use("decimal")
    if isinstance(source, pd.DataFrame) or source.kind not in ("text", "Excel", "JSON"):
        return staged_table(reading, stage(reading, source))
    if source.path.stat().st_size > limits.MAX_TABLE_BYTES:
        raise NrwError(
            f"{source.name} is larger than the limit for a table of margins, "
            f"{limits.MAX_TABLE_BYTES // 10**6} MB. If its rows are units or plain counts, add "
            "--units."
        )
    if source.kind == "JSON":
        return read_json(as_utf8(reading, source), with_codes=bool(options.by))
    page = open_text(reading, source) if source.kind == "text" else open_sheet(reading, source)
    if isinstance(page, TextFile):
        # A space or two before a label is stray, unless the user has asked for its levels.
        page = replace(page, least_indent=1 if depth_in_use(options) else 4)
    rows = list(page.rows())
    if not options.rows and (table := agencies.read_agency_table(rows, source.name, options)):
        return table
    reading.use("rows")
    table = find_table(rows, source.name, options.rows, page.usual_mark, bool(options.across))
    return unfold_indents(agencies.with_sdmx_names(table), options)


def staged_table(reading: Reading, staged: Staged) -> Table:
    sql = f"FROM ({staged.select}) LIMIT {limits.MAX_MARGIN_CELLS + 1}"
    frame = reading.session.duck.execute(sql).df(date_as_object=True)
    limits.check_margin_cells(len(frame), staged.source)
    if frame.empty:
        raise NrwError(f"There are no rows in {staged.source}.")
    return as_table(frame, staged.source)
