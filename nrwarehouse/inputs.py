"""Stored surveys and margins, as the layers above the store see them."""

from dataclasses import dataclass

import pandas as pd

from nrwarehouse.sqltext import identifier


@dataclass(frozen=True)
class Survey:
    name: str
    types: dict[str, str]
    """Each column's SQL type, in the file's order."""
    rows: int
    respondents: int
    responded_sql: str
    weight: str | None
    strata: str | None
    cluster: str | None
    fingerprint: str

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

    @property
    def variables(self) -> list[str]:
        return list(self.levels.columns)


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
