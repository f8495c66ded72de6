"""Reduces a table to the variables that are kept, without counting anybody twice."""

import re
import shlex
from collections.abc import Mapping
from dataclasses import dataclass, replace

import pandas as pd

from nrwarehouse import feedback
from nrwarehouse.bands import Band, first_overlap, read_bands, unread
from nrwarehouse.errors import Faults, NrwError, figure, listed
from nrwarehouse.ingest.margins import headings
from nrwarehouse.ingest.margins.dimensions import Dimension, find_dimensions, finer_dimensions
from nrwarehouse.ingest.margins.figures import Figures
from nrwarehouse.ingest.margins.table import NEAR
from nrwarehouse.ingest.margins.totals import Levels, cell_numbers
from nrwarehouse.labels import code, is_period
from nrwarehouse.sqltext import literal


@dataclass(frozen=True)
class Rulings:
    """The user's word on levels, by column."""

    totals: Mapping[str, list[str]]
    keeps: Mapping[str, list[str]]
    ranges: Mapping[str, Band]


def collapse(figures: Figures, variables: list[str], rulings: Rulings) -> Figures:
    """Return the rows that can be added up by `variables`."""
    table = _Table(figures, find_dimensions(figures, variables), rulings)
    # Totals are found on the whole table: a filter may hide the levels that they add up.
    totals = {dimension: table.totals(dimension) for dimension in table.dimensions}
    for name, limits in rulings.ranges.items():
        exempt = [level for d, found in totals.items() if name in d.columns for level in found]
        table.choose_range(name, limits, exempt)
    table.settle(totals)
    for dimension in table.dimensions:
        table.settle({dimension: table.totals(dimension, last_look=True)})
    table.refuse_double_counts(variables)
    return table.figures


