"""A published table as it was read: headings over columns of text."""

import re
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from nrwarehouse.errors import find_name
from nrwarehouse.ingest.numbers import Mark

# How far parts may be from their total, for rounding.
NEAR = 0.01


class Mismatch(NamedTuple):
    """Levels that do not add up to their parent."""

    parent: str
    published: float
    parts: dict[int, float]
    """The figure of each leaf under it."""
    leaf: np.ndarray
    """Each row's leaf."""


@dataclass(frozen=True)
class Table:
    source: str
    text: pd.DataFrame
    """Untrimmed, with '' for an empty cell. The index is each row's line in the file."""
    usual_mark: Mark | None = "point"
    periods: tuple[str, ...] = ()
    """Columns that the format marks as times."""
    positions: dict[int, str] = field(default_factory=dict)
    """The name of each columnN, where that is not the Nth column of `text`."""
    mismatches: tuple[Mismatch, ...] = ()
    laid_out: bool = True
    """Whether it was made for the eye, so that an empty cell may stand for the one above."""

    @property
    def names(self) -> list[str]:
        return list(self.text.columns)

    @property
    def numbered(self) -> dict[str, str]:
        places = self.positions or dict(enumerate(self.names, 1))
        return {f"column{place}": name for place, name in places.items()}

    def renamed(self, names: dict[str, str]) -> "Table":
        return replace(
            self,
            text=self.text.rename(columns=names),
            periods=tuple(names.get(name, name) for name in self.periods),
            positions={place: names.get(name, name) for place, name in self.positions.items()},
        )

    def column(self, name: str, flag: str) -> str:
        if re.fullmatch(r"column\d+", name, re.I) and name.lower() in self.numbered:
            return self.numbered[name.lower()]
        return find_name(name, self.names, f"{flag}: {self.source} has no column")
