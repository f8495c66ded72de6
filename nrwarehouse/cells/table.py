"""What the query gives back: the cells with their sums, and those sums by group."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np
from scipy import sparse

from nrwarehouse.methods.arrays import Array, Codes, Mask
from nrwarehouse.methods.classes import Classes
from nrwarehouse.methods.sample import Measure, Outcome


@dataclass(frozen=True)
class CellTable:
    """The occupied cells, with the full sample's sums."""

    size: int
    columns: dict[str, Classes]
    outcomes: tuple[Outcome, ...]
    sums: dict[Measure, Array]
    """(C, 1) each."""
    parts: "PartTable | None" = None

    @property
    def respondents(self) -> Array:
        """(C, 1) their number."""
        return self.sums[Measure("respondents", 0)]

    @property
    def numbers(self) -> dict[str, Array]:
        """(C,) the values of each numeric column, or NaN."""
        numeric = {
            name: column for name, column in self.columns.items() if column.values is not None
        }
        return {name: c.spread(np.asarray(c.values), np.nan) for name, c in numeric.items()}

    @property
    def nonrespondents(self) -> Array:
        return self.sums[Measure("nonrespondents", 0)]

    @property
    def unit_weight(self) -> float | None:
        """The base weight, if every unit has the same."""
        count, total, squares = (
            sum(self.sums[Measure(of, power)].sum() for of in ("respondents", "nonrespondents"))
            for power in (0, 1, 2)
        )
        return float(total / count) if total**2 >= (1 - 1e-10) * count * squares else None


@dataclass(frozen=True)
class PartTable:
    """The cells split further, by domain or by value."""

    table: CellTable
    cell: Codes
    """(P,)"""
    inside: Array
    """(P,) 1 in the subpopulation, 0 outside it, and NaN for nonrespondents."""


@dataclass(frozen=True)
class GroupTable:
    """Each group's sums in each part, or in each cell if there are no parts."""

    by_part: dict[Measure, sparse.csr_array]
    cells: Classes | None
    """Each part's cell."""
    _by_cell: dict[Measure, sparse.csr_array] = field(default_factory=dict)

    def by_cell(self, measure: Measure) -> sparse.csr_array:
        if self.cells is None:
            return self.by_part[measure]
        if measure not in self._by_cell:
            self._by_cell[measure] = self.cells.sum(self.by_part[measure])
        return self._by_cell[measure]

    def in_replicates(self, multipliers: Array, parts: bool = False) -> Callable[[Measure], Array]:
        """The sums (C, B) under multipliers (G, B), each made when it is first needed."""
        made: dict[Measure, Array] = {}

        def sums(measure: Measure) -> Array:
            if measure not in made:
                # Outcomes are taken in turn, so only one needs to be held.
                for held in list(made) if measure.outcome else []:
                    if held.outcome not in (None, measure.outcome):
                        del made[held]
                matrix = self.by_part[measure] if parts else self.by_cell(measure)
                made[measure] = matrix @ multipliers
            return made[measure]

        return sums


def within_one_group(sums: sparse.csr_array, partitions: Sequence[Classes]) -> Iterator[Mask]:
    """(L,) for each partition: whether all of a class's sum comes from a single group."""
    # One row with two groups settles its class, and saves adding up the rows of most classes.
    spread = 1.0 * (sums.count_nonzero(axis=1) > 1)
    for classes in partitions:
        lone = classes.sum(spread) == 0
        rows = np.flatnonzero(classes.spread(1.0 * lone))
        by_class: sparse.csr_array = Classes("", classes.codes[rows], classes.labels).sum(
            sums[rows]
        )
        yield lone & ((by_class != 0).sum(axis=1) == 1)
