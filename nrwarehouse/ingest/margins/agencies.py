"""Layouts of particular publishers: data.census.gov downloads, Eurostat TSV and SDMX-CSV."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from nrwarehouse import feedback
from nrwarehouse.errors import NrwError
from nrwarehouse.ingest import limits
from nrwarehouse.ingest.margins.outlines import depth_in_use, find_outline, without_root
from nrwarehouse.ingest.margins.table import Table
from nrwarehouse.ingest.numbers import looks_numeric
from nrwarehouse.ingest.text_rows import Row
from nrwarehouse.load_options import MarginOptions

_PACKED = re.compile(r"\w+(,\w+)+\\[\w ]+|\w+\\time([_ ]period)?", re.I)
# Older subject tables start a label with Male or Total, and then say what the figure is.
_KIND_SECOND = re.compile(r"^([^!]+)!!(Estimate|Margin of Error)(?=!!)")
# Titles may stand above the headings.
_TITLE_ROWS = 10
# How labels start in the ACS, and in the censuses of 2020 and 2010.
_FIGURES = ("Estimate", "Count", "", "Total")


def read_agency_table(rows: Sequence[Row], name: str, options: MarginOptions) -> Table | None:
    """The table, if the file has one of these layouts."""
    for place, row in enumerate(rows[:_TITLE_ROWS]):
        cells = [cell.strip() for cell in row.cells]
        if len(cells) > 1 and _PACKED.fullmatch(cells[0]):
            return _read_eurostat(rows[place:], name)
        starts = {_kind_first(cell).partition("!!")[0] for cell in cells if "!!" in cell}
        under_codes = place > 0 and len(rows[place - 1].filled) == len(row.filled)
        kinds = [kind for kind in _FIGURES if kind in starts]
        if kinds and under_codes and len(rows) > place + 1 and not any(map(looks_numeric, cells)):
            return _read_census_download(rows[place - 1 :], name, kinds[0], depth_in_use(options))
    return None


def _read_census_download(rows: Sequence[Row], name: str, kind: str, depth: int) -> Table:
    """A row for each geography and each leaf of the !! labels."""
    codes, labels = ([_kind_first(cell.strip()) for cell in row.cells] for row in rows[:2])
    if kind == "Total":
        kind, labels = "", [re.sub(r"^(?=Total(!!|$))", "!!", label) for label in labels]
    body = [row for row in rows[2:] if row.filled]
    if short := [row.line for row in body if len(row.cells) < len(codes) - 1]:
        raise NrwError(f"{name} is cut short on line {short[0]:,}. Download it again.")
    cells = pd.DataFrame([row.cells for row in body], dtype=object).fillna("")
    estimates, errors = _paths(labels, kind), _paths(labels, "Margin of Error")
    limits.check_margin_cells(len(estimates) * len(body), name)
    figures = cells[list(estimates.values())].apply(pd.to_numeric, errors="coerce")
    outline = find_outline(dict(zip(estimates, figures.sum(min_count=1), strict=True)), depth)
    leaves = outline.leaves
    counts = cells[[estimates[leaf] for leaf in leaves]]
    places = [n for n, label in enumerate(labels) if label and "!!" not in label and codes[n]]
    columns = {codes[n]: np.repeat(cells[n].to_numpy(), len(leaves)) for n in places}
    columns |= outline.levels(len(body))
    columns["estimate"] = counts.to_numpy().ravel()
    if all(leaf in errors for leaf in leaves):
        columns["margin_of_error"] = cells[[errors[leaf] for leaf in leaves]].to_numpy().ravel()
    feedback.note(f"Unfolded a data.census.gov download into the columns {', '.join(columns)}.")
    lines = np.repeat([row.line for row in body], len(leaves))
    return outline.marked(Table(name, pd.DataFrame(columns, index=lines, dtype=object)))


def _kind_first(label: str) -> str:
    return _KIND_SECOND.sub(r"\2!!\1", label)


def _paths(labels: Sequence[str], kind: str) -> dict[tuple[str, ...], int]:
    paths = {}
    for place, label in enumerate(labels):
        first, *parts = (part.strip().rstrip(":") for part in label.split("!!"))
        if first == kind and parts:
            paths[tuple(parts)] = place
    return without_root(paths)


def _read_eurostat(rows: Sequence[Row], name: str) -> Table:
    packed, *periods = (cell.strip() for cell in rows[0].cells)
    dimensions = packed.partition("\\")[0].split(",")
    body = [row for row in rows[1:] if row.filled]
    cells = [row.cells[0].strip().split(",") + row.cells[1:] for row in body]
    for row, fields in zip(body, cells, strict=True):
        if len(fields) != len(dimensions) + len(periods):
            raise NrwError(f"{name} is cut short on line {row.line:,}. Download it again.")
    text = pd.DataFrame(cells, [row.line for row in body], dimensions + periods, dtype=object)
    text[periods] = text[periods].replace(r"\s*[a-z@A-Z]*\s*$", "", regex=True)
    feedback.note(f"Split Eurostat's first column into {', '.join(dimensions)}; dropped the flags.")
    return Table(name, text)


def with_sdmx_names(table: Table) -> Table:
    """SDMX-CSV may give a heading as 'ID: Name'. The id is what its users know."""
    ids = [name.partition(":")[0].strip() for name in table.names]
    if "OBS_VALUE" not in ids or len(set(ids)) < len(ids):
        return table
    return replace(table, text=table.text.set_axis(ids, axis=1), positions={})
