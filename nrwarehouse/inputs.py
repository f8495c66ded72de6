"""Stored surveys and margins, as the layers above the store see them."""

import os
from dataclasses import dataclass, field, replace

import pandas as pd

from nrwarehouse.bands import Band
from nrwarehouse.sqltext import identifier

Source = str | os.PathLike[str] | pd.DataFrame


@dataclass(frozen=True)
class Labels:
    variables: dict[str, str] = field(default_factory=dict)
    values: dict[str, dict[str, str]] = field(default_factory=dict)
    """For each column, the label of each code."""


@dataclass(frozen=True)
class Survey:
    name: str
    types: dict[str, str]
    """Each column's SQL type, in the file's order."""
    rows: int
    all_responded: bool
    responded_sql: str
    weight: str | None
    strata: str | None
    cluster: str | None
    fingerprint: str
    value_labels: dict[str, dict[str, str]]

    @property
    def table(self) -> str:
        return units_table(self.name)


@dataclass(frozen=True)
class MarginTable:
    """One margin, one-way or joint."""

    levels: pd.DataFrame
    """A row for each cell, and a column of text for each variable."""
    counts: pd.Series
    shares: bool
    errors: pd.Series | None = None
    """The counts' standard errors."""
    ranges: dict[str, Band] = field(default_factory=dict)
    """What --range cut each variable to."""

    @property
    def variables(self) -> list[str]:
        return list(self.levels.columns)

    def summed(self) -> "MarginTable":
        """With one row for each combination of levels."""
        keys = [self.levels[name] for name in self.variables]
        counts = self.counts.groupby(keys, sort=False).sum()
        errors = self.errors
        if errors is not None:
            errors = ((errors**2).groupby(keys, sort=False).sum() ** 0.5).reset_index(drop=True)
        levels = counts.index.to_frame(index=False)
        return replace(self, levels=levels, counts=counts.reset_index(drop=True), errors=errors)


@dataclass(frozen=True)
class MarginSet:
    name: str
    tables: list[MarginTable]
    fingerprint: str


def units_table(survey: str) -> str:
    return f"units.{identifier(survey)}"


def row_number(types: dict[str, str]) -> str:
    """SQL for a unit's position in its table. A column of the file may hide DuckDB's rowid."""
    hidden = any(column.casefold() == "rowid" for column in types)
    return "(row_number() OVER () - 1)" if hidden else "rowid"
