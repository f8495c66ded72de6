"""Finds the columns that tell a table's rows apart."""

from dataclasses import dataclass

import pandas as pd

from nrwarehouse.errors import NrwError, listed
from nrwarehouse.ingest.margins.figures import Figures


@dataclass(frozen=True)
class Dimension:
    columns: tuple[str, ...]
    """Columns that determine each other, such as a code and its name. The first stands for all."""
    kept: bool

    @property
    def name(self) -> str:
        return self.columns[0]


def find_dimensions(figures: Figures, variables: list[str]) -> list[Dimension]:
    labels = figures.labels
    codes = pd.DataFrame(
        {name: pd.factorize(labels[name])[0] for name in labels.columns}, labels.index
    )
    # Equal columns of first-seen numbers determine each other.
    alike: dict[bytes, list[str]] = {}
    for name in dict.fromkeys([*variables, *labels]):
        varies = codes[name].max() > 0
        if varies or name in variables:
            alike.setdefault(
                codes[name].to_numpy().tobytes() if varies else name.encode(), []
            ).append(name)
    dimensions = [Dimension(tuple(names), names[0] in variables) for names in alike.values()]

    def repeats(among: list[Dimension]) -> int:
        return int(codes.assign(_=0)[["_", *(d.name for d in among)]].duplicated().sum())

    _refuse_twins(figures, [dimension.name for dimension in dimensions])
    fewest = repeats(dimensions)
    # A serial number could stand in for all the rest, so the finest columns are tried first.
    for dimension in sorted(
        dimensions, key=lambda d: (d.name not in figures.doubtful, -codes[d.name].max())
    ):
        others = [other for other in dimensions if other is not dimension]
        if not dimension.kept and repeats(others) == fewest:
            dimensions = others
    return dimensions


def finer_dimensions(figures: Figures, coarse: Dimension, among: list[Dimension]) -> set[Dimension]:
    """Those whose every level lies in one level of `coarse`, as states do in regions."""
    level = figures.labels[coarse.name]
    if not coarse.kept or level.nunique() == 1:
        return set()
    return {d for d in among if level.groupby(figures.labels[d.name]).nunique().max() == 1}


def _refuse_twins(figures: Figures, names: list[str]) -> None:
    chosen = figures.only(figures.rows["chosen"])
    keys = chosen.labels[names].apply(lambda column: column.str.casefold()).assign(_="")
    if (twins := keys.duplicated(keep=False)).any():
        first = keys[twins].iloc[0]
        lines = chosen.rows["line"][(keys == first).all(axis=1)]
        levels = listed([f"{name} = '{chosen.labels[name][first.name]}'" for name in names])
        nested = (figures.indents.nunique() > 1).any()
        otherwise = (
            ", or name the indented levels, as in --by sex=level1 --by age=level2"
            if nested
            else "; or, if no row is a total and all should be added up, use --units"
        )
        raise NrwError(
            f"Nothing tells apart the rows with {levels}, on lines "
            f"{listed(list(map(str, lines)))}. "
            f"Keep one with --rows or --where{otherwise}."
        )
