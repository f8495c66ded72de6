"""Recognises the levels of a dimension that are totals or parents of its other levels."""

import re
from collections.abc import Iterator

import numpy as np
import pandas as pd

from nrwarehouse.ingest.margins.areas import wider_areas
from nrwarehouse.ingest.margins.dimensions import Dimension
from nrwarehouse.ingest.margins.figures import Figures
from nrwarehouse.ingest.margins.table import NEAR

_TOTAL = re.compile(
    r"(\w+: ?)?("
    r"(grand |sub-? ?)?total(s?\b|\d+$)|all\b(?! other)|both( sexes\b| genders\b|$)|overall"
    r"|(sum|persons|population|everyone|totale?s?|totalt|i alt|_?t|_z|(pop_?)?tot(al)?(_?pop)?)$"
    r"|totaal|alle\b|insgesamt|gesamt|zusammen|summe|ensemble|tous\b|ambos|begge|båda|yhteensä"
    r"|ogółem|celkem|tod[ao]s\b"
    r")|.*\btotale?\)?:?$|$",
    re.I,
)
_BARE_TOTAL = re.compile(r"\w*:?|(all|both) (persons|people|ages|sexes)", re.I)
_SUBTOTAL = re.compile(r"\b((sub)?total|all (ages|persons|people)|insgesamt|zusammen)\b", re.I)
_NUTS_REGION = re.compile(r"[A-Z]{2}[A-Z\d]{1,3}")
_SEPARATORS = re.compile(r": | - |!!| > |[,;] ")


def is_bare_total(name: str) -> bool:
    """Total or All persons, but not Total males."""
    return bool(_TOTAL.match(name) and _BARE_TOTAL.fullmatch(name))


class Levels:
    """A dimension's levels, compared with each other in every cell of the other dimensions."""

    def __init__(self, figures: Figures, dimension: Dimension, others: list[Dimension]) -> None:
        labels, level = figures.labels, figures.labels[dimension.name]
        first = ~level.duplicated()
        self.names = labels.loc[first, list(dimension.columns)].set_index(level[first])
        self.indents = figures.indents.loc[first, list(dimension.columns)].max(axis=1).to_numpy()
        # A level has several rows in a cell if it is a group, as a region is of its states.
        keys = [level.rename("level"), cell_numbers(figures, others).rename("cell")]
        groups = figures.rows["count"].groupby(keys, sort=False)
        rows = groups.sum().where(groups.count() == groups.size()).reset_index()
        self.level, self.cell, counts = rows["level"], rows["cell"], rows["count"]
        self.dimension, self.counts = dimension, counts
        self.sums = counts.groupby(self.level, sort=False).sum()
        by_cell = counts.groupby(self.cell)
        complete = (by_cell.transform("count") == by_cell.transform("size")) & (
            by_cell.transform("size") > 1
        )
        self.rest = (by_cell.transform("sum") - counts).where(complete)

    def labelled_total(self) -> list[str]:
        """The levels that are worded as totals."""
        worded = self.names.map(lambda name: bool(_TOTAL.match(name))).any(axis=1)
        if len(worded) == 2 and worded.all():
            # All men and All women: neither is the other's total, however alike their counts.
            worded = self._bare()
        return list(self.names.index[worded])

    def _bare(self) -> pd.Series:
        return self.names.map(is_bare_total).any(axis=1)

    def own_and_rest(self, level: str) -> tuple[float, float]:
        """A level's count and the others', in the cells where both are known."""
        known = (self.level == level) & self.rest.notna()
        return self.counts[known].sum(), self.rest[known].sum()

    def adds_up(self, level: str) -> bool:
        own, rest = self.own_and_rest(level)
        # Two real levels can be within 1% of each other, as the sexes are.
        near = NEAR if len(self.sums) > 2 or self._bare()[level] else 1e-6
        return rest > 0 and abs(own - rest) <= near * rest

    def equal_to_the_rest(self) -> tuple[str | None, bool]:
        """A level that is the sum of the others in every cell, and whether that is no accident."""
        if len(self.sums) < 3:
            return None, False
        level = str(self.sums.idxmax())
        own = (self.level == level) & self.rest.notna()
        counts, rest = self.counts[own], self.rest[own]
        # Published figures are rounded one by one.
        slack = np.minimum(1e-3 * counts, np.maximum(len(self.sums) / 2, 1e-4 * counts)) + 1e-9
        if not own.any() or ((counts - rest).abs() > slack).any() or not counts.sum():
            return (level if self.adds_up(level) and len(self.sums) > 10 else None), False
        parts = (self.level != level) & self.cell.isin(self.cell[own & (self.counts > 0)])
        shares = self.counts[parts] / self.counts[parts].groupby(self.cell[parts]).transform("sum")
        spread = shares.groupby(self.level[parts]).agg(np.ptp).max()
        others = self.level[parts].groupby(self.cell[parts]).size().max()
        return level, bool(others >= 10 or ((counts > 0).sum() >= 5 and spread > 1e-3))

    def parents(self) -> Iterator[tuple[str, list[str]]]:
        """Levels that seem to hold others, each with those others."""
        levels, sums = list(self.sums.index), self.sums.to_numpy()
        for column in self.dimension.columns:
            names = list(self.names[column])
            for parent, children, exact in _families(names, self.indents):
                held, own = sums[children].sum(), sums[parent]
                if own > 0 and held <= own * (1 + NEAR) and (not exact or held >= own * (1 - NEAR)):
                    yield levels[parent], [levels[child] for child in children]
        worded = self.names.map(lambda name: bool(_SUBTOTAL.search(name))).any(axis=1).to_numpy()
        for parent, children in _runs(sums, worded):
            yield levels[parent], [levels[child] for child in children]


