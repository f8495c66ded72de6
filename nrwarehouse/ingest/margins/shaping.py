"""Shapes a table's figures into margins: a list of one-way margins, or one joint table."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from nrwarehouse import feedback
from nrwarehouse.bands import Band, read_bands
from nrwarehouse.errors import Faults, NrwError, figure, find_name, listed
from nrwarehouse.ingest.margins import headings
from nrwarehouse.ingest.margins.collapsing import Rulings, collapse
from nrwarehouse.ingest.margins.figures import Figures
from nrwarehouse.inputs import MarginTable
from nrwarehouse.labels import code, is_period_name
from nrwarehouse.load_options import MarginOptions

_SHARES_SLACK = 0.02


def shape_margins(figures: Figures, options: MarginOptions) -> list[MarginTable]:
    listing = _one_way_margins(figures)
    parts = listing or [_joint_table(figures)]
    rulings = _rulings(parts, options)
    faults, tables = Faults(), []
    for part in parts:
        with faults.collecting():
            # In a list, a lone row without a level is the population's total of a numeric column.
            numeric = listing and list(part.labels[part.variables[0]]) == [""]
            usable = numeric and np.isfinite(part.rows["count"]).all()
            tables.append(_total(part) if usable else _margin(part, rulings))
    faults.raise_if_any()
    return tables


def _total(part: Figures) -> MarginTable:
    rows = part.rows.reset_index(drop=True)
    errors = rows["variance"] ** 0.5 if rows["variance"].notna().all() else None
    return MarginTable(pd.DataFrame({part.variables[0]: [""]}), rows["count"], False, errors)


def warn_of_unequal_totals(tables: list[MarginTable]) -> None:
    totals = {
        ":".join(table.variables): table.counts.sum()
        for table in tables
        if not (table.shares or table.is_total)
    }
    if totals and max(totals.values()) > 1.01 * min(totals.values()):
        described = [f"{name} {figure(total)}" for name, total in totals.items()]
        feedback.warn(f"The margins' totals differ: {listed(described)}. Each is used as shares.")


def read_range(item: str) -> tuple[str, Band]:
    name, _, text = item.rpartition("=")
    (band,) = read_bands([re.sub(r"-\s*$", "+", text)])
    if not name or band is None:
        raise NrwError(f"--range must be like age=18-74 or age=18+, not '{item}'.")
    return name.strip(), band


def _one_way_margins(figures: Figures) -> list[Figures]:
    columns = {name.casefold(): name for name in figures.labels.columns}
    if figures.variables or not {"variable", "level"} <= columns.keys():
        return []
    variable, level = columns["variable"], columns["level"]
    named = figures.labels[variable]
    if (unnamed := figures.rows["line"][named == ""]).size:
        raise NrwError(f"Line {unnamed.iloc[0]} names no variable. Fill it in.")
    parts = []
    keys = named.map(code)
    for key in keys[figures.rows["chosen"]].unique():
        part = figures.only(keys == key)
        name = part.labels[variable].iloc[0]
        labels, indents = (
            frame.drop(columns=list({variable, name} - {level}), errors="ignore").rename(
                columns={level: name}
            )
            for frame in (part.labels, part.indents)
        )
        doubtful = [column for column in part.doubtful if column != level]
        parts.append(
            replace(part, labels=labels, indents=indents, variables=[name], doubtful=doubtful)
        )
    return parts


def _joint_table(figures: Figures) -> Figures:
    if figures.variables:
        return figures
    labels = figures.labels
    # Unless it was asked for, a period or a unit of measure must be settled, and is not kept.
    variables = [
        n for n in labels.columns if not (is_period_name(n) or headings.is_unit(n))
    ] or list(labels.columns)
    if not variables:
        raise NrwError("The table has counts and no levels. Name a column of levels with --by.")
    return replace(figures, variables=variables)


def _rulings(parts: list[Figures], options: MarginOptions) -> Rulings:
    columns = {name: part.labels[name] for part in parts for name in part.labels.columns}
    known = {name: name for name in columns} | {
        alias: name for alias, name in parts[0].aliases.items() if name in columns
    }

    def column(name: str, flag: str) -> str:
        return known[find_name(name.strip(), list(known), f"{flag}: there is no variable")]

    def levels(items: list[str], flag: str) -> dict[str, list[str]]:
        found: dict[str, list[str]] = {}
        for item in items:
            name, given, level = item.partition("=")
            if not given:
                raise NrwError(f"{flag} must be VAR=LEVEL, not '{item}'.")
            held = list(columns[name := column(name, flag)].unique())
            if code(level) not in map(code, held):
                find_name(level, held, f"{flag}: '{name}' has no level")
            found.setdefault(name, []).append(level)
        return found

    ranges = {column(name, "--range"): band for name, band in map(read_range, options.range)}
    return Rulings(levels(options.total, "--total"), levels(options.keep, "--keep"), ranges)


def _margin(figures: Figures, rulings: Rulings) -> MarginTable:
    variables, name = figures.variables, ":".join(figures.variables)
    ranges = {column: band for column, band in rulings.ranges.items() if column in figures.labels}
    used = collapse(figures, variables, replace(rulings, ranges=ranges))
    _check_rows(used, name)
    _refuse_shares_within_groups(used)
    sums = used.rows.groupby([used.labels[v] for v in variables], sort=False)[["count", "variance"]]
    cells = sums.sum(min_count=1)
    total = cells["count"].sum()
    if total == 0:
        raise NrwError(f"The counts of '{name}' are all 0. Check --count.")
    if figures.shares and not _whole(total) and not _whole_before_filters(figures, rulings):
        raise NrwError(
            f"The shares of '{name}' sum to {figure(total)}, not to 1 or 100. Add the levels that "
            "are missing. If these are shares within groups, choose one with --where, or use "
            "counts."
        )
    errors = np.sqrt(cells["variance"]).reset_index(drop=True)
    return MarginTable(
        cells.index.to_frame(index=False),
        cells["count"].reset_index(drop=True),
        figures.shares,
        errors if errors.notna().all() else None,
        {column: band for column, band in ranges.items() if column in variables},
    )


def _whole(total: float) -> bool:
    return min(abs(total - 1), abs(total / 100 - 1)) <= _SHARES_SLACK + 1e-12


def _refuse_shares_within_groups(figures: Figures) -> None:
    """Row percentages need no percent sign to be known: counts are not so even, or fractional."""
    counts = figures.rows["count"]
    for name in [] if figures.shares or (counts % 1 == 0).all() else figures.labels.columns:
        groups = counts.groupby(figures.labels[name])
        if len(groups) > 1 and groups.size().min() > 1 and groups.sum().map(_whole).all():
            raise NrwError(
                f"The figures at each level of '{name}' sum to 1 or 100, so they are shares within "
                "groups, which do not give the groups' sizes. Choose one with --where, or use "
                "counts."
            )


def _whole_before_filters(figures: Figures, rulings: Rulings) -> bool:
    """A part of a table of shares, such as its adults, is as good as the whole."""
    if figures.rows["chosen"].all() and not rulings.ranges:
        return False
    for chosen in (figures.rows["chosen"], True):
        unfiltered = replace(figures, rows=figures.rows.assign(chosen=chosen))
        with Faults().collecting(), feedback.silenced():
            used = collapse(unfiltered, figures.variables, replace(rulings, ranges={}))
            if _whole(used.rows["count"].sum()):
                return True
    return False


def _check_rows(figures: Figures, name: str) -> None:
    labels, rows = figures.labels[figures.variables], figures.rows
    percent = rows["written"].str.endswith("%")
    faults = Faults()

    def described(bad: pd.Series) -> str:
        shown = [
            f"'{':'.join(labels.loc[row])}' ('{rows['written'][row]}' on line {rows['line'][row]})"
            for row in bad.index[bad][:12]
        ]
        return listed(shown, total=int(bad.sum()))

    for bad, fault, remedy in (
        ((labels == "").any(axis=1), "an empty level", "Fill it in"),
        (~(np.isfinite(rows["count"]) & (rows["count"] >= 0)), "no usable count", "Give 0 or more"),
        (~percent & bool(percent.any()) & (rows["count"] > 0), "no percent sign", "Use one scale"),
    ):
        if bad.any():
            faults.add(
                f"The margin of '{name}' has {fault} at {described(bad)}. {remedy}, or leave the "
                "row out with --where or --rows."
            )
    faults.raise_if_any()
    if (dashes := (rows["count"] == 0) & ~rows["written"].str.contains(r"\d")).any():
        feedback.warn(f"Read a dash as 0 in the margin of '{name}', at {described(dashes)}.")