class _Table:
    def __init__(self, figures: Figures, dimensions: list[Dimension], rulings: Rulings) -> None:
        self.figures, self.dimensions, self.rulings = figures, dimensions, rulings
        self._compared: dict[Dimension, tuple[Figures, Levels]] = {}
        self.finer = {d: finer_dimensions(figures, d, dimensions) for d in dimensions}

    def others(self, dimension: Dimension) -> list[Dimension]:
        """The dimensions that cross this one."""
        return [d for d in self.dimensions if d is not dimension and d not in self.finer[dimension]]

    def levels(self, dimension: Dimension) -> Levels:
        figures, levels = self._compared.get(dimension, (None, None))
        if levels is None or figures is not self.figures:
            levels = Levels(self.figures, dimension, self.others(dimension))
            self._compared[dimension] = self.figures, levels
        return levels

    def ruled(self, dimension: Dimension, ruling: Mapping[str, list[str]]) -> list[str]:
        labels, found = self.figures.labels, []
        for column in dimension.columns:
            if codes := set(map(code, ruling.get(column, []))):
                found += list(labels[dimension.name][labels[column].map(code).isin(codes)].unique())
        return found

    def totals(self, dimension: Dimension, last_look: bool = False) -> list[str]:
        if ruled := self.ruled(dimension, self.rulings.totals):
            return ruled
        levels, real = self.levels(dimension), self.ruled(dimension, self.rulings.keeps)
        if len(levels.sums) < 2:
            return []
        labelled = [level for level in levels.labelled_total() if level not in real]
        if found := [level for level in labelled if levels.adds_up(level)]:
            return found[:1]
        level, certain = levels.equal_to_the_rest()
        if level is not None and level not in real and certain:
            return [level]
        if last_look and level is not None and level not in real:
            feedback.warn(
                f"'{level}' is as large as all the other levels of '{dimension.name}' together, "
                "and was kept as a level. If it is their total, add "
                f"{_flag('total', dimension, level)}."
            )
        return []

    def choose_range(self, name: str, limits: Band, totals: list[str]) -> None:
        labels, rows = self.figures.labels, self.figures.rows
        dimension = next((d.name for d in self.dimensions if name in d.columns), name)
        parts = ~labels[dimension].isin(totals)
        levels = list(labels[name][parts & rows["chosen"]].unique())
        bands = dict(zip(levels, read_bands(levels), strict=True))
        if not any(bands.values()):
            raise NrwError(f"--range needs numbers or bands, and '{name}' has {listed(levels)}.")
        if unclear := unread(levels):
            raise NrwError(
                f"--range cannot read {listed(list(map(repr, unclear)))} of '{name}' as a band. "
                "Name the levels with --where instead."
            )
        if cut := [v for v, b in bands.items() if b and b.overlaps(limits) and not limits.holds(b)]:
            raise NrwError(
                f"--range cuts through {listed(list(map(repr, cut)))} of '{name}'. Move its limits "
                "to the ends of bands, and load the survey with a --where to match."
            )
        inside = [level for level, band in bands.items() if band and limits.holds(band)]
        if not inside:
            raise NrwError(f"--range keeps no level of '{name}', which has {listed(levels)}.")
        if outside := [level for level in levels if level not in inside]:
            feedback.note(f"--range drops these levels of '{name}': {listed(outside, 30)}.")
        chosen = rows["chosen"] & (labels[name].isin(inside) | ~parts)
        self.figures = replace(self.figures, rows=rows.assign(chosen=chosen))

    def settle(self, totals: Mapping[Dimension, list[str]]) -> None:
        """Keep the chosen rows, and of each dimension either its total or its other levels."""
        chosen = self.figures.rows["chosen"]
        wanted = chosen.copy()
        for dimension, found in totals.items():
            if found:
                wanted &= self._side(dimension, found, chosen)
        if not wanted.any():
            raise NrwError("No row is left once the totals are settled. Check --where and --total.")
        if not wanted.all():
            self.figures = self.figures.only(wanted)

    def _side(self, dimension: Dimension, totals: list[str], chosen: pd.Series) -> pd.Series:
        level, counts = self.figures.labels[dimension.name], self.figures.rows["count"]
        is_total = level.isin(totals)
        if not (chosen & is_total).any() or not (chosen & ~is_total).any():
            return chosen
        grand = counts[is_total & chosen].groupby(level).sum().idxmax()
        cell = cell_numbers(self.figures, self.others(dimension))
        covered = cell.isin(cell[chosen & (level == grand)])
        filtered = (covered & ~is_total & ~chosen).any()
        # A total can stand for its parts only if it has them all, and is there in every cell.
        if not dimension.kept and not filtered and covered[chosen].all():
            feedback.note(f"Took the total '{grand}' of '{dimension.name}', and dropped its parts.")
            return level == grand
        known = covered & ~cell.isin(cell[counts.isna()])
        total, parts = (
            counts[known & (level == grand)].sum(),
            counts[known & chosen & ~is_total].sum(),
        )
        if parts > total * (1 + NEAR) or (parts < total * (1 - NEAR) and not filtered):
            raise NrwError(_mismatch(dimension, str(grand), total, parts))
        feedback.note(f"Dropped the total {listed(list(map(repr, totals)))} of '{dimension.name}'.")
        return ~is_total

    def refuse_double_counts(self, variables: list[str]) -> None:
        faults = Faults()
        with faults.collecting():
            self._refuse_unlike_figures(variables)
        for dimension in self.dimensions:
            with faults.collecting():
                self._refuse_nesting(dimension)
        faults.raise_if_any()
        for dimension in self.dimensions:
            if not dimension.kept and (count := self.figures.labels[dimension.name].nunique()) > 1:
                feedback.note(f"Added up the {count:,} levels of '{dimension.name}'.")

    def _refuse_unlike_figures(self, variables: list[str]) -> None:
        labels = self.figures.labels
        for name in labels.columns:
            levels = list(labels[name].unique())
            summed = name not in variables and labels.groupby(variables)[name].nunique().max() > 1
            measures = [v for v in levels if headings.is_share(v) or headings.is_error(v)]
            mixed = bool(measures) and any(headings.is_count(v, exactly=True) for v in levels)
            if summed and (name in self.figures.periods or is_period(name, levels)):
                kind = "periods"
            elif mixed or (len(levels) > 1 and name not in variables and headings.is_unit(name)):
                kind = "kinds of figure"
            elif len(levels) > 1 and name not in variables and headings.is_tier(name, levels):
                kind = "kinds of area"
            else:
                continue
            example = levels[-1 if kind == "periods" else 0]
            raise NrwError(
                f"The table holds several {kind} in '{name}' ({listed(levels, 6)}), which cannot "
                f"be added up. Choose one, as in {_where(name, example)}."
            )

    def _refuse_nesting(self, dimension: Dimension) -> None:
        levels, real = self.levels(dimension), self.ruled(dimension, self.rulings.keeps)
        if len(levels.sums) < 2 or not levels.sums.any():
            return
        # T may be a total, or "true", or one of many letters.
        of_sex = re.search("sex|gender", dimension.name, re.I)
        is_code = len(levels.sums) <= 4 and (of_sex or not dimension.kept)
        for level in levels.labelled_total():
            worded = len(level) > 2 or (level and is_code)
            if level not in real and worded and levels.sums[level] == levels.sums.max():
                raise NrwError(
                    _mismatch(dimension, level, *levels.own_and_rest(level))
                    + f" Or say what it is: {_flag('total', dimension, level)} or "
                    + f"{_flag('keep', dimension, level)}."
                )
        # Levels may overlap between cells, as when men and women have different age bands.
        coherent = levels.level.groupby(levels.cell).agg(frozenset).drop_duplicates()
        for together in coherent:
            for column in dimension.columns:
                names = levels.names[column].drop(real)
                if pair := first_overlap(list(names[names.index.isin(together)])):
                    raise NrwError(
                        f"The bands '{pair[0]}' and '{pair[1]}' of '{column}' overlap, so some "
                        f"people would be counted twice.{_CHOOSE}"
                    )
        for parent, children in levels.parents():
            if parent not in real:
                raise NrwError(
                    f"'{parent}' in '{dimension.name}' looks like a parent of "
                    f"{listed(list(map(repr, children)), 4)}, so some people would be counted "
                    f"twice.{_CHOOSE} If it is not, add {_flag('keep', dimension, parent)}."
                )


_CHOOSE = " Choose levels that do not overlap with --where or --rows."


def _mismatch(dimension: Dimension, level: str, total: float, parts: float) -> str:
    if not total and not parts:
        return (
            f"'{level}' in '{dimension.name}' looks like a total, but is not split as the other "
            "levels are. Leave its rows out with --where or --rows."
        )
    cause = "some are subtotals of others" if parts > total else "some are missing"
    remedy = (
        _CHOOSE if dimension.kept else f" To use it alone, add {_where(dimension.name, level)}."
    )
    return (
        f"'{level}' in '{dimension.name}' looks like a total of {figure(total)}, but the other "
        f"levels add up to {figure(parts)}: {cause}.{remedy}"
    )


def _flag(option: str, dimension: Dimension, level: str) -> str:
    return f"--{option} {shlex.quote(f'{dimension.name}={level}')}"


def _where(name: str, level: str) -> str:
    column = name if name.isidentifier() else f'\\"{name}\\"'
    return f'--where "{column} = {literal(level)}"'
