"""Shapes a tidy table into margins: a list of one-way margins, or one joint table."""

import re

import numpy as np
import pandas as pd

from nrwarehouse import feedback
from nrwarehouse.errors import Faults, NrwError, figure, find_name, listed
from nrwarehouse.inputs import MarginTable
from nrwarehouse.load_options import MarginOptions

_SHARE = re.compile(r"share|shares|percent|percentage|pct|prop|proportion", re.I)
_COUNT = re.compile(r"count|counts|n|pop|population|freq|frequency|total|value", re.I)


def shape_margins(text: pd.DataFrame, options: MarginOptions) -> list[MarginTable]:
    """`text` holds every column as text."""
    if text.empty:
        raise NrwError("The margins have no rows.")
    count = _count_column(list(text.columns), options.count)
    shares = options.shares or bool(_SHARE.fullmatch(count))
    counts = pd.to_numeric(text[count], errors="coerce").astype(float)
    levels = text.drop(columns=count).apply(lambda column: column.str.strip())
    if sorted(name.casefold() for name in levels.columns) == ["level", "variable"]:
        levels.columns = [name.casefold() for name in levels.columns]
        parts = [
            rows[["level"]].set_axis([str(name)], axis=1)
            for name, rows in levels.groupby("variable", sort=False, dropna=False)
        ]
    else:
        parts = [levels]
    tables = [
        MarginTable(part.reset_index(drop=True), counts[part.index].reset_index(drop=True), shares)
        for part in parts
    ]
    faults = Faults()
    for table in tables:
        _check(table, faults)
    faults.raise_if_any()
    totals = {table.variables[0]: table.counts.sum() for table in tables}
    if not shares and max(totals.values()) > 1.01 * min(totals.values()):
        described = [f"{name} {figure(total)}" for name, total in totals.items()]
        feedback.warn(f"The margins' totals differ: {listed(described)}. Each is used as shares.")
    return tables


def _count_column(names: list[str], chosen: str | None) -> str:
    if chosen is not None:
        return find_name(chosen, names, "--count: there is no column")
    likely = [name for name in names if _COUNT.fullmatch(name) or _SHARE.fullmatch(name)]
    if len(likely) != 1 or len(names) == 1:
        raise NrwError(f"Say which column holds the counts with --count: {listed(names)}.")
    return likely[0]


def _check(table: MarginTable, faults: Faults) -> None:
    name = ":".join(table.variables)
    labels = table.levels.fillna("").agg(":".join, axis=1)
    usable = np.isfinite(table.counts) & (table.counts >= 0)
    for bad, fault in (
        (table.levels.isna().any(axis=1), "has an empty level in {}. Fill it in."),
        (~usable, "has a negative, missing or unreadable count at {}. Give 0 or more."),
        (table.levels.duplicated(), "lists {} more than once. Keep one row for each level."),
    ):
        if bad.any():
            faults.add(
                f"The margin of '{name}' " + fault.format(listed(list(map(repr, labels[bad]))))
            )
    total = table.counts.sum()
    if usable.all() and total == 0:
        faults.add(f"The counts of '{name}' are all 0. Check --count.")
    elif usable.all() and table.shares and min(abs(total - 1), abs(total / 100 - 1)) > 0.02:
        faults.add(
            f"The shares of '{name}' sum to {figure(total)}, not to 1 or 100. Add what is missing."
        )
