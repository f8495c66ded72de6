"""Stored surveys and margins, as the layers above the store see them."""

import os
import re
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import Protocol

import pandas as pd
import pyarrow as pa

from nrwarehouse.bands import Band
from nrwarehouse.sqltext import identifier, unused_name

Source = str | os.PathLike[str] | pd.DataFrame


class Engine(Protocol):
    """Wherever a survey's units are: DuckDB or Spark."""

    def define(self, name: str, sql: str, keep: bool = False) -> None:
        """Name a query until the command ends. With `keep` it is run only once."""

    def fetch(self, sql: str) -> pa.Table: ...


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
    fpc: str | None
    replicate_weights: str | None
    """The pattern that their columns' names match."""
    replicate_type: str | None
    fay: float | None
    source: str
    spark: str | None
    """The cluster that holds its units, if they are not in the warehouse."""
    spark_filter: str | None
    fingerprint: str
    value_labels: dict[str, dict[str, str]]

    @property
    def replicate_columns(self) -> list[str]:
        return replicate_columns(self.replicate_weights, self.types, self.weight)

    @property
    def place(self) -> str:
        """The column of `numbered` that holds a unit's position."""
        return unused_name("place", self.types)

    @property
    def numbered(self) -> str:
        """SQL for the units with all their own columns, and `place`."""
        return f"(SELECT *, {row_number(self.types)} AS {self.place} FROM {self.table})"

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
    sample_size: float | None = None
    """If the counts were estimated from a sample of this size."""

    @property
    def is_total(self) -> bool:
        """Whether its one row is the population's total of a numeric column."""
        return self.levels.shape == (1, 1) and list(self.levels.iloc[0]) == [""]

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


def replicate_columns(pattern: str | None, names: Iterable[str], weight: str | None) -> list[str]:
    return [name for name in names if pattern and name != weight and re.fullmatch(pattern, name)]


def units_table(survey: str) -> str:
    return f"units.{identifier(survey)}"


def row_number(types: dict[str, str]) -> str:
    """SQL for a unit's position in its table. A column of the file may hide DuckDB's rowid."""
    hidden = any(column.casefold() == "rowid" for column in types)
    return "(row_number() OVER () - 1)" if hidden else "rowid"
