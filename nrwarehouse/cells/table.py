"""Runs the steps of the query, and holds what comes back: cells, and sums by group and cell."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np
import pyarrow as pa
from scipy import sparse

from nrwarehouse.cells import query
from nrwarehouse.cells.levels import as_classes, with_labels
from nrwarehouse.cells.outcomes import read_outcomes
from nrwarehouse.cells.plan import Plan
from nrwarehouse.errors import Faults
from nrwarehouse.methods.arrays import Array, Mask
from nrwarehouse.methods.classes import Classes
from nrwarehouse.methods.sample import Measure, Outcome
from nrwarehouse.replicates.groups import Groups


class Engine(Protocol):
    """Wherever the units are."""

    def define(self, name: str, sql: str, keep: bool = False) -> None: ...

    def fetch(self, sql: str) -> pa.Table: ...


@dataclass(frozen=True)
class CellTable:
    """The occupied cells, with the full sample's sums."""

    size: int
    columns: dict[str, Classes]
    outcomes: tuple[Outcome, ...]
    sums: dict[Measure, Array]
    """(C, 1) each."""

    @property
    def respondents(self) -> Array:
        """(C, 1) their number."""
        return self.sums[Measure("respondents", 0)]

    @property
    def nonrespondents(self) -> Array:
        return self.sums[Measure("nonrespondents", 0)]


@dataclass(frozen=True)
class GroupTable:
    """Each group's sums in each cell."""

    sums: dict[Measure, sparse.csr_array]
    """(C, G) each."""

    def in_replicates(self, multipliers: Array) -> Callable[[Measure], Array]:
        """The cells' sums (C, B) under multipliers (G, B), each made when it is first needed."""
        made: dict[Measure, Array] = {}

        def sums(measure: Measure) -> Array:
            if measure not in made:
                # Outcomes are taken in turn, so only one needs to be held.
                for held in list(made) if measure.outcome else []:
                    if held.outcome not in (None, measure.outcome):
                        del made[held]
                made[measure] = self.sums[measure] @ multipliers
            return made[measure]

        return sums

    def within_one_group(self, measure: Measure, classes: Classes) -> Mask:
        """(L,) whether all of a class's sum comes from a single group."""
        return (classes.sum(self.sums[measure]) > 0).sum(axis=1) == 1


class CellReader:
    """Reads a plan's cells first, so that they can be checked before the larger sums are made."""

    def __init__(self, engine: Engine, plan: Plan) -> None:
        self.engine, self.plan = engine, plan
        self.steps: dict[str, str] = {}

    def cells(self, faults: Faults) -> CellTable:
        plan = self.plan
        self._define("sampled", query.sampled(plan))
        profile = self.engine.fetch(query.profile(plan)).to_pylist()[0]
        outcomes = read_outcomes(plan, profile, faults)
        names = self._names(_full_sample_measures(plan, outcomes))
        select = query.sums(plan, outcomes, list(dict.fromkeys(filter(None, names.values()))))
        self._define("cell_sums", query.cell_sums(plan, select), keep=True)
        table = self.engine.fetch("SELECT * FROM cell_sums ORDER BY cell")
        keys = zip(plan.keys, query.key_names(plan), strict=False)
        sums = _by_measure(table, names, np.arange(table.num_rows))
        return CellTable(
            table.num_rows,
            {name: self._classes(name, table[alias]) for name, alias in keys},
            outcomes,
            {measure: column[:, None] for measure, column in sums.items()},
        )

    def groups(self) -> Groups:
        for name, sql in query.group_steps(self.plan).items():
            self._define(name, sql, keep=name != "hashed")
        table = self.engine.fetch("SELECT stratum, units FROM unit_groups ORDER BY unit_group")
        strata = self._classes(self.plan.survey.strata or "", table["stratum"])
        return Groups(strata, table["units"].to_numpy().astype(float), "hashed" in self.steps)

    def group_sums(self, cells: CellTable, groups: Groups) -> GroupTable:
        plan = self.plan
        names = self._names(
            m for e in plan.estimators for o in cells.outcomes for m in e.measures(o)
        )
        select = query.sums(plan, cells.outcomes, list(dict.fromkeys(filter(None, names.values()))))
        self.steps["group_sums"] = query.group_sums(plan, select)
        table = self.engine.fetch(self.steps["group_sums"])
        shape = (cells.size, len(groups))
        places = (table["cell"].to_numpy(), table["unit_group"].to_numpy())
        # Rows come in any order. This sorts them, once for all the measures.
        order = sparse.csr_array((np.arange(table.num_rows), places), shape=shape)
        matrices = {
            measure: sparse.csr_array((column, order.indices, order.indptr), shape=shape)
            if names[measure]
            else sparse.csr_array(shape)
            for measure, column in _by_measure(table, names, order.data).items()
        }
        return GroupTable(matrices)

    def _classes(self, name: str, column: pa.ChunkedArray) -> Classes:
        return with_labels(as_classes(name, column), self.plan.survey.value_labels.get(name, {}))

    def _define(self, name: str, sql: str, keep: bool = False) -> None:
        self.steps[name] = sql
        self.engine.define(name, sql, keep)

    def _names(self, measures: Iterable[Measure]) -> dict[Measure, Measure | None]:
        """Which measure to ask SQL for in place of each; None if it is all zeros."""
        survey = self.plan.survey
        return {
            measure: None
            if measure.of == "nonrespondents" and survey.all_responded
            else measure._replace(power=measure.power if survey.weight else 1)
            for measure in measures
        }


def _by_measure(
    table: pa.Table, names: dict[Measure, Measure | None], order: np.ndarray
) -> dict[Measure, Array]:
    asked = dict.fromkeys(filter(None, names.values()))
    columns = {name: table[f"s{number}"].to_numpy()[order] for number, name in enumerate(asked)}
    return {
        measure: columns[name] if name else np.zeros(len(order)) for measure, name in names.items()
    }


def _full_sample_measures(plan: Plan, outcomes: Sequence[Outcome]) -> list[Measure]:
    measures = [Measure("respondents", power) for power in (0, 1, 2)]
    measures += [Measure("nonrespondents", power) for power in (0, 1)]
    for outcome in outcomes:
        measures += [Measure.answered(outcome, 0)]
        measures += [m for estimator in plan.estimators for m in estimator.measures(outcome)]
        if outcome.kind == "numeric":
            powers = sorted({1, plan.settings.fit_power})
            measures += [Measure("squares", power, outcome.name) for power in powers]
    return measures
