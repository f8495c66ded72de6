"""Runs the steps of the query."""

from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np
import pyarrow as pa
from scipy import sparse

from nrwarehouse.cells import query
from nrwarehouse.cells.levels import as_classes, with_labels
from nrwarehouse.cells.outcomes import read_outcomes
from nrwarehouse.cells.plan import Plan
from nrwarehouse.cells.table import CellTable, GroupTable, PartTable
from nrwarehouse.errors import Faults, NrwError
from nrwarehouse.inputs import Engine
from nrwarehouse.machine import Resources, in_order
from nrwarehouse.methods.arrays import Array, ratio
from nrwarehouse.methods.classes import Classes, combine
from nrwarehouse.methods.sample import Layout, Measure, Outcome
from nrwarehouse.replicates.groups import Groups

MAX_CELLS = 20_000_000


class CellReader:
    """Reads a plan's cells first, so that they can be checked before the larger sums are made."""

    def __init__(self, engine: Engine, plan: Plan, resources: Resources) -> None:
        self.engine, self.plan, self.resources = engine, plan, resources
        self.steps: dict[str, str] = {}

    def cells(self, faults: Faults) -> CellTable:
        plan = self.plan
        self._define("sampled", query.sampled(plan))
        profile = self.engine.fetch(query.profile(plan)).to_pylist()[0]
        aliases = [f"y{number}" for number in range(len(plan.outcomes))]
        ends = {y: {profile.get(f"{y}_min"), profile.get(f"{y}_max")} for y in aliases}
        if likely := [y for y in aliases if ends[y] <= {0, 1}]:
            profile |= self.engine.fetch(query.binary_profile(likely)).to_pylist()[0]
        outcomes = read_outcomes(plan, profile, faults)
        asked = _Asked(plan, _full_sample_measures(plan, outcomes))
        select = query.sums(plan, outcomes, asked.distinct)
        self._define("cell_sums", query.cell_sums(plan, select), keep=True)
        self._check_size(
            "cell_sums", plan.survey.rows, len(asked.distinct) + len(query.aliases(plan)), MAX_CELLS
        )
        table = self.engine.fetch("SELECT * FROM cell_sums ORDER BY cell")
        columns = {
            name: self._classes(name, table[alias]) for name, alias in query.aliases(plan).items()
        }
        sums = {m: column[:, None] for m, column in asked.columns(table, slice(None)).items()}
        found = CellTable(table.num_rows, columns, outcomes, sums)
        if not plan.has_parts:
            return found
        inside = (
            table["inside"].cast(pa.float64()).to_numpy()
            if plan.subpopulation
            else np.ones(found.size)
        )
        return _gathered(found, plan.keys, inside)

    def groups(self) -> Groups:
        survey, variance = self.plan.survey, self.plan.variance
        if variance and variance.method == "supplied":
            count = len(survey.replicate_columns)
            return Groups(
                Classes("", np.zeros(count, np.intp), np.array([""], object)),
                np.ones(count),
                np.zeros(1),
            )
        for name, sql in query.group_steps(self.plan).items():
            self._define(name, sql, keep=name != "hashed")
        table = self.engine.fetch(
            "SELECT stratum, units, population FROM unit_groups ORDER BY unit_group"
        )
        strata = self._classes(survey.strata or "", table["stratum"])
        units, population = table["units"].to_numpy().astype(float), np.zeros(len(strata))
        population[strata.codes] = table["population"].to_numpy()
        drawn = strata.sum(np.ones_like(units) if survey.cluster else units)
        return Groups(strata, units, ratio(drawn, population), "hashed" in self.steps)

    def group_sums(self, outcomes: Sequence[Outcome], layout: Layout, groups: Groups) -> GroupTable:
        plan = self.plan
        asked = _Asked(
            plan, [measure for outcome in outcomes for measure in plan.measures(outcome)]
        )
        self.steps["group_sums"] = query.group_sums(plan, outcomes, asked.distinct)
        shape = (layout.parts.layout.cells if layout.parts else layout.cells, len(groups))
        supplied = plan.variance is not None and plan.variance.method == "supplied"
        most = min(shape[0] * shape[1], plan.survey.rows * (shape[1] if supplied else 1))
        columns = len(asked.distinct) + 1
        self.engine.define(
            "group_sums", self.steps["group_sums"], most * columns > self.resources.most_sums
        )
        self._check_size("group_sums", most, columns, most)
        table = self.engine.fetch("SELECT * FROM group_sums")
        places = (table["cell"].to_numpy(), table["unit_group"].to_numpy())
        # Rows come in any order. This sorts them, once for all the measures.
        order = sparse.csr_array((np.arange(table.num_rows), places), shape=shape)
        matrices = {
            measure: sparse.csr_array((column, order.indices, order.indptr), shape=shape)
            if asked.stand_ins[measure]
            else sparse.csr_array(shape)
            for measure, column in asked.columns(table, order.data, self.resources.workers).items()
        }
        return GroupTable(matrices, layout.parts.cells if layout.parts else None)

    def _check_size(self, step: str, at_most: int, columns: int, most_rows: int) -> None:
        """Refuse a result that is too large before it is fetched. Count only if it may be."""
        allowed = min(most_rows, self.resources.most_sums // columns)
        if (
            at_most > allowed
            and (rows := self.engine.fetch(f"SELECT count(*) FROM {step}")[0][0].as_py()) > allowed
        ):
            what = "cells" if step == "cell_sums" else "pairs of a group and a cell"
            raise NrwError(
                f"This needs {rows:,} {what}, and the limit is {allowed:,} with {columns} "
                "figures in each. "
                "Use fewer terms, domains or outcomes; round any numeric column that a method "
                "takes value by value; or raise any --memory-limit."
            )

    def _classes(self, name: str, column: pa.ChunkedArray) -> Classes:
        return with_labels(as_classes(name, column), self.plan.survey.value_labels.get(name, {}))

    def _define(self, name: str, sql: str, keep: bool = False) -> None:
        self.steps[name] = sql
        self.engine.define(name, sql, keep)


class _Asked:
    """Asks SQL for each measure once, and not at all for one that must be zero."""

    def __init__(self, plan: Plan, measures: Iterable[Measure]) -> None:
        survey = plan.survey
        self.stand_ins = {
            measure: None
            if measure.of == "nonrespondents" and survey.all_responded
            else measure._replace(power=measure.power if survey.weight else 1)
            for measure in measures
        }
        self.distinct = list(dict.fromkeys(filter(None, self.stand_ins.values())))

    def columns(
        self, table: pa.Table, order: np.ndarray | slice, workers: int = 1
    ) -> dict[Measure, Array]:
        ordered = in_order(
            lambda n: table[f"s{n}"].to_numpy()[order], range(len(self.distinct)), workers
        )
        found = dict(zip(self.distinct, ordered, strict=True))
        zeros = np.zeros(table.num_rows)
        return {m: found[asked] if asked else zeros for m, asked in self.stand_ins.items()}


def _gathered(parts: CellTable, keys: Sequence[str], inside: Array) -> CellTable:
    """The cells that the rows of `parts` make up."""
    cell, example = combine([parts.columns[name].codes for name in keys], parts.size)
    columns = {
        name: replace(parts.columns[name], codes=parts.columns[name].codes[example])
        for name in keys
    }
    sums = {
        m: np.bincount(cell, column[:, 0]).astype(float)[:, None]
        for m, column in parts.sums.items()
    }
    return CellTable(len(example), columns, parts.outcomes, sums, PartTable(parts, cell, inside))


def _full_sample_measures(plan: Plan, outcomes: Sequence[Outcome]) -> list[Measure]:
    measures = [Measure(of, p) for of in ("respondents", "nonrespondents") for p in (0, 1, 2)]
    for outcome in outcomes:
        measures += [Measure.answered(outcome, power) for power in (0, 1)]
        measures += Measure.values(outcome) + plan.measures(outcome)
        if outcome.kind == "numeric":
            powers = sorted({1, plan.settings.fit_power})
            measures += [Measure("squares", power, outcome.name) for power in powers]
    return measures
