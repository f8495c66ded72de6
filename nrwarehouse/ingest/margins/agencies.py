"""Layouts of particular publishers: data.census.gov downloads, Eurostat TSV and SDMX-CSV."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from nrwarehouse import feedback
from nrwarehouse.errors import NrwError, figure
from nrwarehouse.ingest import limits
from nrwarehouse.ingest.margins.table import Table
from nrwarehouse.ingest.text_rows import Row


def is_census_download(rows: Sequence[Row]) -> bool:
    return len(rows) > 2 and any(cell.startswith("Estimate!!") for cell in rows[1].cells)


def is_census_count(rows: Sequence[Row]) -> bool:
    return len(rows) > 2 and any(cell.strip().startswith("!!Total") for cell in rows[1].cells)


def read_census_download(rows: Sequence[Row], name: str, filtered: bool) -> Table:
    """A row for each geography and each leaf of the !! labels."""
    codes, labels, *_ = (row.cells for row in rows[:2])
    body = [row for row in rows[2:] if row.filled]
    if short := [row.line for row in body if len(row.cells) < len(codes) - 1]:
        raise NrwError(f"{name} is cut short on line {short[0]:,}. Download it again.")
    cells = pd.DataFrame([row.cells for row in body], dtype=object).fillna("")
    paths = {kind: _paths(labels, kind) for kind in ("Estimate", "Margin of Error", "")}
    estimates, errors = paths["Estimate"] or paths[""], paths["Margin of Error"]
    parents = {path[:depth] for path in estimates for depth in range(len(path))}
    leaves = [path for path in estimates if path not in parents]
    limits.check_margin_cells(len(leaves) * len(body), name)
    counts = cells[[estimates[leaf] for leaf in leaves]]
    if () in estimates and not filtered:
        _check_leaves(counts, cells[estimates[()]], name)
    places = [n for n, label in enumerate(labels) if "!!" not in label and codes[n]]
    columns = {codes[n]: np.repeat(cells[n].to_numpy(), len(leaves)) for n in places}
    for depth in range(max(map(len, leaves))):
        # A leaf that ends early stands for itself at the deeper levels.
        levels = [leaf[min(depth, len(leaf) - 1)] for leaf in leaves]
        columns[f"level{depth + 1}"] = np.tile(np.array(levels, object), len(body))
    columns["estimate"] = counts.to_numpy().ravel()
    if all(leaf in errors for leaf in leaves):
        columns["margin_of_error"] = cells[[errors[leaf] for leaf in leaves]].to_numpy().ravel()
    feedback.note(f"Unfolded a data.census.gov download into the columns {', '.join(columns)}.")
    lines = np.repeat([row.line for row in body], len(leaves))
    return Table(name, pd.DataFrame(columns, index=lines, dtype=object))


def _paths(labels: Sequence[str], kind: str) -> dict[tuple[str, ...], int]:
    paths = {}
    for place, label in enumerate(labels):
        first, *parts = (part.strip().rstrip(":") for part in label.split("!!"))
        if first == kind and parts:
            paths[tuple(parts)] = place
    # In a subject table, Total is no root: it stands beside Percent, Male and Female.
    rooted = all(path[0] == "Total" for path in paths)
    return {path[1:] if rooted else path: place for path, place in paths.items()}


def _check_leaves(leaves: pd.DataFrame, totals: pd.Series, name: str) -> None:
    found = leaves.apply(pd.to_numeric, errors="coerce").sum().sum()
    total = pd.to_numeric(totals, errors="coerce").sum()
    if abs(found - total) > 0.01 * total:
        raise NrwError(
            f"The finest levels of {name} add up to {figure(found)}, and its Total is "
            f"{figure(total)}, so they overlap or are not counts. Choose among them with --where."
        )


def is_eurostat(rows: Sequence[Row]) -> bool:
    return len(rows[0].cells) > 1 and re.fullmatch(r"\w+(,\w+)*\\\w+", rows[0].cells[0]) is not None


def read_eurostat(rows: Sequence[Row], name: str) -> Table:
    packed, *periods = (cell.strip() for cell in rows[0].cells)
    dimensions = packed.partition("\\")[0].split(",")
    body = [row for row in rows[1:] if row.filled]
    cells = [row.cells[0].split(",") + row.cells[1:] for row in body]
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