def cell_numbers(figures: Figures, dimensions: list[Dimension]) -> pd.Series:
    if not dimensions:
        return pd.Series(0, figures.labels.index)
    return figures.labels.groupby([d.name for d in dimensions], sort=False).ngroup()


def _families(names: list[str], indents: np.ndarray) -> Iterator[tuple[int, list[int], bool]]:
    """Parent, children, and whether the children must add up to it for that to be believed."""
    yield from _families_by_name(names)
    for parent in np.flatnonzero(np.diff(indents) > 1).tolist():
        yield parent, [parent + 1], False
    for parent, others in wider_areas(names):
        yield from ((parent, [child], False) for child in others[:20])


def _families_by_name(names: list[str]) -> Iterator[tuple[int, list[int], bool]]:
    places = {name: place for place, name in enumerate(names)}
    named: dict[int, list[int]] = {}
    prefixed: dict[int, list[int]] = {}
    for place, name in enumerate(names):
        # "White: Irish" is in "White", and "Weber County; Utah" is in "Utah".
        cuts = list(_SEPARATORS.finditer(name))
        outer = [name[cut.end() :] if cut[0][0] in ",;" else name[: cut.start()] for cut in cuts]
        stem = next((name[:n] for n in range(len(name) - 1, 0, -1) if name[:n] in places), "")
        outer += [name.rpartition("_")[2]] * (name.isupper() and "_" in name)
        if _NUTS_REGION.fullmatch(name) and len(stem) == 2:
            outer.append(stem)
        elif stem:
            prefixed.setdefault(places[stem], []).append(place)
        if closest := max((part for part in outer if part in places), key=len, default=None):
            named.setdefault(places[closest], []).append(place)
    yield from ((parent, children, False) for parent, children in named.items())
    yield from ((parent, found, True) for parent, found in prefixed.items() if len(found) > 1)


def _runs(sums: np.ndarray, worded: np.ndarray) -> Iterator[tuple[int, list[int]]]:
    """Levels that are exactly the sum of those next to them, and `worded` so or past chance."""
    ends = np.concatenate([[0], np.cumsum(sums)])
    places = np.arange(len(sums))
    # Among many levels, or with round or small counts, some such sum occurs by accident.
    telling = worded | ((sums >= max(1000, 200 * len(sums))) & (sums % 10 != 0))
    after = np.searchsorted(ends, ends[1:] + sums).clip(max=len(sums))
    before = np.searchsorted(ends, ends[:-1] - sums).clip(max=len(sums))
    for start, stop in ((places + 1, after), (before, places)):
        exact = (
            (ends[stop] - ends[start] == sums) & (stop - start > 1) & (stop - start < len(sums) - 1)
        )
        for parent in np.flatnonzero(exact & telling & (sums > 0)):
            yield int(parent), list(range(start[parent], stop[parent]))
