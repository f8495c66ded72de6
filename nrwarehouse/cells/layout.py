"""Assembles the layout that the methods work on, from the cells and the matched margins."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from nrwarehouse import feedback
from nrwarehouse.cells.plan import Plan
from nrwarehouse.cells.table import CellTable
from nrwarehouse.cells.targets import Match, match_term, tables_with
from nrwarehouse.errors import Faults, listed
from nrwarehouse.formula import Term, columns_of
from nrwarehouse.inputs import MarginSet
from nrwarehouse.methods.arrays import Array
from nrwarehouse.methods.classes import UNKNOWN, Classes
from nrwarehouse.methods.sample import Layout


def build_layout(
    plan: Plan, cells: CellTable, margin_set: MarginSet | None, faults: Faults
) -> tuple[Layout, CellTable]:
    """Also returns the cells, with any that were added for levels without respondents."""
    if margin_set is None or not plan.post_stratifiers:
        return Layout(cells.size, cells.columns, _numbers(cells), plan.covariates), cells
    matches, joint = _match(plan, cells, margin_set, faults)
    if joint and any(e.modelled and e.steps[-1].margins == "crossed" for e in plan.estimators):
        cells = with_empty_cells(cells, joint.empty_levels())
        with feedback.silenced():
            matches, joint = _match(plan, cells, margin_set, faults)
    columns = dict(cells.columns)
    for match in reversed(matches.values()):
        for matched in match.columns:
            if matched.name not in plan.sample_columns:
                columns[matched.name] = (
                    matched.with_missing_level(cells.respondents[:, 0] > 0)
                    if plan.skips_missing
                    else matched
                )
    counts = [match.table.counts for match in matches.values() if not match.table.shares]
    layout = Layout(
        cells.size,
        columns,
        _numbers(cells),
        plan.covariates,
        tuple(matches),
        tuple(match.margin(plan.skips_missing) for match in matches.values()),
        joint.margin(plan.skips_missing) if joint else None,
        float(counts[0].sum()) if counts else None,
    )
    return layout, cells


def _numbers(cells: CellTable) -> dict[str, Array]:
    return {
        name: column.spread(column.values, np.nan)
        for name, column in cells.columns.items()
        if column.values is not None
    }


def _match(
    plan: Plan, cells: CellTable, margin_set: MarginSet, faults: Faults
) -> tuple[dict[Term, Match], Match | None]:
    matches = {}
    for term in plan.post_stratifiers:
        with faults.collecting():
            matches[term] = match_term(term.columns, cells, margin_set, faults)
    crossing = [e.name for e in plan.estimators if any(s.margins == "crossed" for s in e.steps)]
    if not crossing or len(matches) < len(plan.post_stratifiers):
        return matches, None
    names = columns_of(plan.post_stratifiers)
    if tables_with(margin_set, names):
        with feedback.silenced():
            return matches, match_term(names, cells, margin_set, faults)
    faults.add(
        f"{crossing[0]} needs the joint margin of {listed(names)}, which the margin set "
        f"'{margin_set.name}' does not hold. Use -m rake, or load a joint table."
    )
    return matches, None


def with_empty_cells(cells: CellTable, added: Mapping[str, Classes]) -> CellTable:
    """Append cells that hold no units. Their other columns are UNKNOWN."""
    count = len(next(iter(added.values())).codes)
    columns = {}
    for name, column in cells.columns.items():
        new = added.get(name, replace(column, codes=np.full(count, UNKNOWN)))
        columns[name] = _extended(column, new)
    sums = {measure: np.pad(column, ((0, count), (0, 0))) for measure, column in cells.sums.items()}
    return replace(cells, size=cells.size + count, columns=columns, sums=sums)


def _extended(column: Classes, new: Classes) -> Classes:
    """`column` with the cells of `new` after its own."""
    places, labels = pd.factorize(np.concatenate([column.labels, new.labels]))
    stored = column.labels if column.stored is None else column.stored
    stored = np.concatenate([stored, labels[len(column) :]])
    codes = np.append(places[len(column) :], UNKNOWN)[new.codes]
    values = None
    if column.values is not None:
        values = np.asarray(pd.to_numeric(stored, errors="coerce"), float)
    return Classes(column.name, np.concatenate([column.codes, codes]), labels, values, stored)
